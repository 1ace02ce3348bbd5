import numpy as np
import pytest

from storage import Chunk, Labels
from tests.training_export.sessions import emg_info
from training_export import quality
from training_export.conditioning import Conditioner, windows
from training_export.recipe import Wishes, choose
from training_export.targets import LabelTrack

TIME = np.arange(4000) / 1000


def noise():
    return np.random.default_rng(0).normal(0, 40, (4000, 3))


def cut(time, values, size, info=None, **wishes):
    info = info or emg_info()
    recipe = choose([info], [50], Wishes(**wishes))
    chunks = (Chunk(time[at : at + size], values[at : at + size]) for at in range(0, len(time), size))
    found = list(windows(Conditioner(recipe, info).pieces(chunks), recipe.window, recipe.stride))
    sound = np.concatenate([np.tile(w.piece.sound, (len(w.emg), 1)) for w in found])
    return np.concatenate([w.piece.time[w.ends] for w in found]), np.concatenate([w.emg for w in found]), sound


@pytest.mark.parametrize("signal", ["raw", "envelope"])
@pytest.mark.parametrize("wishes", [{}, {"rate_hz": 500}, {"rate_hz": 730, "window_ms": 50, "stride_ms": 120}])
def test_any_chunking_gives_the_same_bits(signal, wishes):
    values = noise()
    values[700, 1], values[1200:1900, 0], values[1230:1245, 2] = np.nan, 7.0, 3.0
    kept = (TIME < 3) | (TIME > 3.1)
    whole, *others = (
        cut(TIME[kept], values[kept], size, emg_info(signal=signal), **wishes) for size in (4000, 1, 7, 100)
    )
    for other in others:
        for ours, theirs in zip(whole, other, strict=True):
            np.testing.assert_array_equal(ours, theirs)


def test_one_nan_drops_only_the_windows_near_it():
    values = noise()
    values[2000, 0] = np.nan
    ends, emg, sound = cut(TIME, values, 500)
    assert np.isfinite(emg).all()
    assert sound.all()
    assert np.diff(ends).max() < 0.36
    assert not ((ends >= 2) & (ends < 2.2)).any()


@pytest.mark.parametrize(("hz", "least", "most"), [(5, 0, 0.02), (50, 0, 0.05), (120, 0.97, 1.02), (700, 0, 0.002)])
def test_the_filters_and_the_resampler(hz, least, most):
    time = np.arange(8000) / 2000
    ends, emg, _ = cut(
        time, np.tile(1e4 + 1000 * np.sin(2 * np.pi * hz * time)[:, None], 3), 999, emg_info(2000), rate_hz=900
    )
    assert least <= emg[ends > 1].std() * np.sqrt(2) / 1000 <= most


@pytest.mark.parametrize("fault", ["flat", "railed", "frozen", "hum", "repeated", None])
def test_each_fault_is_named_on_its_channel(fault):
    values = noise()[:1000]
    values[:, 1] = {
        "flat": 0,
        "railed": 4500,
        "frozen": 31.5,
        "hum": values[:, 1] + 300 * np.sin(100 * np.pi * TIME[:1000]),
    }.get(fault, values[:, 1])
    values = np.repeat(values[::2], 2, axis=0) if fault == "repeated" else values
    found = quality.look(values, emg_info(limits={"b": 4500})).faults
    assert found == ([fault] * 3 if fault == "repeated" else [None, fault, None])


def test_a_frozen_span_is_masked_from_its_first_sample():
    values = noise()
    values[1500:2600, 2] = 900
    ends, emg, sound = cut(TIME, values, 13)
    assert not sound[(ends >= 1.5) & (ends < 2.8), 2].any()
    assert (emg[~sound] == 0).all()
    assert sound[:, :2].all()


def test_labels_go_the_short_way_round_and_never_across_a_gap():
    angles = np.tile(np.array([170.0, -170, -160, -150])[:, None], 7)
    angles[2, 3] = np.nan
    labels = Labels.from_angles(np.array([0, 0.01, 0.02, 0.05]), angles, 2.0)
    labels.sd[:, 4] = 9
    found = LabelTrack([labels[:1], labels[1:]], 100, max_sd=5).at(
        np.array([-0.001, 0.0025, 0.0075, 0.01, 0.015, 0.03, 0.05, 0.051])
    )
    np.testing.assert_allclose(found[0], [np.nan, 175, -175, -170, -165, np.nan, -150, np.nan])
    assert np.isfinite(found[3]).tolist() == [False, True, True, True, False, False, True, False]
    assert np.isnan(found[4]).all()
