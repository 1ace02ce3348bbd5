import json
import os
import shutil
import signal
import socket
import threading
import time

import numpy as np
import pytest

from edge.doctor.machine import undervoltage
from edge.recording import live_labels
from edge.recording.recorder import Recorder
from edge.rig import load_rig
from edge.sim import Simulator
from labeller import Flag, tracking
from storage import Session, verify
from storage.parts import read_parts
from storage.tables import column
from tests.helpers import MYOKIN, all_labels, mounting, rms, started, until

RAW_RIG = '[devices.sim]\nkind = "sim"\nsegments = []\n'


def assert_as_sent(path):
    """Every EMG sample is the simulator's of that number, with none missing in between."""
    session = Session(path)
    counter = np.concatenate([column(t, "counter") for t in read_parts(path / "raw/emg", session.streams["emg"].parts)])
    sent = Simulator().read("emg", int(counter[0]), len(counter)) * session.streams["emg"].scale[0]
    np.testing.assert_array_equal(session.read_whole("emg").values, sent)
    return len(counter)


@pytest.fixture
def raw_rig(tmp_path):
    (tmp_path / "rig.toml").write_text(RAW_RIG)
    return tmp_path / "rig.toml"


@pytest.fixture
def recorder(simulated):
    with Recorder(load_rig("sim")) as made:
        made.wait_ready()
        made.use(Session(simulated / "s01").calibration().model_copy(update={"subject": None}))
        yield made


def for_seconds(recorder, seconds):
    target = recorder.channels["emg"].received + 2000 * seconds
    until(lambda: recorder.channels["emg"].received > target)


def test_live_labels_are_those_of_label(myokin, tmp_path):
    myokin("record", "sim", "--out", tmp_path / "s", "--seconds", 4, "--subject", "s07")
    facts = json.loads(myokin("info", tmp_path / "s", "--json").out)
    assert [(s["rate_hz"], len(s["channels"]), s["lost"]) for s in facts["streams"].values()] == [
        (2000, 16, 0),
        *[(200, 9, 0)] * 4,
    ]
    myokin("label", tmp_path / "s")
    live, later = all_labels(tmp_path / "s", "live"), all_labels(tmp_path / "s")
    assert np.isfinite(live.angles[:, 3]).mean() > 0.8
    assert rms(live.angles[:, 3] - np.interp(live.time, later.time, later.angles[:, 3])) < 1


