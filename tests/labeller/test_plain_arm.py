"""An arm made of SciPy's rotations alone, which shares no habits and no code with our simulator."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import ik_core
import labeller
from ik_core import SEGMENTS, model
from tests.helpers import rms, wrap
from tests.labeller.simulated import label

#: The thorax sensor looks strapped square, but is turned by 30°.
MOUNTINGS = [Rotation.from_euler("y", 60, degrees=True), *(Rotation.random(random_state=seed) for seed in range(6, 9))]
#: The angle that moves, its middle and its amplitude, and the angles that are held.
MOVES = {
    "elbow": (3, 60, 60, {}),
    "pronation": (4, 0, 70, {3: 90}),
    "wrist_flexion": (6, 0, 55, {3: 90}),
    "shoulder_flexion": (1, 55, 55, {0: 90}),
    "shoulder_abduction": (1, 50, 50, {}),
}


def motion(kind, time):
    """Angles in degrees, and the trunk's slow sway."""
    angles, sway = np.zeros((len(time), 7)), np.zeros((len(time), 3))
    if kind in MOVES:
        index, middle, amplitude, held = MOVES[kind]
        angles[:, list(held)] = list(held.values())
        angles[:, index] = middle - amplitude * np.cos(2.2 * time)
    elif kind != "pose":
        rng = np.random.default_rng(kind == "free")
        waves = np.sin(2 * np.pi * rng.uniform(0.15, 0.5, 7) * time[:, None] + rng.uniform(0, 6, 7))
        angles = [50, 65, 15, 65, 0, 5, 0] + waves * [45, 40, 35, 50, 60, 12, 45]
        sway = np.sin(2 * np.pi * time[:, None] * [0.23, 0.17, 0.31]) * [9, 20, 15]
    return angles, sway


def sensors(kind, time, facing):
    angles, sway = map(np.radians, motion(kind, time))
    trunk = Rotation.from_euler("ZX", [facing, 90], degrees=True) * Rotation.from_rotvec(sway)
    quats, at = ik_core.forward(angles), model.positions(angles)
    places = [[0.08, 0, 0], (at.shoulder + at.elbow) / 2, 0.2 * at.elbow + 0.8 * at.wrist, at.wrist]
    turns = [trunk * Rotation.from_quat(quats[:, k], scalar_first=True) * MOUNTINGS[k] for k in range(4)]
    return turns, [trunk.apply(np.add(place, [0, 0.35, 0])) for place in places]


def take(kind, seconds, groups, facing=40):
    time, step, chunks, rng = np.arange(100 * seconds) / 100, 1e-3, {}, np.random.default_rng(0)
    (before, was), (now, here), (after, will) = (sensors(kind, time + k * step, facing) for k in (-1, 0, 1))
    for k, segment in enumerate(SEGMENTS):
        felt = {
            "acc": now[k].inv().apply((will[k] - 2 * here[k] + was[k]) / step**2 + [0, 0, 9.81]),
            "gyr": (before[k].inv() * after[k]).as_rotvec() / (2 * step) + 0.004,
            "mag": now[k].inv().apply([0, 20, -44]),
        }
        noise = {"acc": 0.03, "gyr": 0.002, "mag": 0.3}
        chunks[f"imu.{segment}"] = time, np.hstack([rng.normal(felt[group], noise[group]) for group in groups])
    channels = tuple(f"{group}_{axis}" for group in groups for axis in "xyz")
    return labeller.Take([labeller.Stream(name, channels, 100) for name in chunks], chunks)


@pytest.mark.parametrize(("groups", "right"), [(("acc", "gyr", "mag"), range(7)), (("acc", "gyr"), range(3, 7))])
def test_it_is_labelled_right_or_with_honest_deviations(groups, right):
    """Without a compass, so slow a trunk hardly shows how its sensor is turned."""
    moves = [(kind, labeller.Clip(take(kind, 25 if kind == "free" else 10, groups))) for kind in (*MOVES, "free")]
    labels = label(take("task", 40, groups, 200), labeller.calibrate(labeller.Clip(take("pose", 5, groups)), moves))
    errors = wrap(np.degrees(labels.angles) - motion("task", labels.time)[0])
    assert rms(errors[:, right]).max() < 3
    assert np.isfinite(errors[:, right]).mean() > 0.9
    assert np.mean(np.abs(errors) > 2 * np.degrees(labels.sd)) < 0.03
