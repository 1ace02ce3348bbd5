"""What a stream's values say of themselves: zero-filled spans, envelopes, and likely mistakes of unit."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from storage.manifest import Span
from storage.readers.model import Floats

_SHORTEST_S, _FEWEST = 0.02, 8


class ZeroRuns:
    """Finds where a recorder wrote zeros for want of data: in all channels, or with `singly` in any one."""

    def __init__(self, channels: Sequence[str], rate_hz: float, singly: bool) -> None:
        self._least = max(_FEWEST, round(_SHORTEST_S * rate_hz))
        self._channels = list(channels) if singly and len(channels) > 1 else [""]
        self._open: dict[int, tuple[float, float, int]] = {}
        self._found: dict[tuple[float, float], list[str]] = {}

    def add(self, time: Floats, values: Floats) -> None:
        zero = values == 0
        if len(self._channels) == 1:
            zero = zero.all(axis=1, keepdims=True)
        for channel in {*np.flatnonzero(zero.any(axis=0)).tolist(), *self._open}:
            edges = np.flatnonzero(np.diff(zero[:, channel], prepend=False, append=False)).reshape(-1, 2)
            if not zero[0, channel]:
                self._close(channel)
            matter = (edges[:, 1] - edges[:, 0] >= self._least) | (edges[:, 0] == 0) | (edges[:, 1] == len(time))
            for first, stop in edges[matter]:
                start, _, count = self._open.get(channel, (float(time[first]), 0.0, 0))
                self._open[channel] = start, float(time[stop - 1]), count + stop - first
                if stop < len(time):
                    self._close(channel)

    def _close(self, channel: int) -> None:
        start, end, count = self._open.pop(channel, (0.0, 0.0, 0))
        if count >= self._least:
            self._found.setdefault((start, end), []).append(self._channels[channel])

    def spans(self) -> list[Span]:
        for channel in list(self._open):
            self._close(channel)
        return [
            Span(start=start, end=end, reason="zero-filled", channels=sorted(hit) * (len(hit) < len(self._channels)))
            for (start, end), hit in sorted(self._found.items())
        ]


def _live(values: Floats) -> list[Floats]:
    """Each channel's values that are neither missing nor zero, if it has a few."""
    return [kept for channel in values.T if len(kept := channel[np.isfinite(channel) & (channel != 0)]) > 3]


def emg_signal(values: Floats, rate_hz: float) -> Literal["raw", "envelope"]:
    """An envelope is not negative and comes near zero. Raw EMG swings about zero, or rides on an offset."""
    votes = []
    for channel in _live(values):
        low, middle, high = np.quantile(channel, [0.02, 0.5, 0.99])
        smooth = np.diff(channel).std() < 0.3 * channel.std()
        votes.append(low > -0.02 * high and (rate_hz < 200 or low < (0.6 * high if smooth else 0.1 * middle)))
    return "envelope" if 2 * sum(votes) > len(votes) else "raw"


def emg_doubt(values: Floats) -> str | None:
    """Skin gives at least a microvolt of noise, and no muscle a tenth of a volt."""
    size = max((float(max(channel.std(), np.abs(channel).mean() / 10)) for channel in _live(values)), default=10.0)
    if size < 0.5:
        return f"the EMG is only {size:.2g} µV, a likely unit mistake: it may be in {'V' if size < 5e-4 else 'mV'}"
    return f"the EMG is {size:.2g} µV, a likely unit mistake" if size > 1e5 else None


def imu_doubts(channels: Sequence[str], values: Floats) -> list[str]:
    def sizes(group: str) -> Floats:
        norms: Floats = np.linalg.norm(values[:, [c.startswith(f"{group}_") for c in channels]], axis=1)
        return norms[norms > 0]

    doubts = []
    if len(acc := sizes("acc")) and not 6 < (size := np.median(acc)) < 20:
        likely = ": it may be in g" * bool(0.6 < size < 2)
        doubts.append(
            f"the acceleration is about {size:.3g} m/s², not 9.8, a likely unit mistake{likely}. See --acc-unit"
        )
    if len(gyr := sizes("gyr")) and (size := np.quantile(gyr, 0.95)) > 20:
        doubts.append(f"it turns at {size:.0f} rad/s, a likely unit mistake: it may be in deg/s. See --gyr-unit")
    return doubts
