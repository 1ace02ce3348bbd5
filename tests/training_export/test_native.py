"""The compiled loops against what they stand in for."""

import numpy as np
import pytest
from scipy import signal

from tests.training_export.sessions import emg_info
from training_export import _native
from training_export.baseline import feature_function
from training_export.model import session_of
from training_export.recipe import Wishes, choose


@pytest.mark.parametrize("channels", [1, 3, 8, 17])
def test_the_filter_is_scipys(channels):
    sos = signal.butter(4, (20, 450), "bandpass", fs=2000, output="sos")
    values = np.random.default_rng(channels).normal(0, 50, (500, channels))
    expected, state = signal.sosfilt(sos, values, axis=0), np.zeros((len(sos), 2, channels))
    for part in np.split(values, [0, 1, 123]):
        _native.filter(sos, state, part)
    np.testing.assert_allclose(values, expected, atol=1e-9)


@pytest.mark.parametrize("kind", ["raw", "envelope"])
@pytest.mark.parametrize("window_ms", [3, 9, 200, 203])
def test_training_and_the_device_see_the_same_features(kind, window_ms):
    recipe = choose([emg_info(signal=kind)], [50], Wishes(window_ms=window_ms))
    emg = np.random.default_rng(window_ms).normal(0, 40, (20, 3, recipe.window)).astype(np.float32).round()
    emg[:5, 1] = 0
    graph, features = feature_function(recipe, np.float32([40, 30, 20]))
    device = session_of(graph.model(graph.features, 3 * graph.kinds).SerializeToString())
    for layout in (emg, np.asfortranarray(emg)):
        np.testing.assert_allclose(features(layout), device.run(None, {"emg": emg})[0], atol=1e-5)
