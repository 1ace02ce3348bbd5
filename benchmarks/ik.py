"""The IK core beside OpenSim and SciPy, and its validation: `python benchmarks/ik.py [speed|validation|nodes]`."""

import ctypes
import math
import subprocess
import sys
import timeit
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import opensim_model
from common import SHARED, rms, scratch, table, wrap
from scipy.spatial.transform import Rotation

import ik_core
from edge.nodes import ports
from edge.nodes.pool import NodePool
from ik_core import _native, markers, model
from ik_core.firmware import build
from storage.trc import write_marker_set, write_trc

#: Counts with TIM2, which under `-icount shift=0` ticks once for each instruction, and sends that as a residual.
COUNTER = """#include "board.h"
void __real_myokin_solve_f32(const float *, float *, float *, uint8_t *);
void __wrap_myokin_solve_f32(const float *joints, float *angles, float *residuals, uint8_t *flags) {
    __asm__ volatile("cpsid i" ::: "memory"); /* or the UART's interrupts would be counted too */
    REGISTER(0x40000000) = 1;
    const uint32_t before = REGISTER(0x40000024);
    __real_myokin_solve_f32(joints, angles, residuals, flags);
    residuals[0] = (float)(REGISTER(0x40000024) - before);
    __asm__ volatile("cpsie i" ::: "memory");
}
"""


def trajectories(count=100):
    """Borbély & Szolgay's: fifth-order Bézier curves of 5 s at 100 Hz, with control points all over the ranges."""
    share = np.linspace(0, 1, 500)[:, None]
    basis = np.hstack([math.comb(5, k) * share**k * (1 - share) ** (5 - k) for k in range(6)])
    return basis @ np.random.default_rng(10).uniform(*np.transpose(model.RANGES), (count, 6, 7))


def without_avx512(quats, folder):
    """The batch function as a processor without AVX-512 runs it."""
    flags = "-O3 -shared -fPIC -ffp-contract=off -fno-math-errno -fschedule-insns -fsched-pressure -DMYOKIN_NO_AVX512"
    library, count = folder / f"{quats.dtype}.so", len(quats)
    subprocess.run(["gcc", *flags.split(), *Path(ik_core.__file__).parent.glob("c/*.c"), "-o", library], check=True)
    batch = ctypes.CDLL(library)[f"myokin_batch_f{8 * quats.itemsize}"]
    arrays = quats, np.empty((count, 7), quats.dtype), np.empty((count, 3), quats.dtype), np.empty((count, 7), "u1")
    return lambda: batch(16, ctypes.c_size_t(count), *(array.ctypes for array in arrays))


def speed():
    quats = ik_core.forward(trajectories(40).reshape(-1, 7))
    single = quats.astype(np.float32)

    def euler():
        turns = [Rotation.from_quat(quats[:, i], scalar_first=True) for i in range(4)]
        return [
            (a.inv() * b).as_euler(order) for a, b, order in zip(turns, turns[1:], ("YXY", "ZXY", "ZXY"), strict=False)
        ]

    with scratch() as folder:
        ways = {
            f"`ik_core.solve`, float32 ({_native.BATCH_PATH})": lambda: ik_core.solve(single),
            f"`ik_core.solve`, float64 ({_native.BATCH_PATH})": lambda: ik_core.solve(quats),
            "float32, built without AVX-512": without_avx512(single, folder),
            "float64, built without AVX-512": without_avx512(quats, folder),
            "single-frame float path": lambda: ik_core.solve(single, portable=True),
            "SciPy's Euler angles (another, simpler problem)": euler,
        }
        rounds = [  # in turn, so that a busy spell of the machine cannot fall on one alone
            [min(timeit.repeat(way, number=1, repeat=5)) / len(quats) for way in ways.values()]
            + [opensim_model.orientation_ik(quats[at : at + 500], folder / "q.sto")[1] / 500]
            for at in range(0, len(quats), 1000)
        ]
    seconds = dict(zip([*ways, "OpenSim"], np.min(rounds, axis=0), strict=True))
    peer = seconds["OpenSim"]
    table(
        ["", "ns a frame", "× OpenSim"],
        [[name, f"{own * 1e9:,.0f}", f"{peer / own:,.0f}"] for name, own in seconds.items()],
    )


def on_node(board, angles):
    with NodePool([board]) as pool:
        solution, where = pool.solve(ik_core.forward(angles))
    assert (where == board).all()
    return solution.angles


def by_opensim(angles):
    with scratch() as folder:
        write_trc(
            folder / "m.trc", markers.NAMES, 100, len(angles), [(np.arange(len(angles)) / 100, markers.markers(angles))]
        )
        write_marker_set(
            folder / "m.xml",
            zip(markers.NAMES, np.repeat(markers.BODIES, 3), markers.OFFSETS.reshape(-1, 3), strict=True),
        )
        return opensim_model.marker_ik(folder / "m.trc", folder / "m.xml")


def validation():
    angles = (curves := trajectories()).reshape(-1, 7)
    quats, away = ik_core.forward(angles), np.abs(np.degrees(angles[:, 1]) - 90) <= 80
    found = {"double": ik_core.solve(quats).angles, "float": ik_core.solve(quats.astype(np.float32)).angles}
    with ProcessPoolExecutor() as pool:
        found |= zip(
            ("Cortex-M4F, emulated", "Cortex-M7, emulated"),
            pool.map(on_node, ("qemu-m4", "qemu-m7"), [angles] * 2),
            strict=True,
        )
        found["OpenSim's marker IK on our `.trc`"] = np.vstack(list(pool.map(by_opensim, curves)))
    errors = {name: wrap(np.degrees(own - angles))[away] for name, own in found.items()}
    table(
        ["100 trajectories", "worst angle's RMS, °", "worst error, °"],
        [[n, f"{rms(e).max():.1e}", f"{np.abs(e).max():.1e}"] for n, e in errors.items()],
    )


def nodes():
    poses = np.loadtxt(SHARED / "model/opensim_poses.csv", delimiter=",", skiprows=1, usecols=range(9, 25)).reshape(
        -1, 4, 4
    )
    plain, run = build.build, build.emulator
    with scratch() as folder:
        (folder / "counter.c").write_text(COUNTER)
        extra = [f"-I{build._HERE}", "-Wl,--wrap=myokin_solve_f32", str(folder / "counter.c")]
        ports.build.build = lambda board, out: plain(board, out, extra=extra)
        ports.build.emulator = lambda board, elf: [*run(board, elf), "-icount", "shift=0"]
        with NodePool(["qemu"]) as pool:
            counts = pool.solve(poses)[0].residuals[:, 0]
        table(
            ["Cortex-M4F instructions a frame", "median", "mean", "most"],
            [["", *(round(f(counts)) for f in (np.median, np.mean, np.max))]],
        )
        rows = [[board, *(plain(board, folder / "n.elf") or build.sizes(folder / "n.elf"))] for board in build.BOARDS]
    table(["board", "bytes of flash", "bytes of RAM, stack included"], rows)


if __name__ == "__main__":
    for part in sys.argv[1:] or ("speed", "validation", "nodes"):
        {"speed": speed, "validation": validation, "nodes": nodes}[part]()
