import json
from dataclasses import replace

import numpy as np
import pytest

import labeller
from ik_core.quaternion import product
from labeller import Calibration, Clip, LabelError, rotations
from labeller.calibration import MOVES
from tests.helpers import rms
from tests.labeller.simulated import calibration_of, changed, clips_of, errors, label, simulator, take_of


def mounting_errors(sim, calibration):
    """Degrees about each segment's axes."""
    pairs = ((sim.imus[f"imu.{s}"].mounting.quat, np.array(m.rotation_wxyz)) for s, m in calibration.as_right().items())
    return np.degrees([rotations.log(product(true, found)) for true, found in pairs])


@pytest.mark.parametrize(("seed", "side"), [(1, "right"), (2, "right"), (3, "left")])
def test_any_mounting_is_found_without_magnetometers(seed, side):
    sim = simulator(seed, subject={"side": side}, mounting="random", magnetometer=False)
    calibration = calibration_of(sim)
    thorax, *arm = np.abs(mounting_errors(sim, calibration))
    assert np.max(arm) < 2
    assert (thorax < (1, 8, 1)).all()  # its twist rests on the shoulder's centre, which moves with the girdle
    forearm = calibration.sensors["forearm"]
    assert np.linalg.norm(np.subtract(forearm.proximal_m, forearm.distal_m)) == pytest.approx(
        sim.subject.forearm_length, abs=0.03
    )
    assert Calibration.from_dict(json.loads(json.dumps(calibration.to_dict()))) == calibration


@pytest.mark.parametrize("magnetometer", [True, False])
@pytest.mark.parametrize(
    "kinds", [("free",), ("elbow",), ("elbow", "pronation"), ("wrist_flexion", "shoulder_abduction"), MOVES[:6]]
)
def test_any_subset_of_moves_is_right_or_says_how_wrong(kinds, magnetometer):
    sim = simulator(4, mounting="random", magnetometer=magnetometer)
    calibration = labeller.calibrate(*clips_of(sim, kinds))
    sd = np.array([sensor.sd_deg for sensor in calibration.sensors.values()])
    wrong = np.abs(mounting_errors(sim, calibration))
    assert (wrong < 3 * sd + 2).all()
    assert (sd.max() > 15) == any("Add the move" in note or "Repeat" in note for note in calibration.notes)
    if kinds == ("free",):
        assert wrong[1:].max() < 4


def test_a_pose_alone_says_what_it_assumes_and_needs_a_compass():
    sim = simulator()
    calibration = labeller.calibrate(clips_of(sim, ())[0])
    assert "magnetic heading" in calibration.notes[0]
    assert rms(errors(sim, label(take_of(sim, 30), calibration))).max() < 5
    with pytest.raises(LabelError, match="no magnetometer"):
        labeller.calibrate(clips_of(simulator(magnetometer=False), ())[0])


def test_the_forward_axis_can_be_named():
    pose = clips_of(simulator(), ())[0]
    ahead, back = (
        np.array(labeller.calibrate(pose, forward=axis).sensors["thorax"].rotation_wxyz) for axis in ("+z", "-z")
    )
    assert np.degrees(np.linalg.norm(rotations.log(product(ahead, rotations.inverse(back))))) == pytest.approx(
        180, abs=1
    )
    with pytest.raises(LabelError, match="points up or down"):
        labeller.calibrate(pose, forward="y")


def spoiled(kinds, change):
    pose, moves = clips_of(simulator(), kinds)
    return Clip(changed(pose.take, change)), [(kind, Clip(changed(clip.take, change))) for kind, clip in moves]


@pytest.mark.parametrize("kinds", [("elbow", "pronation"), ("free",), ("shoulder_flexion",)])
def test_swapped_sensors_are_named(kinds):
    swap = {"imu.upper_arm": "imu.forearm", "imu.forearm": "imu.upper_arm"}
    with pytest.raises(LabelError, match="upper_arm and forearm sensors seem to be swapped"):
        labeller.calibrate(*spoiled(kinds, lambda name, time, values: (swap.get(name, name), time, values)))


@pytest.mark.parametrize(
    ("factors", "message"), [((1, 180 / np.pi, 1), "deg/s"), ((1 / 9.81, 1, 1), "in g"), ((1, np.pi / 180, 1), "rad/s")]
)
def test_unit_mistakes_are_named(factors, message):
    with pytest.raises(LabelError, match=f"unit mistake.*{message}"):
        labeller.calibrate(
            *spoiled(("elbow",), lambda name, time, values: (name, time, values * np.repeat(factors, 3)))
        )


def test_a_pose_that_moves_and_a_move_that_does_not_are_named():
    pose, [(_, elbow)] = clips_of(simulator(), ("elbow",))
    with pytest.raises(LabelError, match="pose was not still"):
        labeller.calibrate(elbow)
    assert (
        "move elbow the forearm turned only" in labeller.calibrate(pose, [("elbow", replace(pose, start=1))]).notes[0]
    )
    with pytest.raises(LabelError, match="Choose from: elbow"):
        labeller.calibrate(pose, [("knee", elbow)])


@pytest.mark.parametrize(
    "damage", [{"side": "up"}, {"sensors": {"hand": {"rotation_wxyz": [2, 0, 0, 0]}}}, {"sensors": 3}]
)
def test_a_damaged_calibration_is_refused(damage):
    with pytest.raises(LabelError, match="damaged"):
        Calibration.from_dict({"side": "right", "sensors": {}} | damage)
