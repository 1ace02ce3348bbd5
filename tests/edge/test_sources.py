import json
import os
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pytest

from edge.recording.recorder import Recorder
from edge.recording.status import status_of
from edge.rig import load_rig
from storage import Session, verify
from tests.edge.devices import Cyton, Lines, WitMotion
from tests.helpers import MYOKIN, all_labels, rms, until, wrap


@contextmanager
def recording(folder, text):
    (folder / "rig.toml").write_text(text)
    with Recorder(rig := load_rig(folder / "rig.toml")) as recorder:
        recorder.wait_ready()
        recorder.start(folder / "s", rig.take())
        yield recorder
    assert verify(folder / "s") == []


def more(recorder, name, count):
    target = recorder.channels[name].received + count
    until(lambda: recorder.channels[name].received > target)


def test_the_real_cyton_driver_through_a_loss_and_a_replug(tmp_path):
    rig = f"""
    devices.amp = {{ kind = "brainflow", board = "cyton", port = "{tmp_path}/port", gain = 12, imu = "forearm" }}
    emg.channels = {{ biceps = {{ input = 1, muscle = "biceps" }}, triceps = {{ input = 3 }} }}"""
    with Cyton(tmp_path / "port") as board, recording(tmp_path, rig) as recorder:
        more(recorder, "emg", 400)
        board.skip = set(range(board.count + 10, board.count + 266))
        more(recorder, "emg", 500)
        assert recorder.channels["emg"].clock.lost == 256
        board.unplug()
        until(lambda: recorder.links[0].problem)
        board.streaming = False
        board.plug()
        more(recorder, "emg", 400)
    session = Session(tmp_path / "s")
    assert board.heard.count(b"x1050100Xx3050100X") == 2
    assert session.streams["emg"].source["sent"] == ["x1050100X", "x3050100X"]
    assert session.manifest.montage.channels["biceps"].muscle == "biceps"
    time, values = session.read_whole("emg")
    numbers = np.rint(values / (2 * 0.02235174)) - (1000, 3000)
    assert np.array_equal(*numbers.T)
    assert np.ptp(time - numbers[:, 0] / 250) < 0.1
    assert session.read_whole("imu.forearm").values[-1, 2] == pytest.approx(9.81, abs=0.01)


def test_serial_imus_beside_the_synthetic_board_and_a_pulled_cable(tmp_path):
    rig = f"""[devices]
    amp = {{ kind = "brainflow", board = "synthetic" }}
    a = {{ kind = "witmotion", port = "{tmp_path}/a", segment = "hand" }}
    [devices.b]
    kind = "lines"
    port = "{tmp_path}/b"
    stream = "imu.forearm"
    rate_hz = 100
    counter_modulus = 256
    checksum = true"""
    with WitMotion(tmp_path / "a") as first, Lines(tmp_path / "b"), recording(tmp_path, rig) as recorder:
        more(recorder, "imu.hand", 150)
        first.unplug()
        until(lambda: not status_of(recorder, tmp_path)["streams"]["imu.hand"]["ok"])
        more(recorder, "imu.forearm", 50)
        first.plug()
        more(recorder, "imu.hand", 200)
    session = Session(tmp_path / "s")
    assert first.heard.count(bytes.fromhex("FFAA6988B5 FFAA021600 FFAA030900")) == 2
    assert len(session.streams["emg"].channels) == 16
    time, values = session.read_whole("imu.hand")
    assert np.diff(time).max() > 0.9
    assert np.ptp(time - values[:, 6] / 100) < 0.1
    assert np.array_equal(np.isnan(values[:, 3]), values[:, 6] % 50 == 0)
    np.testing.assert_allclose(np.nanmedian(values[:, 2:4], axis=0), [9.80665, np.radians(1000)], 1e-6)
    assert not session.streams["imu.hand"].lost_exact
    assert [event.text for event in session.events() if "hand" in event.text][-2:] == [
        "imu.hand fell silent",
        "imu.hand is back",
    ]
    numbers = session.read_whole("imu.forearm").values[:, 0]
    expected = [n for n in range(int(numbers[0]), int(numbers[-1]) + 1) if n % 50]
    assert numbers.tolist() == expected
    assert session.streams["imu.forearm"].lost == np.ptp(numbers) + 1 - len(expected)


def test_a_replayed_session_gives_its_samples_and_its_labels(myokin, tmp_path):
    myokin("simulate", "--out", tmp_path / "a", "--seconds", 4, "--no-moves", "--emg-channels", 2)
    myokin("record", tmp_path / "a", "--out", tmp_path / "b")
    first, again = (Session(tmp_path / name).read_whole("emg") for name in "ab")
    np.testing.assert_allclose(again.values, first.values[-len(again.time) :], 1e-6)
    shift, (old, live) = again.time[-1] - first.time[-1], (all_labels(tmp_path / name) for name in "ab")
    assert rms(wrap(live.angles[:, 3] - np.interp(live.time - shift, old.time, old.angles[:, 3]))) < 1


