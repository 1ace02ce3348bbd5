"""What each version of the formats stored still opens. `stored/v1` is a simulated live take and what was made of it.

Never make those files again: a new version of a format adds a folder beside them.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from edge.protocol.plan import load_protocol
from edge.rig import load_rig
from storage import Session
from tests.helpers import all_labels
from training_export import Dataset


@pytest.fixture
def v1(tmp_path):
    return shutil.copytree(Path(__file__).with_name("stored") / "v1", tmp_path / "v1")


def test_a_session_its_study_and_its_calibration(myokin, v1):
    myokin("verify", take := v1 / "study/take")
    time, emg = Session(take).read_whole("emg")
    assert emg.shape == (3981, 2)
    assert np.isnan(emg[(time > 3.51) & (time < 3.59)]).all()
    assert "\n1.980000,-0.8850,41.2396,-31.9135,62.5913,-0.2720,-4.7759,5.1993\n" in myokin("angles", take).out
    myokin("label", take, "--calibration", v1 / "calibration.json")
    again = all_labels(take)
    assert again.angles[np.searchsorted(again.time, 1.975), 3] == pytest.approx(62.6, abs=3)
    myokin("export", v1 / "study", "--publish", "--out", v1 / "again")


def test_a_dataset_and_a_model(myokin, v1):
    assert next(Dataset(v1 / "dataset").windows())[0].shape == (2, 200)
    scores = json.loads(myokin("check", v1 / "model.onnx", v1 / "study/take", "--json").out)
    assert scores["rmse_deg"]["elbow_flexion"] == pytest.approx(7.538, abs=0.01)


def test_a_rig_and_a_protocol(v1):
    assert len(load_rig(v1 / "rig.toml").streams) == 5
    assert load_protocol(v1 / "protocol.toml").tasks
