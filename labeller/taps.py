"""The offset between EMG and IMUs, from taps that both felt."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from labeller.values import Floats, LabelError

_BLOCK_S, _APART_S, _BEFORE_S = 10.0, 0.2, 0.1
_KEPT = 40


class Jolts:
    """Collects the sharpest jolts of one stream. `channels` are an IMU's, or None for EMG."""

    def __init__(self, channels: Sequence[str] | None, rate_hz: float) -> None:
        self.rate_hz = rate_hz
        self._columns: slice | list[int] = slice(None)
        self._quats = channels is not None and "acc_x" not in channels
        if channels is not None:
            self._columns = [
                i for i, name in enumerate(channels) if name.startswith("quat_" if self._quats else "acc_")
            ]
        self._held: list[tuple[Floats, Floats]] = []
        self._found: list[tuple[float, float]] = []

    def push(self, time: Floats, values: Floats) -> None:
        self._held.append((time, np.abs(values[:, self._columns]) if self._quats else values[:, self._columns]))
        if sum(len(time) for time, _ in self._held) > _BLOCK_S * self.rate_hz:
            self._scan()

    def _scan(self) -> None:
        time, values = map(np.concatenate, zip(*self._held, strict=True))
        before, apart = max(round(_BEFORE_S * self.rate_hz), 3), max(round(_APART_S * self.rate_hz), 2)
        self._held = [(time[-3 * apart :], values[-3 * apart :])]
        change = np.nan_to_num(np.abs(np.diff(values, n=1 + self._quats, axis=0))).sum(axis=1)
        if len(change) <= before + apart or not change.any():
            return
        sums = np.concatenate([[0], np.cumsum(change)])
        usual = (sums[before:-1] - sums[: -before - 1]) / before + np.mean(change) / 4
        sharpness, at = change[before:] / usual, 0
        for start in np.flatnonzero(sharpness[:-apart] > 4):
            if start >= at:
                rise = change[before + start :][:apart]
                onset = float(time[before + start + 1 + self._quats + np.argmax(rise > 0.3 * rise.max())])
                if not any(abs(onset - other) < _APART_S for _, other in self._found[-5:]):
                    self._found.append((float(rise.max() / usual[start]), onset))
                at = int(start) + apart

    def strongest(self) -> list[tuple[float, float]]:
        """(strength, time), strongest first."""
        if self._held:
            self._scan()
        return sorted(self._found, reverse=True)[:_KEPT]


@dataclass(frozen=True)
class Match:
    offset_s: float
    """What must be added to the EMG's times."""
    taps: int
    spread_s: float
    confidence: float
    """From 0, where another offset fits as well, to 1."""


def match(emg: Jolts, imus: Sequence[Jolts]) -> Match:
    """The offset at which most jolts of the EMG fall on those of one IMU."""
    ours, candidates = np.array(emg.strongest()).reshape(-1, 2), []
    for imu in imus:
        theirs = np.array(imu.strongest()).reshape(-1, 2)
        near = 0.004 + 1.5 / imu.rate_hz + (0.06 if emg.rate_hz < 400 else 0)  # an envelope smears a tap
        offsets = (theirs[:, 1, None] - ours[:, 1]).ravel()
        weights = np.log(np.minimum(theirs[:, 0, None], ours[:, 0]) / 3).ravel()
        for offset in offsets:
            if (hits := np.abs(offsets - offset) < near).sum() >= 2:
                own = offsets[hits]
                candidates.append(
                    (float(weights[hits].sum()), float(np.median(own) - 0.5 / imu.rate_hz), len(own), float(own.std()))
                )
    score, offset, taps, spread = max(candidates, default=(0.0, 0.0, 0, 0.0))
    if taps < 3:
        raise LabelError(
            "The EMG and the IMUs do not share three sharp taps. Tap a sensor next to an electrode four or five "
            "times, unevenly, with the arm at rest; or give the offset yourself."
        )
    rival = max(
        (other for other, elsewhere, *_ in candidates if abs(elsewhere - offset) > _APART_S / 2), default=score / taps
    )
    if (confidence := 1 - rival / score) < 0.2:
        raise LabelError(
            f"The taps fit an offset of {offset:.3f} s, but another about as well. Tap unevenly, or give the offset."
        )
    return Match(offset, taps, max(spread, 0.5 / max(imu.rate_hz for imu in imus)), confidence)
