import numpy as np
from numpy.typing import NDArray

def filter(sos: NDArray[np.float64], state: NDArray[np.float64], values: NDArray[np.float64], /) -> None:
    """Filter `values` (n, channels) in place through SciPy's `sos`, carrying `state` (sections, 2, channels)."""

def window_sums(emg: NDArray[np.float32], out: NDArray[np.float64], /) -> None:
    """Of windows (n, channels, samples), into (n, 4, channels): Σ|x|, Σ|Δx|, zero crossings and slope changes."""
