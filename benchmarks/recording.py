"""The recorder: `python benchmarks/recording.py [load|console|endurance|clock|kills|cuts]`. Cuts need root."""

import json
import os
import random
import re
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from urllib.request import Request, urlopen

import numpy as np
from common import MYOKIN, measure, myokin, scratch, table

from edge.sim import SimRig, Simulator
from storage import Session, recover, verify
from storage.parts import read_parts
from storage.tables import column

sys.path.append(str(Path(__file__).parents[1]))
from tests.labeller.links import arrivals, fitted

SLOW_DISK = (
    "import os, sys, time; sync = os.fsync; os.fsync = lambda d: time.sleep(0.5) or sync(d); "
    "from edge.cli import main; main(sys.argv[1:])"
)
#: The recorder on a clock that runs as fast as it can work. It prints its memory after each simulated hour.
UNPACED = """
import os, re, sys, time
from pathlib import Path
os.environ["ARROW_DEFAULT_MEMORY_POOL"] = "system"  # as the command sets it
now, sleep = [0.0], time.sleep
time.monotonic = lambda: now[0]
from edge.recording import recorder as module
from edge.rig import load_rig
rig = load_rig("sim")
recorder = module.Recorder(rig)
calibration, recorder._thread.run = recorder.sources[0].calibration(), lambda: None
def tick():
    now[0] += 0.4
    with recorder._ticking:
        recorder._tick(now[0])
        recorder._chores(now[0], round(now[0] / 0.4) % 3 == 0)
    while recorder.labels and recorder.labels._queue.qsize() > 1:
        sleep(0.0005)
with recorder:
    recorder.links[0].tried.wait()
    tick(), tick()
    recorder.use(calibration)
    recorder.start(Path(sys.argv[1]), rig.take())
    for hour in range(8):
        for step in range(9000):
            tick()
            if step % 5 == 0:
                recorder.take.writer.flush()
            while recorder.take.writer.backlog:
                sleep(0.01)
        print(int(re.search(r"VmRSS:\\s*(\\d+)", Path("/proc/self/status").read_text())[1]) // 1024, flush=True)
"""


def share_of_a_core(process, seconds):
    def used():
        return sum(map(int, Path(f"/proc/{process.pid}/stat").read_text().split()[13:15])) / os.sysconf("SC_CLK_TCK")

    before = used()
    time.sleep(seconds)
    peak = int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())[1]) // 1024
    return f"{(used() - before) / seconds:.1%}", peak


def recording(command, rig, out):
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    process = subprocess.Popen([*command, "record", rig, "--out", out], **pipes)
    next(line for line in process.stderr if line.startswith("Recording"))
    return process


def lost(path):
    return sum(stream.lost for stream in Session(path).streams.values())


def load(seconds=65):
    rows = []
    with scratch() as folder:
        (folder / "big.toml").write_text('[devices.sim]\nkind = "sim"\nemg_channels = 64\nemg_rate_hz = 4000\n')
        cases = [
            ("`record sim`", MYOKIN, "sim"),
            ("every fsync stalls 500 ms", [sys.executable, "-c", SLOW_DISK], "sim"),
        ]
        for index, (title, command, rig) in enumerate([*cases, ("64 channels at 4 kHz", MYOKIN, folder / "big.toml")]):
            process = recording(command, rig, folder / str(index))
            figures = share_of_a_core(process, seconds if not index else 20)
            process.terminate()
            rows.append(
                [title, *figures, re.search(r"p99 (\S+)", process.communicate()[0])[1], lost(folder / str(index))]
            )
    table(["", "of one core", "peak MB", "label latency p99, ms", "samples lost"], rows)


