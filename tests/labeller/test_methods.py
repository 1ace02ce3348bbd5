import numpy as np
import pytest

import labeller
from edge.sim import Cue
from ik_core.quaternion import about, product, rotate
from labeller import INVALID, Flag, LabelError, rotations
from tests.helpers import rms, wrap
from tests.labeller.simulated import calibration_of, changed, clips_of, errors, label, simulator, take_of

FROM_THE_POSE = (Cue("pose", -5, 8),)
STILL = {"trunk": "still", "girdle": False}
TWO = {"segments": ("upper_arm", "forearm")}
ROBOT = {"segments": ("upper_arm",), "robot": True, "magnetometer": False, "second_accelerometer": True}
#: Each method's rig and speed, and how many angles it gives.
RIGS = {
    "ukf": (TWO | {"magnetometer": False}, 90, 5),
    "zhou": (TWO, 90, 5),
    "gamma": (ROBOT, 30, 4),
    "mihelj": (ROBOT, 30, 7),
}


def rigged(method, cues=FROM_THE_POSE, side="right", **rig):
    return simulator(0, cues, subject=STILL | {"speed": RIGS[method][1], "side": side}, **RIGS[method][0] | rig)


@pytest.mark.parametrize("side", ["right", "left"])
@pytest.mark.parametrize("method", RIGS)
def test_each_gives_its_angles_and_no_others(method, side):
    sim, given = rigged(method, side=side), RIGS[method][2]
    labels = label(take_of(sim, 90), calibration_of(sim), method)
    error = errors(sim, labels)[:, :given]
    assert rms(error).max() < (8 if method == "ukf" else 5)  # its heading is unreferenced
    assert np.isfinite(error).mean(axis=0).min() > 0.75
    assert (labels.flags[:, given:] & Flag.NO_SENSOR).all()
    assert np.array_equal(np.isnan(labels.angles + labels.sd), (labels.flags & INVALID) != 0)
    if method != "ukf":
        assert (
            rms(np.linalg.norm(labels.positions["wrist"] - sim.subject.reach(sim.angles(labels.time))[1], axis=1))
            < 0.025
        )


@pytest.mark.parametrize("method", RIGS)
def test_chunking_and_a_gap(method):
    sim = rigged(method)
    take = changed(
        take_of(sim, 12), lambda n, t, v: (n, *(x[(t < 7) | (t > 7.5) | (n != "imu.upper_arm")] for x in (t, v)))
    )
    whole, pieces = (label(take, calibration_of(sim), method, step=step) for step in (100, 0.0625))
    np.testing.assert_allclose(pieces.angles, whole.angles, atol=1e-9)
    assert np.isnan(whole.angles[(whole.time > 7) & (whole.time < 7.5)]).all()
    assert np.isfinite(whole.angles[whole.time > 10, 1]).all()


@pytest.mark.parametrize("method", ["gamma", "mihelj"])
def test_a_straight_hanging_arm_and_an_unreachable_wrist_are_flagged(method):
    sim = rigged(method, [Cue("pose", -5, 10)])
    take = changed(
        take_of(sim, 20), lambda n, t, v: (n, t, v + (n == "robot") * (t > 15)[:, None] * np.eye(v.shape[1])[0])
    )
    labels = label(take, calibration_of(sim), method)
    hanging = (labels.time > 1) & (labels.time < 5)
    assert (labels.flags[hanging][:, [0, 2, 3]] & Flag.POLE).all()
    assert np.degrees(labels.angles[hanging, 1]).max() < 3
    assert (labels.flags[labels.time > 15.1][:, [0, 2, 3]] & Flag.BAD_INPUT).all()


@pytest.mark.parametrize("side", ["right", "left"])
def test_a_robot_shows_the_facing_and_a_lone_sensors_twist(side):
    sim = simulator(2, subject=STILL | {"side": side}, segments=("upper_arm",), robot=True)
    found = calibration_of(sim)
    turn = product(sim.imus["imu.upper_arm"].mounting.quat, np.array(found.as_right()["upper_arm"].rotation_wxyz))
    assert np.degrees(np.linalg.norm(rotations.log(turn))) < 2
    assert abs(found.geometry["facing_deg"][0]) < 1.5


@pytest.mark.parametrize("turn", [0, 90, 200])
def test_a_robot_that_stands_another_way_is_noticed_in_free_movement(turn):
    def turned(clip):
        def change(name, time, values):
            if name == "robot":
                quat = about(rotations.Z, np.radians(turn))
                values = np.hstack([rotate(quat, values[:, :3]), product(quat, values[:, 3:])])
            return name, time, values

        return labeller.Clip(changed(clip.take, change))

    pose, ((kind, free),) = clips_of(rigged("mihelj"), ["free"])
    found = labeller.calibrate(turned(pose), [(kind, turned(free))])
    facing, sd = found.geometry["facing_deg"]
    assert abs(wrap(facing - turn)) < sd
    assert not any("known only" in note for note in found.notes)


def test_the_ukf_keeps_up_with_very_fast_reaching():
    sim = simulator(subject=STILL | {"speed": 420}, segments=("upper_arm", "forearm"))
    assert rms(errors(sim, label(take_of(sim, 40), calibration_of(sim), "ukf"))[:, 3:5]).max() < 4


def test_gamma_calibrates_from_an_accelerometer_alone():
    sim = rigged("gamma", mounting="random")

    def bare(take):
        streams = [labeller.Stream(s.name, s.channels[:3], s.rate_hz) for s in take.streams]
        return labeller.Take(streams, {name: (t, v[:, :3]) for name, (t, v) in take.chunks.items()})

    pose, moves = clips_of(sim, ("shoulder_flexion", "reach"), 40)
    clips = [
        (kind, labeller.Clip(bare(clip.take)))
        for kind, (_, clip) in zip(("shoulder_flexion", "free"), moves, strict=True)
    ]
    calibration = labeller.calibrate(labeller.Clip(bare(pose.take)), clips)
    assert rms(errors(sim, label(bare(take_of(sim, 60)), calibration, "gamma"))[:, :4]).max() < 8


def test_the_ukf_passes_through_the_papers_gimbal_lock():
    sim = rigged("ukf", [Cue("pose", -5, 8), Cue("shoulder_abduction", 3)])
    labels = label(take_of(sim, 30), calibration_of(sim), "ukf")
    level = np.abs(np.degrees(sim.angles(labels.time)[:, 1]) - 90) < 3
    assert np.abs(errors(sim, labels)[level, :5]).max() < 8
    assert (labels.flags[level, 0] & Flag.WEAK_HEADING).all()


def test_zhou_sees_a_shrug():
    sim = rigged("zhou", [Cue("rest", -5, 8), Cue("shrug", 3)])
    labels = label(take_of(sim, 40), calibration_of(sim), "zhou", offline=True)
    assert (
        np.corrcoef(labels.positions["shoulder_shift"][200:-5, 1], sim.truth(labels.time).shoulder[200:-5, 2])[0, 1]
        > 0.9
    )


@pytest.mark.parametrize(
    ("method", "lacking"), [("zhou", "mag in imu.upper_arm"), ("gamma", "robot"), ("markers", "markers")]
)
def test_missing_sensors_are_named(method, lacking):
    sim = rigged("ukf")
    with pytest.raises(LabelError, match=f"needs {lacking}"):
        labeller.estimator(take_of(sim, 1).streams, calibration_of(sim), method)