LSL_PEER = """
import json, subprocess, sys, time
import pylsl
info = pylsl.StreamInfo("amp", "EMG", 2, 500, "float32", "amp")
info.set_channel_labels(["a", "b"]); info.set_channel_units(["millivolts"] * 2)
outlet, start, sent, inlet, rows = pylsl.StreamOutlet(info), pylsl.local_clock(), 0, None, []
finder, recorder = pylsl.ContinuousResolver("name", "myokin"), subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL)
while recorder.poll() is None:
    while start + sent / 500 < pylsl.local_clock():
        outlet.push_sample([sent, 1], start + sent / 500)
        sent += 1
    inlet = inlet or (finder.results() and pylsl.StreamInlet(finder.results()[0]))
    rows += inlet.pull_chunk()[0] if inlet else []
    time.sleep(0.01)
print(json.dumps(rows))
sys.exit(recorder.returncode)
"""


def test_lsl_in_and_labels_out(tmp_path, isolated):
    (tmp_path / "lsl_api.cfg").write_text("[multicast]\nResolveScope = machine\n[ports]\nIPv6 = disable\n")
    (tmp_path / "rig.toml").write_text(
        'lsl.labels = true\n[devices]\nimus = { kind = "sim", emg_channels = 0 }\namp = { kind = "lsl", name '
        '= "amp", stream = "emg" }'
    )
    command = [*isolated, sys.executable, "-c", LSL_PEER, *MYOKIN, "record", "rig.toml", "--out", "s", "--seconds", "5"]
    environment = os.environ | {"LSLAPICFG": str(tmp_path / "lsl_api.cfg")}
    done = subprocess.run(
        command, cwd=tmp_path, env=environment, capture_output=True, text=True, stdin=subprocess.DEVNULL
    )
    assert done.returncode == 0, done.stderr
    time, values = Session(tmp_path / "s").read_whole("emg")
    assert (np.diff(values[:, 0]) == 1000).all()
    assert np.ptp(time - values[:, 0] / 500_000) < 0.005
    sent = np.array(json.loads(done.stdout))[:, 3]
    assert np.isin(sent[np.isfinite(sent)], all_labels(tmp_path / "s").angles[:, 3]).sum() > 100


@pytest.mark.parametrize(
    ("text", "named"),
    [
        (
            '[devices.a]\nkind = "witmotion"\nport = "x"\nsegmnt = "hand"',
            "devices.a.segmnt: there is no such key here. Did you mean segment?",
        ),
        ('[devices.a]\nkind = "witmoton"', "devices.a.kind"),
        ('[devices.a]\nkind = "witmotion"\nport = "x"\nsegment = "hand"\nbaud = 9600', "devices.a.baud"),
        ('[devices.a]\nkind = "brainflow"\nboard = "cyton"\nport = "x"\nrate_hz = 1000', "devices.a.rate_hz"),
        ('[devices]\na.kind = "sim"\nb.kind = "sim"', "devices.b: emg already comes from devices.a"),
        ('[Devices.a]\nKind = "Sim"\nSeed = "x"', "Devices.a.Seed"),
        ('side = "left"\nSide = "right"', "given twice"),
        ("side = right", "line 1"),
        ("version = 2", "Upgrade myokin"),
        ('[devices.a]\nkind = "witmotion"\nport = "no-such-port"\nsegment = "hand"', "Plug it in"),
    ],
)
def test_a_mistake_in_the_rig_is_named(myokin, tmp_path, text, named):
    (tmp_path / "rig.toml").write_text(text)
    assert named in myokin("record", tmp_path / "rig.toml", "--out", tmp_path / "s", fails=True).err
    assert not (tmp_path / "s").exists()


def test_letter_case_matters_only_in_names(tmp_path):
    text = 'side = "left"\n[devices.Arm]\nkind = "sim"\nsegments = ["forearm", "hand"]\n[emg.channels.biceps_brachii]\n'
    (tmp_path / "small.toml").write_text(text)
    (tmp_path / "large.toml").write_text(
        text.upper().replace(".ARM", ".Arm").replace("BICEPS_BRACHII", "biceps_brachii")
    )
    assert (rig := load_rig(tmp_path / "large.toml")) == load_rig(tmp_path / "small.toml")
    assert list(rig.devices) == ["Arm"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_rig_that_init_writes_survives_saving_and_its_examples_are_valid(myokin, tmp_path, encoding):
    myokin("init", path := tmp_path / "rig.toml")
    clean, text = load_rig(path), path.read_text()
    path.write_bytes(text.replace('"right"', "“right”").replace("\n", "\r\n").encode(encoding))
    assert load_rig(path) == clean
    real = text[text.index("# An OpenBCI") :].splitlines()
    path.write_text(
        "\n".join(
            line[2:] if line.startswith("# [") or (" = " in line[:20] and line[0] == "#") else line for line in real
        )
    )
    assert list(load_rig(path).streams) == ["emg", "imu.upper_arm", "imu.forearm", "robot"]
