"""Labels and cues at the EMG's times."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from storage import ANGLES, Event, Labels
from storage.schema import SWING
from storage.writer import GAP_PERIODS
from training_export.quality import Floats


def target_names(points: Sequence[str] = ()) -> list[str]:
    return [*ANGLES, *SWING, *(f"{point}_{axis}" for point in points for axis in "xyz")]


def wrap(degrees: Floats) -> Floats:
    return degrees - 360 * np.round(degrees / 360)


class LabelTrack:
    """Reads labels forwards, as far as it is asked. An angle whose deviation is over `max_sd` counts as invalid."""

    def __init__(
        self, chunks: Iterable[Labels], rate_hz: float, max_sd: float | None = None, points: Sequence[str] = ()
    ):
        self._chunks, self._longest, self._max_sd, self._points = iter(chunks), GAP_PERIODS / rate_hz, max_sd, points
        self._time, self._values = np.array([-np.inf]), np.full((len(target_names(points)), 1), np.nan)

    def _columns(self, labels: Labels) -> Floats:
        angles, swing = labels.angles, labels.swing
        if self._max_sd is not None:
            # The swing errs along itself as `shoulder_elv` does, and across by `elv_angle`'s error times its length.
            across = labels.sd[:, 0] * np.radians(np.hypot(*swing.T))
            swing = np.where(np.fmax(labels.sd[:, 1], across)[:, None] > self._max_sd, np.nan, swing)
            angles = np.where(labels.sd > self._max_sd, np.nan, angles)
        return np.hstack([angles, swing, *(labels.positions[point] for point in self._points)]).T

    def at(self, time: Floats) -> NDArray[np.float32]:
        """(targets, n) at rising times, none before the last call's first. Angles go the short way round."""
        while self._time[-1] < time[-1]:
            kept = slice(max(int(np.searchsorted(self._time, time[0])) - 1, 0), None)
            labels = next(self._chunks, None)
            more = self._columns(labels) if labels is not None else self._values[:, :1] * np.nan
            self._time = np.concatenate([self._time[kept], [np.inf] if labels is None else labels.time])
            self._values = np.concatenate([self._values[:, kept], more], axis=1)
        low, high = np.searchsorted(self._time, time[[0, -1]])
        near = slice(max(low - 1, 0), high + 1)
        times, values = self._time[near], self._values[:, near]
        spans, steps = np.diff(times), np.diff(values, axis=1)
        steps[: len(ANGLES)] = wrap(steps[: len(ANGLES)])
        steps[:, spans > self._longest] = np.nan
        before = np.clip(np.searchsorted(times, time) - 1, 0, len(spans) - 1)
        with np.errstate(invalid="ignore"):
            share = (time - times[before]) / spans[before]
        result = values[:, before].astype(np.float32) + share.astype(np.float32) * steps[:, before].astype(np.float32)
        for side in (0, 1):  # a time that has a label of its own needs no neighbour
            own = np.flatnonzero(np.abs(time - times[before + side]) < 1e-7)
            result[:, own] = values[:, before[own] + side]
        for row in np.flatnonzero((np.abs(np.diff(values[: len(ANGLES)], axis=1)) > 180).any(axis=1)):
            result[row] = wrap(result[row])
        return result  # type: ignore[no-any-return]


class Cues:
    """What the subject had been asked to do, at any time."""

    def __init__(self, events: Iterable[Event]) -> None:
        changes: dict[float, str] = {-np.inf: ""}
        for cue in (event for event in events if event.kind == "cue"):
            changes = {time: text for time, text in changes.items() if time < cue.time} | {cue.time: cue.text}
            changes |= {cue.time + cue.duration: ""} if cue.duration else {}
        self.starts, self.texts = np.array(list(changes)), list(changes.values())

    def at(self, time: Floats) -> list[str]:
        return [self.texts[index] for index in np.searchsorted(self.starts, time, side="right") - 1]
