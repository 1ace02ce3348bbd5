"""The real recordings, through the commands."""

import json
import subprocess
import sys

import numpy as np
import pytest

from ik_core import SEGMENTS
from storage import Session
from tests.edge import halves
from tests.helpers import all_labels
from tests.training_export.sessions import rows_of


@pytest.fixture
def optical(shared, myokin, tmp_path):
    def take(name):
        files = (f"--imu={segment}={shared}/data/arm-imu-optical/{name}/{segment}.csv" for segment in SEGMENTS)
        myokin("import", "--out", tmp_path / name, *files)
        return tmp_path / name

    return take


def test_against_the_optical_reference(shared, myokin, optical, tmp_path):
    takes = {path.name: optical(path.name) for path in (shared / "data/arm-imu-optical").iterdir() if path.is_dir()}
    moves = [f"--move={name[5:]}={path}" for name, path in takes.items() if name.startswith("move")]
    myokin("calibrate", "--out", tmp_path / "pose.json", "--pose", takes["pose"])
    myokin("calibrate", "--out", tmp_path / "moves.json", "--pose", f"{takes['pose']}@0:5", *moves)

    def score(calibration, *options):
        pairs = []
        for name in (name for name in takes if name.startswith("task")):
            myokin("label", takes[name], "--calibration", tmp_path / calibration, *options)
            myokin("angles", takes[name], "--out", tmp_path / f"{name}.csv")
            pairs += [tmp_path / f"{name}.csv", shared / "data/arm-imu-optical" / name / "reference.csv"]
        scores = json.loads(subprocess.check_output([sys.executable, shared / "score.py", *pairs, "--json"]))
        assert min(angle["coverage"] for angle in scores.values()) >= 0.9
        return scores

    assert score("pose.json")["mean"]["rms_offset"] <= 10.5
    assert score("moves.json")["mean"]["rms_offset"] <= 7.5
    offline = score("moves.json", "--offline")
    assert offline["mean"]["rms"] <= 8.5
    assert offline["mean"]["rms_offset"] <= 5.5
    assert offline["elbow_flexion"]["rms"] <= 5


def test_on_an_emulated_node(myokin, optical, tmp_path, need):
    need("qemu-system-arm", "qemu-system-arm")
    myokin("calibrate", "--out", tmp_path / "c.json", "--pose", optical("pose"))
    myokin("label", take := optical("task-wrist_flexion"), "--calibration", tmp_path / "c.json", "--name", "here")
    myokin("label", take, "--node", "qemu", "--name", "there")
    shares = json.loads(myokin("info", take, "--json").out)["labels"]["there"]["solved_by"]
    assert shares["qemu"] >= 0.99 * (shares["qemu"] + shares["gateway"])
    np.testing.assert_allclose(all_labels(take, "there").angles, all_labels(take, "here").angles, atol=0.01)


def ratios(myokin, folder):
    return halves.ratios(lambda *arguments: myokin(*arguments).out, [folder / "first"], folder / "rest", folder)


def test_noraxon(shared, myokin, tmp_path):
    halves.noraxon(myokin, shared, tmp_path)
    assert ratios(myokin, tmp_path)["elbow_flexion"] <= 0.6
    assert "Verdict: good" in myokin("report", tmp_path / "first", "--out", tmp_path / "r.html").out


def test_xsens(shared, myokin, tmp_path):
    halves.xsens(myokin, shared, tmp_path)
    assert Session(tmp_path / "rest").streams["emg"].signal == "envelope"
    assert ratios(myokin, tmp_path)["shoulder_elv"] <= 0.6
    assert len(rows_of(tmp_path / "d").emg[0]) == 10
    said = myokin("report", tmp_path / "rest", "--out", tmp_path / "r.html").out
    assert "zero-filled for 34.0 s, first from 45.06" in said
    assert "EMG channel" not in said
