"""Signals that can be read anywhere: each sample depends on its place alone, never on what was read before."""

import hashlib
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Key = tuple[object, ...]

#: The body's movement is computed at this rate, and interpolated to each sensor's own clock.
TICK_HZ = 100.0
_NOISE_BLOCK = 512


def generator(*key: object) -> np.random.Generator:
    """A random generator that is the same, on every run, for the same strings and integers."""
    digest = hashlib.blake2b("\0".join(map(str, key)).encode(errors="replace"), digest_size=16).digest()
    return np.random.default_rng(int.from_bytes(digest, "little"))


def white(key: Key, first: int, stop: int, channels: int) -> NDArray[np.float32]:
    """Rows `first` to `stop` of an endless table of unit normal noise."""
    blocks = [
        generator(*key, block).standard_normal((_NOISE_BLOCK, channels), dtype=np.float32)
        for block in range(first // _NOISE_BLOCK, (stop - 1) // _NOISE_BLOCK + 1)
    ]
    skip = first % _NOISE_BLOCK
    return np.concatenate(blocks)[skip : skip + stop - first]


class Wander:
    """Slow random signals of unit RMS: sums of sines with periods between `shortest` and `longest` seconds."""

    def __init__(self, rng: np.random.Generator, channels: int, shortest: float, longest: float) -> None:
        self._rates = 2 * np.pi / np.exp(rng.uniform(np.log(shortest), np.log(longest), (3, channels)))
        self._phases = rng.uniform(0, 2 * np.pi, (3, channels))

    def __call__(self, time: Floats) -> Floats:
        """(n, channels) at `time` (n,)."""
        a, b, c = np.sin(time[:, None] * self._rates[:, None] + self._phases[:, None])
        total: Floats = (a + b + c) * np.sqrt(2 / 3)
        return total


def ease(progress: Floats) -> Floats:
    """The minimum-jerk step: 0 up to `progress` 0, and 1 from 1 on."""
    u = np.clip(progress, 0.0, 1.0)
    return u * u * u * (10 + u * (6 * u - 15))


def spell(time: Floats, start: float, end: float, ramp: float) -> Floats:
    """Rises to 1 in the `ramp` seconds after `start`, and falls to 0 in those after `end`."""
    return ease((time - start) / ramp) - ease((time - end) / ramp)


def velocity(x: Floats) -> Floats:
    """The derivative of a signal at the ticks, without the two rows at each end."""
    return (8 * (x[3:-1] - x[1:-3]) - (x[4:] - x[:-4])) * (TICK_HZ / 12)


def acceleration(x: Floats) -> Floats:
    """The second derivative of a signal at the ticks, without the two rows at each end."""
    return (16 * (x[3:-1] + x[1:-3]) - (x[4:] + x[:-4]) - 30 * x[2:-2]) * (TICK_HZ**2 / 12)


def transform(matrix: Floats, vectors: Floats) -> Floats:
    """`matrix` (a, b) times each of `vectors` (n, b). Unlike BLAS, it rounds alike whatever n is."""
    total = vectors[:, :1] * matrix[:, 0]
    for column in range(1, matrix.shape[1]):
        total += vectors[:, column, None] * matrix[:, column]
    return total


class ReadAhead:
    """Rows of an endless table, rendered some way ahead so that small reads are cheap."""

    def __init__(self, render: Callable[[int, int], Floats], ahead: int, behind: int = 0) -> None:
        self._render, self._ahead, self._behind = render, ahead, behind
        self._held: tuple[int, Floats] = (0, np.empty((0, 0)))  # one value, so that threads see it whole

    def __call__(self, first: int, stop: int) -> Floats:
        """A view of rows `first` to `stop`, which the caller must not change."""
        start, rows = self._held
        end = start + len(rows)
        if not start <= first < stop <= end:
            if len(rows) and start <= first <= end:
                keep = max(start, first - self._behind)
                fresh = self._render(end, max(stop, end + self._ahead))
                start, rows = keep, np.concatenate([rows[keep - start :], fresh])
            else:
                start, rows = first, self._render(first, max(stop, first + self._ahead))
            self._held = (start, rows)
        return rows[first - start : stop - start]

    def at(self, time: Floats, columns: slice) -> Floats:
        """For a table with a row at each tick: `columns` at the rising `time` (n,), by cubic interpolation."""
        place = time * TICK_HZ
        tick = np.floor(place).astype(np.intp)
        rows = np.ascontiguousarray(self(int(tick[0]) - 1, int(tick[-1]) + 3)[:, columns])
        u, i = (place - tick)[:, None], tick - tick[0]
        outer, inner = u * (u - 1) / 6, (u + 1) * (u - 2) / 2
        result: Floats = rows.take(i, axis=0) * (outer * (2 - u))
        result += rows.take(i + 1, axis=0) * (inner * (u - 1))
        result -= rows.take(i + 2, axis=0) * (inner * u)
        result += rows.take(i + 3, axis=0) * (outer * (u + 1))
        return result
