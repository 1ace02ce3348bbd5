import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import onnx
import pytest

from storage import Labels, Session
from tests.training_export.sessions import make, rows_of
from training_export.inference import check_session
from training_export.model import Model


def ratios(result):
    scores = json.loads(result.out)
    assert scores["latency_ms"]["p99"] > 0
    return {name: error / scores["constant_rmse_deg"][name] for name, error in scores["rmse_deg"].items()}


@pytest.fixture
def trained(myokin, tmp_path):
    def train(*sessions, options=()):
        myokin("export", *sessions, "--out", tmp_path / "d", "--workers", 1, *options)
        myokin("train", tmp_path / "d", "--out", tmp_path / "m.onnx")
        return tmp_path / "m.onnx"

    return train


@pytest.mark.parametrize("options", [(), ("--rate", 700)])
def test_check_feeds_the_exported_windows(trained, tmp_path, options):
    session = make(tmp_path / "s", seconds=30, spoil=lambda time, _: (time < 9) | (time > 9.3))
    fed = []

    class Watched(Model):
        def __call__(self, window):
            fed.append(window.copy())
            return super().__call__(window)

    score = check_session(Watched(trained(session, options=("--window-ms", 150, *options))), Session(session))
    np.testing.assert_array_equal(fed[1:], np.stack(rows_of(tmp_path / "d").sort_values("end_time").emg.map(np.stack)))
    assert "training split" in score.warnings[0]


def test_the_baseline_beats_the_constant_on_a_new_subject(myokin, trained, simulated):
    model = trained(*(simulated / name for name in ("s01", "s03", "s04", "s05")))
    found = ratios(myokin("check", model, simulated / "s02", "--json"))
    assert max(found["elbow_flexion"], found["shoulder_elv"]) < 1


def test_labels_unrelated_to_the_emg_are_not_learnt(myokin, trained, tmp_path):
    def drifting(seed):
        def angles(time, table):
            table[:, 3] = (
                60
                + np.sin(time[:, None] * [0.13, 0.21, 0.34] + np.random.default_rng(seed).uniform(0, 6, 3)).sum(axis=1)
                * 15
            )
            return Labels.from_angles(time, table)

        return make(tmp_path / f"t{seed}", f"s{seed:02d}", 120, seed, angles=angles)

    model = trained(*map(drifting, (1, 2, 3)))
    assert ratios(myokin("check", model, tmp_path / "t2", "--json"))["elbow_flexion"] > 0.98


def test_mismatches_are_refused_and_thresholds_gate(myokin, trained, tmp_path):
    def scaled(factor):
        return lambda _, values: np.multiply(values, factor, out=values) is None or None

    model = trained(make(tmp_path / "s", seconds=30))
    cases = {
        "rate": {"rate": 2000},
        "order": {"channels": "bac"},
        "envelope": {"signal": "envelope"},
        "unit": {"spoil": scaled(1e3)},
        "wrong unit": {"spoil": scaled(1e-6)},
    }
    for cause, changes in cases.items():
        assert (
            cause
            in myokin("check", model, make(tmp_path / f"{len(cause)}{cause[0]}", seed=1, **changes), fails=True).err
        )
    other = make(tmp_path / "<other>", "s02", seed=2)
    assert not myokin("check", model, other, "--max-ratio", 0.5, "--report", tmp_path / "r.html").err
    assert "&lt;other&gt;" in (tmp_path / "r.html").read_text()
    assert "elbow_flexion errs by" in myokin("check", model, other, "--max-rmse", 0.1, fails=True).err
    assert "not an ONNX model" in myokin("check", tmp_path / "r.html", other, fails=True).err


def test_a_foreign_model_with_state(myokin, tmp_path):
    myokin("export", session := make(tmp_path / "s", seconds=30), "--out", tmp_path / "d")
    text = """<ir_version: 8, opset_import: ["": 17]>
    counter (float[1, 3, 200] x, float[1, 1] before) => (float[1, 1] y, float[1, 1] after) <float one = {1}> {
        after = Add(before, one)
        y = Identity(after)
    }"""
    onnx.save(onnx.parser.parse_model(text), path := tmp_path / "m.onnx")
    assert "--dataset" in myokin("check", path, session, fails=True).err
    counted = check_session(Model(path, tmp_path / "d"), Session(session)).predicted[:, 0]
    assert counted[:3].tolist() == [1, 2, 3]
    assert np.count_nonzero(counted == 1) == 3  # it starts afresh in each of the three blocks


def test_the_torch_example(myokin, tmp_path):
    myokin("export", make(tmp_path / "s", seconds=60), "--out", tmp_path / "d")
    example = Path(__file__).parents[2] / "examples/train_torch.py"
    subprocess.run([sys.executable, example, tmp_path / "d", tmp_path / "m.onnx", "4"], check=True, capture_output=True)
    assert (
        ratios(myokin("check", tmp_path / "m.onnx", make(tmp_path / "t", "s02", seed=1), "--json"))["elbow_flexion"]
        < 0.5
    )
