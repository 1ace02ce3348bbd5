"""Even sample times from stamps that are repeated, rounded, or those of a packet's arrival."""

from itertools import pairwise

import numpy as np

from storage.readers.model import Floats

_KNOT_S = 60.0


def even_times(
    index: Floats, stamps: Floats, last: float, rate_hz: float | None, arrival: bool
) -> tuple[Floats, Floats, float]:
    """A broken line from sample number to seconds, as its knots; and the rate.

    `index` numbers the samples that bring a new stamp, `stamps` are theirs in seconds, and `last` numbers the last
    sample. A lasting rise of the stamps over the line is a gap. Arrivals are never early, so for them the line is
    laid under the stamps; for others it goes through them.
    """
    lag = max(1, min(len(index) // 8, 200))
    period = float(np.median((stamps[lag:] - stamps[:-lag]) / (index[lag:] - index[:-lag])))
    if not period > 0:
        period = float(np.ptp(stamps) / np.ptp(index))
    edges = [0, len(index)]
    for _ in range(2):
        edges = [0, *_gaps(index, stamps, period), len(index)]
        runs = [(index[a:b] - index[a:b].mean(), stamps[a:b] - stamps[a:b].mean()) for a, b in pairwise(edges)]
        if (spread := sum(x @ x for x, _ in runs)) and (slope := sum(x @ y for x, y in runs) / spread) > 0:
            period = float(slope)
            doubt = 5 * np.sqrt(sum(np.sum((y - period * x) ** 2) for x, y in runs) / len(index) / spread)
            doubt += 0.005 * period * (np.ptp(stamps) < 30)
            if rate_hz and abs(period - 1 / rate_hz) < doubt:  # too short a file to know better than its header
                period = 1 / rate_hz
    numbers: list[float] = []
    times: list[float] = []
    for a, b in pairwise(edges):
        pieces = np.array_split(np.arange(a, b), min(b - a, max(1, round((stamps[b - 1] - stamps[a]) / _KNOT_S))))
        offsets = [_offset(index[piece], stamps[piece], period, arrival, last) for piece in pieces]
        knots = np.array(
            [index[a], *(index[piece].mean() for piece in pieces), index[b] - 1 if b < len(index) else last]
        )
        line = knots * period + np.array([offsets[0], *offsets, offsets[-1]])
        numbers += knots.tolist()
        times += (line + (max(0.0, times[-1] + period - line[0]) if times else 0.0)).tolist()
    return np.array(numbers), np.maximum.accumulate(times), 1 / period


def _offset(index: Floats, stamps: Floats, period: float, arrival: bool, last: float) -> float:
    if not arrival or len(index) < 2:
        return float(np.mean(stamps - index * period))
    return float(np.quantile(stamps[:-1] - (index[1:] - 1) * period, 0.02))  # a batch arrives after its last sample


def _gaps(index: Floats, stamps: Floats, period: float) -> list[int]:
    """The places where the lower envelope of the delays steps up and stays there."""
    delay = stamps - index * period
    width = int(np.clip(len(index) / (np.ptp(index) * period), 4, max(4, len(index) // 6)))  # about a second
    lowest = np.concatenate([np.full(width, np.inf), delay, np.full(width, np.inf)])
    reach = 1
    while 2 * reach <= width:
        lowest[:-reach] = np.minimum(lowest[:-reach], lowest[reach:])
        reach *= 2
    rise = lowest[width + 1 : width + len(delay)] - lowest[width + 1 - reach : width + len(delay) - reach]
    usual = float(np.quantile(np.abs(rise), 0.5))
    # Near the end the envelope has few samples, so it is high by chance as much as the delays scatter.
    scatter = float(np.quantile(np.abs(np.diff(delay)), 0.99))
    limit = np.full(len(rise), max(0.75 * period, 8 * usual))
    limit[-reach:] += scatter
    found: list[int] = []
    over = np.flatnonzero(rise > limit)
    for group in np.split(over, np.flatnonzero(np.diff(over) > 1) + 1):
        if len(group):
            found.append(int(group[np.argmax(rise[group] + np.diff(delay)[group])]) + 1)
    return found
