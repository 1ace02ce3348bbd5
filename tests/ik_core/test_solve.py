import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ik_core
from ik_core import Flag, generate, markers, model
from ik_core.quaternion import product
from labeller import rotations


def poses(count, seed=0, elevation=(10, 170)):
    low, high = np.transpose(model.RANGES)
    low[1], high[1] = np.radians(elevation)
    return np.random.default_rng(seed).uniform(low, high, (count, 7))


def degrees_apart(a, b):
    return np.degrees(np.abs(rotations.wrap(a - b)))


def turn_apart(a, b):
    return np.degrees(np.linalg.norm(rotations.log(product(a, rotations.inverse(b))), axis=-1))


@pytest.mark.parametrize(("dtype", "limit"), [(np.float64, 1e-6), (np.float32, 2e-3)])
def test_agrees_with_opensim(opensim_poses, dtype, limit):
    angles, quats, _ = opensim_poses
    away = np.abs(np.degrees(angles[:, 1]) - 90) <= 80
    solution = ik_core.solve(quats.astype(dtype))
    assert solution.angles.dtype == dtype
    assert degrees_apart(solution.angles, angles)[away].max() <= limit
    assert not (solution.flags[away] & Flag.POLE).any()


def test_forward_and_positions_agree_with_opensim(opensim_poses):
    angles, quats, points = opensim_poses
    own = product(quats[:, :1], ik_core.forward(angles))
    assert turn_apart(own, quats).max() < 1e-6
    upright = np.abs(quats[:, 0, 0]) == 1
    joints = model.positions(angles[upright])
    assert np.abs(np.hstack([joints.elbow, joints.wrist]) - points[upright]).max() < 1e-8


@pytest.mark.parametrize(("dtype", "limit"), [(np.float64, 1e-6), (np.float32, 2e-3)])
@pytest.mark.parametrize("portable", [False, True])
def test_round_trip(dtype, limit, portable):
    angles = poses(20_000)
    solution = ik_core.solve(ik_core.forward(angles).astype(dtype), portable=portable)
    assert degrees_apart(solution.angles, angles).max() <= (2e-3 if portable else limit)
    assert not solution.flags.any()


@pytest.mark.parametrize("elevation", [(0, 0), (0, 1), (179, 180), (180, 180)])
def test_at_a_pole_the_pose_is_kept_and_the_angle_flagged(elevation):
    quats = ik_core.forward(poses(500, elevation=elevation))
    solution = ik_core.solve(quats)
    assert (solution.flags[:, 0] & Flag.POLE).all()
    assert turn_apart(ik_core.forward(solution.angles), quats).max() < 1e-4


def test_noise_fails_no_frame():
    angles, rng = poses(20_000, elevation=(30, 150)), np.random.default_rng(1)
    noisy = product(ik_core.forward(angles), rotations.exp(rng.normal(0, np.radians(3), (len(angles), 4, 3))))
    errors = degrees_apart(ik_core.solve(noisy).angles, angles)
    assert errors[:, 3:].max() < 35
    assert np.sqrt(np.mean(errors**2)) < 7


@given(st.integers(0, 2**32), st.sampled_from([np.float32, np.float64]))
def test_scale_sign_and_the_thorax_change_nothing(seed, dtype):
    rng, angles = np.random.default_rng(seed), poses(40, seed, (20, 160))
    quats = product(rng.normal(size=(40, 1, 4)), ik_core.forward(angles))
    quats *= rng.choice([-1, 1], (40, 4, 1)) * 10.0 ** rng.uniform(-12, 12, (40, 4, 1))
    assert degrees_apart(ik_core.solve(quats.astype(dtype)).angles, angles).max() < 2e-3


@given(st.integers(0, 36), st.integers(0, 3), st.sampled_from([np.nan, np.inf, 0.0]), st.sampled_from(["f4", "f8"]))
def test_bad_input_flags_only_its_own_frame(frame, segment, value, dtype):
    quats = ik_core.forward(poses(37)).astype(dtype)
    clean = ik_core.solve(quats)
    quats[frame, segment] = value
    solution = ik_core.solve(quats)
    hit = np.zeros((37, 7), bool)
    hit[frame] = np.isin(model.JOINT_OF_ANGLE, (segment - 1, segment))
    assert np.array_equal(solution.flags == Flag.BAD_INPUT, hit)
    assert np.array_equal(solution.angles, np.where(hit, np.nan, clean.angles), equal_nan=True)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_frame_does_not_depend_on_its_place(dtype):
    quats = np.random.default_rng(2).normal(size=(150, 4, 4)).astype(dtype)
    whole = ik_core.solve(quats).angles
    assert np.array_equal(whole, np.vstack([ik_core.solve(quats[i : i + 1]).angles for i in range(150)]))
    quats.flags.writeable = False
    assert np.array_equal(ik_core.solve(quats[::-3]).angles, whole[::-3])
    assert ik_core.solve(quats[:0]).flags.shape == (0, 7)


def test_out_of_range_is_flagged_and_not_clamped():
    angles = np.radians([[30, 60, 0, 145, -100, 0, 80]])
    solution = ik_core.solve(ik_core.forward(angles))
    assert degrees_apart(solution.angles, angles).max() < 1e-6
    assert solution.flags[0].tolist() == [0, 0, 0, 2, 2, 0, 2]


def test_a_wrong_shape_is_named():
    with pytest.raises(ValueError, match=r"\(N, 4, 4\)"):
        ik_core.solve(np.zeros((5, 3, 4)))


def test_the_c_header_is_the_models():
    assert generate.header().splitlines()[1] == generate.HEADER.read_text().splitlines()[1]


def test_markers_give_the_orientations_back():
    angles = poses(200)
    points = markers.markers(angles).reshape(-1, 4, 3, 3)
    points[7, 2, 0] = np.nan
    quats = np.stack([markers.orientation(points[:, i], markers.OFFSETS[i])[0] for i in range(4)], axis=1)
    errors = degrees_apart(ik_core.solve(quats).angles, angles)
    assert np.flatnonzero(np.isnan(errors).any(axis=1)).tolist() == [7]
    assert np.nanmax(errors) < 1e-6
