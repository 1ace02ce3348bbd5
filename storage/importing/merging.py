"""Several tracks as one stream, by time."""

from collections.abc import Iterator, Sequence

import numpy as np

from storage.importing.timeline import Rows
from storage.readers.model import Floats

#: The interpolating kernel reaches this many samples to each side.
_REACH = 8


def side_by_side(sources: Sequence[Iterator[Rows]], widths: Sequence[int], rate_hz: float) -> Iterator[Rows]:
    """Tracks of one rate. Samples under half a period apart share a row, and a track without one there is NaN."""
    if len(sources) == 1:
        yield from sources[0]
        return
    held = [Rows(np.empty(0), np.empty((0, width))) for width in widths]
    ended, near = [False] * len(sources), 0.45 / rate_hz
    while not all(ended):
        ends = [
            np.inf if over else rows.time[-1] if len(rows.time) else -np.inf
            for rows, over in zip(held, ended, strict=True)
        ]
        slowest = int(np.argmin(ends))
        if more := next(sources[slowest], None):
            held[slowest] = Rows(*(np.concatenate([held[slowest][i], more[i]]) for i in (0, 1)))
        ended[slowest], ends[slowest] = not more, more.time[-1] if more else np.inf
        times = np.sort(np.concatenate([rows.time for rows in held]))
        starts = times[np.diff(times, prepend=-np.inf) > near]
        whole = int(np.searchsorted(starts, min(ends) - 2 * near))
        if not whole:
            continue
        values, column = np.full((whole, sum(widths)), np.nan), 0
        for index, rows in enumerate(held):
            places = np.searchsorted(starts, rows.time, side="right") - 1
            cut = int(np.searchsorted(places, whole))
            if (np.diff(places[:cut]) == 0).any():
                raise ValueError("the tracks' samples do not fall together")
            values[places[:cut], column : column + widths[index]] = rows.values[:cut]
            held[index], column = Rows(rows.time[cut:], rows.values[cut:]), column + widths[index]
        yield Rows(starts[:whole], values)


class Follower:
    """A track of another rate, read at the times of the main one."""

    def __init__(self, source: Iterator[Rows], width: int, rate_hz: float) -> None:
        self._source, self._period = source, 1 / rate_hz
        self._time, self._values = np.empty(0), np.empty((0, width))

    def _hold(self, time: Floats) -> None:
        """All its samples in that span, and `_REACH` more on each side."""
        while (len(self._time) <= _REACH or self._time[-_REACH - 1] < time[-1]) and (rows := next(self._source, None)):
            kept = slice(max(int(np.searchsorted(self._time, time[0])) - _REACH - 1, 0), None)
            self._time = np.concatenate([self._time[kept], rows.time])
            self._values = np.concatenate([self._values[kept], rows.values])

    def between(self, time: Floats) -> Floats:
        """Its values by a Lanczos kernel, and NaN where that would reach over a gap or an end."""
        self._hold(time)
        before, last = np.searchsorted(self._time, time, side="right") - 1, len(self._time) - 1
        span = self._time[np.minimum(before + _REACH, last)] - self._time[np.clip(before + 1 - _REACH, 0, last)]
        sound = (before >= _REACH - 1) & (before + _REACH <= last) & (span < (2 * _REACH - 0.5) * self._period)
        before, found = before[sound], np.full((len(time), self._values.shape[1]), np.nan)
        part = (time[sound] - self._time[before]) / (self._time[before + 1] - self._time[before])
        weights = {
            k: (np.sinc(k - part) * np.sinc((k - part) / _REACH))[:, None] for k in range(1 - _REACH, _REACH + 1)
        }
        found[sound] = sum(self._values[before + k] * own for k, own in weights.items()) / sum(weights.values())
        return found

    def nearest(self, time: Floats) -> Floats:
        """Its nearest samples, and NaN where it has none within a period."""
        self._hold(time)
        nearest = np.searchsorted((self._time[1:] + self._time[:-1]) / 2, time)
        return np.where(np.abs(self._time[nearest] - time)[:, None] <= self._period, self._values[nearest], np.nan)
