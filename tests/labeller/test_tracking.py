from dataclasses import replace

import numpy as np
import pytest

from edge.sim import Cue, Fault
from labeller import INVALID, Flag
from tests.helpers import rms
from tests.labeller.simulated import calibration_of, changed, errors, label, simulator, take_of


def labelled(sim, seconds=60, calibration=None, **options):
    labels = label(take_of(sim, seconds), calibration or calibration_of(sim), **options)
    assert np.array_equal(np.isnan(labels.angles), (labels.flags & INVALID) != 0)
    return labels, errors(sim, labels)


def silently_wrong(labels, error):
    """The share of the worst angle's labels that are valid, and off by over three deviations and 5°."""
    return (np.abs(error) > np.maximum(3 * np.degrees(labels.sd), 5)).mean(axis=0).max()


@pytest.mark.parametrize("offline", [False, True])
def test_without_magnetometers_a_take_finds_its_own_headings(offline):
    labels, error = labelled(simulator(1, mounting="random", magnetometer=False), 240, offline=offline)
    assert rms(error)[3:].max() < 3
    assert rms(error).max() < 6
    assert np.isfinite(error).mean(axis=0).min() > 0.9
    assert np.nanmean(np.abs(error) <= 2 * np.degrees(labels.sd), where=np.isfinite(error)) > 0.85


@pytest.mark.parametrize("changes", [{"facing": 90}, {"facing": 180}, {"facing": 270}, {"side": "left"}])
def test_facing_and_side_change_nothing(changes):
    usual, other = simulator(), simulator(subject=changes)
    calibration = calibration_of(other if "side" in changes else usual)
    assert (
        np.degrees(rms(labelled(other, 30, calibration)[0].angles[:5990] - labelled(usual, 30)[0].angles[:5990])).max()
        < 2.5
    )


@pytest.mark.parametrize("offline", [False, True])
def test_any_chunking_gives_the_same_bits(offline):
    take = changed(
        take_of(sim := simulator(), 6),
        lambda n, t, v: (n, *(x[(t < 2) | (t > 2.4) | (n != "imu.hand")] for x in (t, v))),
    )
    whole, *others = (label(take, calibration_of(sim), offline=offline, step=step) for step in (100, 0.0125, 0.75))
    for other in others:
        for field in ("time", "angles", "sd", "flags"):
            np.testing.assert_array_equal(getattr(other, field), getattr(whole, field))


@pytest.mark.parametrize("length", [0.05, 0.5, 0.9])
def test_no_label_spans_a_dropout(length):
    sim = simulator()
    take = changed(
        take_of(sim, 30), lambda n, t, v: (n, *(x[(t < 10) | (t > 10 + length) | (n != "imu.forearm")] for x in (t, v)))
    )
    labels = label(take, calibration_of(sim))
    inside = (labels.time > 10) & (labels.time < 10 + length)
    assert (labels.flags[inside, 3:] & Flag.GAP).all()
    assert np.isfinite(labels.angles[inside, :3]).all()
    assert silently_wrong(labels, errors(sim, labels)) < 0.005
    assert np.isfinite(labels.angles[labels.time > 15]).mean() > 0.97


def test_opposite_gyro_biases_over_half_an_hour_with_still_spells():
    faults = [
        Fault("gyro_bias", s, size=0.05 * (-1) ** i) for i, s in enumerate(("thorax", "upper_arm", "forearm", "hand"))
    ]
    sim = simulator(
        1,
        [Cue("rest", start, 120) for start in range(100, 1800, 300)],
        faults,
        mounting="random",
        magnetometer=False,
        imu_rate=50,
    )
    labels, error = labelled(sim, 1800, step=60)
    assert silently_wrong(labels, error) < 0.02
    assert np.isfinite(error[:, 1:]).mean() > 0.9


def test_a_magnet_is_ridden_out():
    _, error = labelled(simulator(faults=[Fault("magnet", "forearm", 15, 25)]))
    assert rms(error).max() < 3
    assert np.isfinite(error).mean() > 0.97


def test_a_clipped_gyroscope_is_flagged():
    labels, error = labelled(simulator(faults=[Fault("gyro_clip", "forearm", 15, 6, 125)]))
    assert (labels.flags[:, 3] & Flag.CLIPPED).any()
    assert silently_wrong(labels, error) < 0.005


@pytest.mark.parametrize("segment", ["upper_arm", "forearm", "hand"])
def test_a_strap_that_turns_is_flagged(segment):
    labels, error = labelled(simulator(faults=[Fault("strap", segment, 20)]))
    assert not (labels.flags[labels.time < 20] & Flag.SLIPPED).any()
    assert (labels.flags[labels.time > 25] & Flag.SLIPPED).any(axis=1).mean() > 0.95
    assert silently_wrong(labels, error) < 0.06


@pytest.mark.parametrize("task", ["circles", "circles_overhead"])
def test_small_circles_at_a_pole(task):
    labels, _ = labelled(simulator(cues=[Cue(task, -5)]), 12)
    settled = labels.time > 1
    assert (labels.flags[settled, 0] & Flag.POLE).mean() > (0.9 if task == "circles" else 0.3)
    assert np.isfinite(labels.angles[settled][:, [1, 3, 4, 5, 6]]).all()
    assert np.degrees(np.nanmax(np.abs(np.diff(labels.swing[settled], axis=0)))) < 2
    assert np.isfinite(labels.swing[settled]).all() == (task == "circles")


def test_fewer_sensors_of_differing_rates_give_what_they_can():
    sim = simulator(
        subject={"trunk": "still"}, segments=("upper_arm", "forearm"), imu_rate={"upper_arm": 60, "forearm": 100}
    )
    labels, error = labelled(sim, 40)
    assert rms(error[:, :5]).max() < 5
    assert (labels.flags[:, :3] & Flag.ASSUMED_TRUNK).all()
    assert (labels.flags[:, 5:] & Flag.NO_SENSOR).all()


def test_a_poor_calibration_widens_the_deviation():
    good = calibration_of(sim := simulator())
    poor = replace(good, sensors={**good.sensors, "forearm": replace(good.sensors["forearm"], sd_deg=(1, 20, 1))})
    narrow, wide = (np.degrees(np.nanmedian(labelled(sim, 10, c)[0].sd, axis=0)) for c in (good, poor))
    assert wide[4] > narrow[4] + 10
    assert wide[1] == narrow[1]
