"""The real firmware under QEMU."""

import os
import select
import subprocess
import threading
import tty
from contextlib import contextmanager

import numpy as np
import pytest

import ik_core
from edge.errors import UserError
from edge.nodes.pool import NodePool
from edge.recording.recorder import Recorder
from edge.rig import load_rig
from ik_core.firmware import build, wire
from storage import Session
from tests.helpers import all_labels, until

POSES = ik_core.forward(np.random.default_rng(0).uniform(0.3, 1.2, (400, 7)))
RIGHT = ik_core.solve(POSES, portable=True).angles


@pytest.fixture(autouse=True)
def tools(need):
    need("qemu-system-arm", "qemu-system-arm")
    need("arm-none-eabi-gcc", "gcc-arm-none-eabi")


class Cable:
    """An emulated node behind a serial port. `change` gets what passes, in either direction."""

    def __init__(self, elf):
        self.change, self._elf, self.ended, self.lock = lambda data: data, elf, False, threading.Lock()
        self.master, self.slave = os.openpty()
        tty.setraw(self.slave)
        self.port, self.node = os.ttyname(self.slave), None

    def power(self, on):
        with self.lock:
            if self.node:
                with self.node:
                    self.node.kill()
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
            self.node = subprocess.Popen(build.emulator("qemu-m7", self._elf), **pipes) if on else None

    def run(self):
        while not self.ended:
            select.select([self.master], [], [], 0.002)
            with self.lock:
                ways = (
                    {self.master: self.node.stdin.fileno(), self.node.stdout.fileno(): self.master}
                    if self.node
                    else {self.master: None}
                )
                for source in select.select(list(ways), [], [], 0)[0]:
                    data = self.change(os.read(source, 4096))
                    if ways[source]:
                        os.write(ways[source], data)


@contextmanager
def cable(folder):
    build.build("qemu-m7", folder / "node.elf")
    made = Cable(folder / "node.elf")
    made.power(True)
    (thread := threading.Thread(target=made.run)).start()
    try:
        yield made
    finally:
        made.ended = True
        thread.join()
        made.power(False)
        os.close(made.master)
        os.close(made.slave)


def rewriting(kind, change):
    """Alters the bodies of one kind of reply, and gives them a sound CRC."""
    parser = wire.Parser()
    return lambda data: b"".join(
        m._replace(body=change(m.body) if m.kind == kind | wire.REPLY else m.body).encode() for m in parser.feed(data)
    )


@pytest.mark.parametrize("board", ["qemu-m4", "qemu-m7"])
def test_bit_identical_on_opensims_poses(opensim_poses, board):
    with NodePool([board]) as pool:
        solution, where = pool.solve(opensim_poses[1])
    ours = ik_core.solve(opensim_poses[1], portable=True)
    assert (where == board).all()
    assert [a.tobytes() for a in vars(solution).values()] == [a.tobytes() for a in vars(ours).values()]


@pytest.mark.parametrize("deadline", [None, 0.5])
def test_a_noisy_cable_and_a_restart_lose_nothing(tmp_path, deadline):
    rng = np.random.default_rng(0)

    def noisy(data):
        harms = ([], [rng.integers(256)], [7, rng.integers(256)])
        return bytes(b for byte in data for b in (harms[rng.integers(3)] if rng.random() < 4e-4 else [byte]))

    def solved(count):
        results = [pool.solve(POSES[at : at + 16]) for at in range(0, count, 16)]
        np.testing.assert_array_equal(np.vstack([solution.angles for solution, _ in results]), RIGHT[:count])
        return set(np.concatenate([where for _, where in results]).tolist())

    with cable(tmp_path) as link, NodePool([link.port], deadline) as pool:
        link.change = noisy
        assert solved(400) == {"gateway", link.port}
        link.power(False)
        until(lambda: solved(16) == {"gateway"} and pool.states()[link.port] == "silent")
        link.power(True)
        until(lambda: solved(32) == {link.port})


def test_a_wrong_node_is_dropped_and_another_model_refused(tmp_path):
    with cable(tmp_path) as link:
        with NodePool([link.port, "qemu"]) as pool:
            link.change = rewriting(wire.SOLVE, lambda body: np.float32(0.123).tobytes() + body[4:])
            solution, where = pool.solve(POSES[:160])
            np.testing.assert_array_equal(solution.angles, RIGHT[:160])
            assert set(where.tolist()) == {"gateway", "qemu"}
            assert "wrong answer" in pool.remarks()[0]
        link.change = rewriting(wire.HELLO, lambda body: body[:1] + b"\1\2\3\4" + body[5:])
        with pytest.raises(UserError, match="arm model is 04030201"), NodePool([link.port]):
            pass


def test_recording_through_a_node_that_is_killed(tmp_path, simulated):
    with Recorder(rig := load_rig("sim").changed(nodes=["qemu"], node_deadline_ms=1000)) as recorder:
        recorder.wait_ready()
        recorder.use(Session(simulated / "s01").calibration())
        recorder.start(tmp_path / "s", rig.take())
        for solver in ("qemu", "gateway", "qemu"):
            until(lambda: recorder.latest and recorder.latest.solved_by[-1] == solver)  # noqa: B023
            if solver == "qemu":
                recorder.pool.nodes[0].port.process.kill()
    labels = all_labels(tmp_path / "s")
    np.testing.assert_allclose(np.diff(labels.time), 0.005)
    assert set(Session(tmp_path / "s").label_sets["live"].solved_by) == {"qemu", "gateway"}


def test_the_commands_and_missing_tools(myokin, tmp_path, monkeypatch):
    assert "bytes of flash" in myokin("node", "build", "--board", "stm32f746", "--out", tmp_path / "n.elf").out
    assert "bit-identical" in myokin("node", "check", "qemu").out
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "apt install qemu-system-arm" in myokin("node", "check", "qemu", fails=True).err
    assert "apt install openocd" in myokin("node", "flash", fails=True).err
