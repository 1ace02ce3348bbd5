"""Reports, and files for OpenSim, which itself reads them."""

import json
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

from edge.sim import Simulator
from storage import ANGLES, Session
from tests.helpers import all_labels, rms, wrap, write_csv


def test_the_report_names_each_fault_and_keeps_text_text(myokin, tmp_path):
    faults = {
        "flat": "biceps_brachii",
        "railed": "triceps_lateral",
        "frozen": "deltoid_anterior",
        "hum": "deltoid_middle",
    }
    options = [f"--fault={fault}={channel}@4:10" for fault, channel in faults.items()]
    myokin("simulate", "--out", tmp_path / "s", "--seconds", 12, "--subject", "<b>=1+1", "--no-moves", *options)
    said = myokin("report", tmp_path / "s", "--out", tmp_path / "r.html").out
    assert "Verdict: bad" in said
    assert said.count("EMG channel") == 4
    assert all(
        f"{channel} {'has mains hum' if fault == 'hum' else f'is {fault}'}" in said for fault, channel in faults.items()
    )
    page = (tmp_path / "r.html").read_text()
    assert "&lt;b&gt;=1+1" in page
    assert not any(text in page for text in ("<b>", "<script", "http:", "https:", "nan"))
    assert "never overwritten" in myokin("report", tmp_path / "s", "--out", tmp_path / "s/session.json", fails=True).err


def test_angles_leaves_invalid_cells_empty(myokin, session):
    header, first, *_ = myokin("angles", session, "--sd").out.splitlines()
    assert header.split(",") == ["time", *ANGLES, *(f"{angle}_sd" for angle in ANGLES)]
    assert first == "0.000000" + "," * 14
    assert rms(wrap(all_labels(session).angles[:5990] - all_labels(session, "truth").angles[:5990])).max() < 3


def test_the_simulator_is_seeded_and_its_emg_leads_the_movement():
    sim = Simulator(seed=3)
    emg = sim.read("emg", 0, 120_000)
    np.testing.assert_array_equal(Simulator(seed=3).read("emg", 70_001, 99), emg[70_001:70_100])
    level, time = np.abs(emg[:, 0]).reshape(-1, 20).mean(axis=1), np.arange(6000) / 100
    lags = np.arange(-0.5, 0.5, 0.02)
    assert lags[np.argmax([np.corrcoef(level, sim.angles(time + lag)[:, 3])[0, 1] for lag in lags])] > 0


@pytest.mark.parametrize("side", ["right", "left"])
def test_markers_give_the_angles_back(myokin, tmp_path, side):
    myokin(
        "simulate",
        "--out",
        tmp_path / "s",
        "--seconds",
        5,
        "--no-label",
        "--emg-channels",
        0,
        "--side",
        side,
        "--do",
        "pose=1",
    )
    myokin("angles", tmp_path / "s", "--labels", "truth", "--out", tmp_path / "m.trc")
    myokin("import", "--out", tmp_path / "t", "--markers", tmp_path / "m.trc", "--side", side)
    myokin("calibrate", "--out", tmp_path / "c.json", "--pose", f"{tmp_path / 't'}@0:0.9")
    for options in ([], ["--calibration", tmp_path / "c.json"]):
        myokin("label", tmp_path / "t", *options)
        errors = wrap(all_labels(tmp_path / "t").angles - all_labels(tmp_path / "s", "truth").angles)
        assert np.isfinite(errors[:, 1:]).all()
        assert np.nanmax(np.abs(errors)) < 0.01


OPENSIM = """
import json, sys
import opensim, opensim_model
motion = opensim.Storage(sys.argv[1] + "/a.mot")
column = opensim.ArrayDouble()
motion.getDataColumn("elbow_flexion", column)
fitted = opensim_model.marker_ik(sys.argv[1] + "/a.trc", sys.argv[1] + "/a.markers.xml")
print(json.dumps([motion.isInDegrees(), [column.get(i) for i in range(column.getSize())], fitted.tolist()]))
"""


def test_opensim_reads_our_motion_and_fits_our_markers(myokin, tmp_path):
    if not find_spec("opensim"):
        pytest.skip("OpenSim is built for x86-64 only")
    myokin("simulate", "--out", tmp_path / "s", "--seconds", 3, "--no-label", "--emg-channels", 0, "--imu-rate", 50)
    for suffix in ("mot", "trc"):
        myokin("angles", tmp_path / "s", "--labels", "truth", "--out", tmp_path / f"a.{suffix}")
    folder = Path(__file__).parents[2] / "benchmarks"
    printed = subprocess.check_output(
        [sys.executable, "-c", f"import sys; sys.path.append({str(folder)!r})" + OPENSIM, tmp_path], cwd=tmp_path
    )
    in_degrees, elbow, fitted = json.loads(printed.splitlines()[-1])
    truth = all_labels(tmp_path / "s", "truth").angles
    assert in_degrees
    np.testing.assert_allclose(elbow, truth[:, 3], atol=1e-4)
    assert rms(wrap(np.degrees(fitted) - truth)).max() < 1


@pytest.mark.parametrize("method", ["ukf", "zhou", "gamma", "mihelj"])
def test_each_method_on_a_robot_session_and_live(myokin, once, tmp_path, method):
    made = once(
        "robot",
        lambda folder: myokin("simulate", "--out", folder / "s", "--seconds", 40, "--robot", "--emg-channels", 2),
    )
    myokin("label", session := shutil.copytree(made / "s", tmp_path / "s"), "--method", method)
    errors = wrap(all_labels(session).angles[:7990] - all_labels(session, "truth").angles[:7990])[:, :4]
    assert rms(errors).max() < 5
    assert np.isfinite(errors).mean() > 0.8
    myokin("record", session, "--out", tmp_path / "live", "--seconds", 2.5, "--method", method)
    assert np.isfinite(all_labels(tmp_path / "live").angles[:, 1]).any()
    myokin("export", session, "--out", tmp_path / "d", "--positions", fails=method == "ukf")
    if method != "ukf":
        myokin("train", tmp_path / "d", "--out", tmp_path / "m.onnx", "--targets", "wrist_x,elbow_flexion")
        assert json.loads(myokin("check", tmp_path / "m.onnx", session, "--json").out)["rmse_deg"]["wrist_x"] < 0.3


def test_a_robots_file_and_an_imus_are_imported_calibrated_and_labelled(myokin, tmp_path):
    steps = ["--do=pose=3", "--do=shoulder_flexion=7", "--do=free=15"]
    myokin("simulate", "--out", tmp_path / "s", "--seconds", 70, "--robot", "--no-label", "--emg-channels", 0, *steps)
    for name in ("robot", "imu.upper_arm"):
        stream, (time, values) = Session(tmp_path / "s").streams[name], Session(tmp_path / "s").read_whole(name)
        write_csv(tmp_path / name, ",".join(["time", *stream.channels]), time + 500, values)
    myokin(
        "import",
        "--out",
        take := tmp_path / "t",
        "--robot",
        tmp_path / "robot",
        f"--imu=upper_arm={tmp_path}/imu.upper_arm",
    )
    moves = [f"--move=shoulder_flexion={take}@4.5:11.5", f"--move=free={take}@13:28"]
    myokin("calibrate", "--out", tmp_path / "c.json", "--pose", f"{take}@0:3", *moves)
    myokin("label", take, "--calibration", tmp_path / "c.json", "--method", "mihelj")
    assert rms(wrap(all_labels(take).angles[:13_990] - all_labels(tmp_path / "s", "truth").angles[:13_990])).max() < 6