def console():
    from playwright.sync_api import sync_playwright

    with scratch() as folder, sync_playwright() as driver:
        server = subprocess.Popen(
            [*MYOKIN, "serve", "sim", "--data", folder, "--port", "0"], stdout=subprocess.PIPE, text=True
        )
        address = server.stdout.readline().split()[-1]

        def api(path, body=None):
            return json.load(urlopen(Request(f"{address}api/{path}", body and json.dumps(body).encode())))

        quiet = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
        page = driver.chromium.launch(executable_path=shutil.which("chromium"), args=quiet).new_page(
            viewport={"width": 1280, "height": 800}
        )
        page.goto(address)
        page.fill("#subject", "s01")
        page.fill("#task", "reach")
        page.click("#start")
        time.sleep(2)
        figures, latency, named = share_of_a_core(server, 25), api("state")["label_latency_ms"], []
        for kind, target in (("flat", "triceps_long"), ("unplug", "imu.hand")):
            api("simulator", {"kind": kind, "target": target})
            started = time.monotonic()
            page.wait_for_selector(f"#alerts >> text={target}")
            named.append(time.monotonic() - started)
            if kind == "flat" and (picture := os.environ.get("SCREENSHOT")):
                page.screenshot(path=picture)
        missing = api("state")["streams"]["emg"]["lost"]
        server.terminate()
        server.wait()
        myokin("simulate", "--out", folder / "hour", "--seconds", 3600)
        report = (
            measure(*MYOKIN, "report", folder / "hour", "--out", folder / "r.html")[0],
            (folder / "r.html").stat().st_size / 1e6,
        )
    header = [
        "of one core",
        "peak MB",
        "label latency p99, ms",
        "EMG samples lost",
        "flat electrode named, s",
        "unplugged IMU named, s",
    ]
    table([*header, "report of an hour, s", "its MB"], [[*figures, latency, missing, *named, *report]])


def endurance():
    with scratch() as folder:
        memory = subprocess.check_output([sys.executable, "-c", UNPACED, folder / "s"], text=True).split()
        session = Session(folder / "s")
        table(
            ["MB after each of eight hours", "EMG samples", "lost", "verifies"],
            [[" ".join(memory), session.streams["emg"].samples, lost(session.path), not verify(session.path)]],
        )


def clock():
    rows = []
    for burst in (0.016, 0.5):
        errors = []
        for seed, (rate, ppm) in enumerate([(2000, 50), (200, -80)]):
            true = np.arange(3600 * rate) / (rate * (1 + ppm * 1e-6))
            stored = fitted(rate, np.arange(len(true)) % 256, arrivals(true, burst, seed), modulus=256)[0]
            errors.append(np.interp(np.arange(60, 3599), true, stored - true))
        rows.append([f"{burst * 1000:g} ms", f"{1000 * np.abs(errors[0] - errors[1]).max():.2f}"])
    table(["bursts", "worst misalignment in an hour, ms"], rows)


def seconds_lost(path, recorded):
    """After recovery the session must verify, and hold the very samples that were sent."""
    recover(path)
    assert verify(path) == []
    emg = (session := Session(path)).streams["emg"]
    if emg.samples:
        first = int(column(next(read_parts(path / "raw/emg", emg.parts)), "counter")[0])
        sent = Simulator(rig=SimRig(segments=())).read("emg", first, emg.samples) * emg.scale[0]
        assert np.array_equal(session.read_whole("emg").values, sent)
    return recorded - emg.samples / emg.rate_hz


def interrupted(seed, cut):
    """The journal rolls every 0.7 s here, so that a blow often falls on the making of a part."""
    rolling = "import sys, storage.live as live; live._ROLL_S = 0.7; from edge.cli import main; main(sys.argv[1:])"
    with scratch() as folder:
        (folder / "rig.toml").write_text('[devices.sim]\nkind = "sim"\nsegments = []\n')
        (folder / "disk").mkdir()
        if cut:
            subprocess.run(
                "truncate -s 64M image && mkfs.ext4 -q image && mount -o loop image disk",
                shell=True,
                cwd=folder,
                check=True,
            )
        process, started = (
            recording([sys.executable, "-c", rolling], folder / "rig.toml", folder / "disk/s"),
            time.monotonic(),
        )
        time.sleep(random.Random(seed).uniform(0, 3))
        process.send_signal(signal.SIGSTOP if cut else signal.SIGKILL)
        recorded = time.monotonic() - started
        if cut:  # the image holds what had reached the disk, and nothing of the page cache
            time.sleep(0.05)
            shutil.copy(folder / "image", folder / "cut")
            process.kill()
        process.communicate()
        if cut:
            subprocess.run(
                "umount disk && mount -o loop cut disk && cp -r disk/s s; umount disk",
                shell=True,
                cwd=folder,
                check=True,
            )
        return seconds_lost(folder / ("s" if cut else "disk/s"), recorded)


def blows(title, count, cut):
    with ThreadPoolExecutor(3) as pool:
        losses = list(pool.map(interrupted, range(count), [cut] * count))
    table(
        ["", "recovered, verified and as sent", "most seconds lost"],
        [[title, f"{len(losses)} of {count}", f"{max(losses):.2f}"]],
    )


if __name__ == "__main__":
    parts = {"load": load, "console": console, "endurance": endurance, "clock": clock}
    parts |= {"kills": lambda: blows("SIGKILL", 100, False), "cuts": lambda: blows("power cut", 20, True)}
    for part in sys.argv[1:] or parts:
        parts[part]()