@pytest.mark.parametrize("kind", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_signals_marks_and_a_second_recorder(myokin, raw_rig, tmp_path, kind):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0myokin-test-{os.getpid()}")
        systemd.settimeout(60)
        environment = os.environ | {"NOTIFY_SOCKET": f"@myokin-test-{os.getpid()}"}
        with started("record", raw_rig, "--out", path := tmp_path / "s", env=environment) as process:
            until(lambda: b"READY=1" in systemd.recv(999))
            process.stdin.write("lift <now>\n")
            process.stdin.flush()
            until(
                lambda: (
                    b"lift" in next(path.glob("journal/*.journal")).read_bytes() and b"WATCHDOG=1" in systemd.recv(999)
                )
            )
            assert "already exists" in myokin("record", raw_rig, "--out", path, fails=True).err
            process.send_signal(kind)
            assert process.wait(60) == (-kind if kind == signal.SIGKILL else 0)
            assert "raw only" in process.stderr.read()
    myokin("verify", path, fails=kind == signal.SIGKILL)
    myokin("recover", path)
    myokin("verify", path)
    assert assert_as_sent(path) > 0
    assert "lift <now>" in [event.text for event in Session(path).events()]


def test_a_disk_that_fills_stops_the_take_cleanly(raw_rig, tmp_path):
    script = (
        'cd "$1"; shift; mkdir disk; mount -t tmpfs -o size=2m none disk; "$@" --out disk/s; echo $?; cp -r disk/s .'
    )
    done = mounting(script, tmp_path, *MYOKIN, "record", raw_rig)
    assert done.stdout.split() == ["1"]
    assert "nearly full" in done.stderr
    assert verify(tmp_path / "s") == []
    assert assert_as_sent(tmp_path / "s") > 2000


def test_a_power_cut(myokin, raw_rig, tmp_path):
    script = """set -e; cd "$1"; shift; truncate -s 64M image; mkfs.ext4 -q image; mkdir a b; mount -o loop image a
    "$@" --out a/s & until [ "$(cat a/s/journal/*.journal 2>/dev/null | wc -c)" -gt 400000 ]; do sleep 0.1; done
    kill -STOP $!; sleep 0.2; cp image cut; kill -KILL $!; mount -o loop cut b; cp -r b/s ."""
    assert (done := mounting(script, tmp_path, *MYOKIN, "record", raw_rig)).returncode == 0, done.stderr
    myokin("recover", tmp_path / "s")
    myokin("verify", tmp_path / "s")
    assert assert_as_sent(tmp_path / "s") > 1000


def test_labels_go_on_while_fsync_hangs(recorder, tmp_path, monkeypatch):
    recorder.start(tmp_path / "s", recorder.rig.take())
    released, fsync = threading.Event(), os.fsync
    monkeypatch.setattr(os, "fsync", lambda descriptor: released.wait() and fsync(descriptor))
    try:
        until(lambda: recorder.latest is not None and recorder.latest.time[-1] > 1.5)
    finally:
        released.set()
    recorder.stop()
    assert assert_as_sent(tmp_path / "s") > 3000


@pytest.mark.parametrize("fault", ["slow", "raises"])
def test_a_failing_labeller_costs_no_raw_data(myokin, recorder, tmp_path, monkeypatch, fault):
    push = tracking.Tracking.push

    def failing(self, *arguments):
        time.sleep(0.03 if fault == "slow" else 1 / 0)
        return push(self, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(live_labels, "_BEHIND_S", 0.4)
        recorder.start(tmp_path / "s", recorder.rig.take())
        patch.setattr(tracking.Tracking, "push", failing)
        for_seconds(recorder, 2)
        remarks = recorder.stop().remarks
    assert assert_as_sent(tmp_path / "s") > 4000
    labels = all_labels(tmp_path / "s")
    np.testing.assert_allclose(np.diff(labels.time), 0.005)
    assert (labels.flags[:, 0] & Flag.UNLABELLED != 0).mean() > 0.3
    assert any("myokin label" in remark for remark in remarks)
    myokin("label", tmp_path / "s")
    assert np.isfinite(all_labels(tmp_path / "s").angles[:, 3]).mean() > 0.7


def test_the_wall_clock_has_no_say(recorder, tmp_path, monkeypatch):
    now = time.time
    ids = set()
    for name in "ab":
        recorder.start(tmp_path / name, recorder.rig.take())
        for step in (0, -86400):
            monkeypatch.setattr(time, "time", lambda step=step: now() + step)
            for_seconds(recorder, 0.3)
        ids.add(recorder.stop().id)
        assert np.abs(np.diff(Session(tmp_path / name).read_whole("emg").time) * 2000 - 1).max() < 0.3
    assert len(ids) == 2


def test_an_unplugged_imu_flags_its_joints_and_stops_no_other(recorder, tmp_path):
    recorder.start(tmp_path / "s", recorder.rig.take())
    for_seconds(recorder, 1)
    recorder.sources[0].unplugged = {"imu.hand"}
    until(
        lambda: (
            recorder.latest and recorder.latest.flags[-1, 6] & Flag.GAP and not recorder.latest.flags[-1, 3] & Flag.GAP
        )
    )
    recorder.sources[0].unplugged = set()
    until(lambda: not recorder.latest.flags[-1, 6] & Flag.GAP)
    recorder.stop()
    assert [name for name, stream in Session(tmp_path / "s").streams.items() if stream.lost] == ["imu.hand"]


def test_doctor(myokin, tmp_path):
    (tmp_path / "rig.toml").write_text(
        '[devices]\ns = { kind = "sim", emg_rate_hz = 500, segments = ["upper_arm", "forearm"] }\n'
        'w = { kind = "witmotion", port = "no-such-port", segment = "hand" }'
    )
    said = myokin("doctor", tmp_path / "rig.toml", "--taps", "--shake", fails=True).out
    assert all(
        text in said
        for text in ("below 1 kHz", "Plug it in", "Set latency_ms = ", "The sensor on the forearm is devices.s.")
    )
    assert undervoltage(tmp_path) is None
    (monitor := tmp_path / "class/hwmon/hwmon1").mkdir(parents=True)
    (monitor / "name").write_text("rpi_volt\n")
    (monitor / "in0_lcrit_alarm").write_text("1\n")
    assert "too weak now" in undervoltage(tmp_path)


def test_predict_and_a_live_check(myokin, simulated, tmp_path):
    myokin("export", simulated / "s01", "--out", tmp_path / "d")
    myokin("train", tmp_path / "d", "--out", model := tmp_path / "m.onnx")
    header, *rows = myokin("predict", model, "sim", "--seconds", 2).out.splitlines()
    assert header.endswith("flexion,valid")
    assert sum(row.endswith(",1") for row in rows) > 10
    shutil.copytree(simulated / "s02", tmp_path / "dead")
    myokin("amend", tmp_path / "dead", "--bad-channel", "biceps_brachii")
    with socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.bind(("127.0.0.1", 0))
        myokin("predict", model, tmp_path / "dead", "--seconds", 1.5, "--udp", f"127.0.0.1:{listener.getsockname()[1]}")
        assert json.loads(listener.recv(999)).items() >= {"valid": False, "flexion": None}.items()
    assert (
        json.loads(myokin("check", model, "--live", "sim", "--seconds", 2, "--json").out)["rmse_deg"]["elbow_flexion"]
        > 0
    )
