"""The times of a track's samples, from its stamps, its counter or its rate."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from storage.errors import StorageError
from storage.importing.evening import even_times
from storage.readers import names
from storage.readers.cells import DAY_US
from storage.readers.model import Block, Floats, Recording, Signal, Track

_LOOK_AHEAD = 20_000
_SLOWEST_HZ = 8.0
#: Seconds since 1970, from 1973 to 2100.
_EPOCH = (1e8, 4.1e9)


class UnevenError(Exception):
    """Stamps that began evenly did not stay so. Read the track again with `careful`."""


class Rows(NamedTuple):
    time: Floats
    values: Floats
    counter: Floats | None = None


@dataclass(frozen=True)
class Timing:
    """What the user says of a file's times."""

    rate_hz: float | None = None
    rate_option: str = "--imu-rate"
    unit: str | None = None
    careful: bool = False
    """Look at every stamp before trusting the first ones."""


class Timeline:
    """`rows` counts seconds from the first sample, which the file's own clock puts at `origin`."""

    def __init__(self, recording: Recording, track: Track, signals: Sequence[Signal], timing: Timing) -> None:
        self._recording, self._track, self._signals, self._path = recording, track, signals, recording.path
        self._line: tuple[Floats, Floats] | None = None
        self._drop_repeats = False
        head = self._head()
        self.sample: Floats = head.values
        self.first_count = None if head.counter is None else float(head.counter[0])
        # A Cyton with a Daisy counts in twos.
        counted = head.counter is not None and track.arrival and len(head.counter) > 2
        self._step = max(float(np.median(np.diff(np.asarray(head.counter)))), 1.0) if counted else 1.0
        self.clock = "counter" if head.stamps is None else "own"
        """Or `date` for seconds since 1970, or `day` for seconds since midnight."""
        if head.stamps is None:
            rate = track.rate_hz or timing.rate_hz
            if rate is None:
                raise StorageError(f"{self._path} has no times and states no rate. Give {timing.rate_option} HZ.")
            self.rate_hz, self._first, self._tick = rate, self.first_count or 0.0, 1 / rate
            self.wrap_s = track.counter_wrap / rate if track.counter_wrap else None
        else:
            self._first = float(head.stamps[0])
            self._tick = self._find_tick(head.stamps, timing.unit)
            self.wrap_s = track.stamp_wrap * self._tick if track.stamp_wrap else None
            if track.stamp_wrap == DAY_US:
                self.clock = "day"
            elif not track.stamp_wrap and _EPOCH[0] < self._first * self._tick < _EPOCH[1]:
                self.clock = "date"
            self.rate_hz = self._find_rate(head, timing)
        self.origin = self._first * self._tick
        if timing.rate_hz and abs(timing.rate_hz / self.rate_hz - 1) > 0.02:
            raise StorageError(
                f"{self._path} says that it runs at {self.rate_hz:g} Hz, not at {timing.rate_hz:g}. "
                f"Leave out {timing.rate_option}, or check the file."
            )

    def _note(self, text: str) -> None:
        if (text := f"{self._path.name}: {text}") not in self._recording.notes:
            self._recording.notes.append(text)

    def _blocks(self) -> Iterator[Block]:
        """The track's blocks, with stamps and counters that do not wrap, and without rows that were sent twice."""
        track, before, done = self._track, None, 0
        for block in track.read(self._signals):
            if not len(block.values):
                continue
            keys = []
            for place, wrap in ((1, track.stamp_wrap), (2, track.counter_wrap)):
                key, earlier = block[place], before and before[place]
                if key is not None and not np.isfinite(key).all():
                    number = done + int(np.argmin(np.isfinite(key))) + 1
                    raise StorageError(
                        f"{self._path}: sample {number} has no time or counter. Correct or delete its row."
                    )
                if key is not None and wrap:
                    steps = np.diff(key, prepend=key[0] if earlier is None else earlier[-1] % wrap)
                    # A one-byte counter only ever rises; a longer one that falls a little has truly gone back.
                    turns = np.cumsum(steps < (0 if wrap <= 256 else -wrap / 2))
                    key = key + wrap * (turns + (0 if earlier is None else earlier[-1] // wrap))
                keys.append(key)
            block, done = Block(block.values, *keys), done + len(block.values)
            if block.counter is not None or self._drop_repeats:
                again = _repeats(block, before)
                before = block
                if again.any():
                    self._note("rows that only repeat the row before were left out.")
                    block = Block(*(None if part is None else part[~again] for part in block))  # type: ignore[arg-type]
            else:
                before = block
            if len(block.values):
                yield block

    def _head(self) -> Block:
        blocks, rows = [], 0
        for block in self._blocks():
            blocks.append(block)
            rows += len(block.values)
            if rows >= min(_LOOK_AHEAD, 2_000_000 // len(self._signals)):
                break
        if not blocks:
            raise StorageError(f"{self._path} holds no samples of {self._signals[0].name}. Export it again.")
        return Block(*(None if parts[0] is None else np.concatenate(parts) for parts in zip(*blocks, strict=True)))  # type: ignore[arg-type]

    def _find_tick(self, stamps: Floats, unit: str | None) -> float:
        if self._track.tick_s or unit:
            return self._track.tick_s or names.UNITS["time"][str(unit)]
        for name, tick in names.UNITS["time"].items():
            if tick <= 1 and 10 * _EPOCH[0] < stamps[0] * tick < _EPOCH[1]:
                if tick < 1:
                    self._note(f"its times are taken for {name} since 1970; --time-unit says otherwise.")
                return tick
        lag = max(1, len(stamps) // 10)
        step = float(np.median(stamps[lag:] - stamps[:-lag])) / lag if len(stamps) > 1 else 0.0
        if step > 1 / _SLOWEST_HZ:
            raise StorageError(
                f"{self._path}: its time rises by {step:g} a row and has no unit. In seconds that is only "
                f"{1 / step:g} Hz. Give --time-unit s, ms, us or ns."
            )
        return 1.0

    def _seconds(self, stamps: Floats) -> Floats:
        """Rounded, so that the same times give the same bits in any unit."""
        return np.round((stamps - self._first) * self._tick, 6 if self.clock == "date" else 9)

    def _find_rate(self, head: Block, timing: Timing) -> float:
        assert head.stamps is not None
        stated = self._track.rate_hz
        if len(head.stamps) < 2:
            if not (rate := stated or timing.rate_hz):
                raise StorageError(f"{self._path} holds only one sample: it may be truncated. Copy it again.")
            return rate
        same = np.diff(head.stamps) == 0
        self._drop_repeats = bool(same.any() and same.mean() < 0.3 and (_repeats(head, None)[1:] == same).all())
        steps = np.diff(self._seconds(head.stamps))[~(same & self._drop_repeats)]
        period = _even_period(steps)
        rate = self._survey(stated) if period is None or timing.careful else 1 / period
        if stated and abs(rate / stated - 1) > 0.02:
            self._note(f"it states {stated:g} Hz, but its times give {rate:.6g} Hz. The times are used.")
        elif stated:
            return stated
        return float(round(rate)) if abs(rate - round(rate)) < 1e-4 * rate else round(rate, 4)

    def _numbered(self) -> Iterator[tuple[Floats, Block]]:
        """Each block with its samples' numbers from 0, which skip what the counter says is lost."""
        done, before = 0, -1.0
        for block in self._blocks():
            index = done + np.arange(len(block.values), dtype=np.float64)
            if block.counter is not None:
                index = (block.counter - (self.first_count or 0.0)) / self._step
                if (block.stamps is None or self._track.arrival) and (
                    wrong := np.diff(index, prepend=before) <= 0
                ).any():
                    raise StorageError(
                        f"{self._path}: its counter goes back or stands still at sample {done + wrong.argmax() + 1}. "
                        "If it holds two recordings, split it there."
                    )
            done, before = done + len(index), index[-1]
            yield index, block

    def _survey(self, stated: float | None) -> float:
        """Read every stamp, and lay an even line through them."""
        numbers, stamps, before, last, done = [], [], -np.inf, 0.0, 0
        for index, block in self._numbered():
            assert block.stamps is not None
            seconds = self._seconds(block.stamps)
            steps = np.diff(seconds, prepend=before)
            if (wrong := steps < (-1.0 if self._track.arrival else 0.0)).any():
                at = int(wrong.argmax())
                raise StorageError(
                    f"{self._path}: its time goes back by {-steps[at]:g} s at sample {done + at + 1}. Correct that "
                    "row; if the file holds two recordings, split it there."
                )
            numbers.append(index[steps != 0])
            stamps.append(seconds[steps != 0])
            before, last, done = seconds[-1], index[-1], done + len(index)
        index, seconds = np.concatenate(numbers), np.concatenate(stamps)
        del numbers, stamps
        if len(index) < 2:
            raise StorageError(f"{self._path}: all its times are the same. Export it with more decimals.")
        knots, times, rate = even_times(index, seconds, last, stated, self._track.arrival)
        self._first += times[0] / self._tick if self.clock != "own" or self._track.arrival else 0.0
        self._line = knots, times - times[0]
        self._note(f"its time stamps repeat or are uneven, so the samples were spaced evenly, at {rate:.6g} Hz.")
        return rate

    def rows(self) -> Iterator[Rows]:
        before = None
        for index, block in self._numbered():
            if block.stamps is None:
                time = index / self.rate_hz
            elif self._line:
                time = np.round(np.interp(index, *self._line), 9)
            else:
                time = self._seconds(block.stamps)
                if (np.diff(time, prepend=-np.inf if before is None else before) * self.rate_hz < 0.25).any():
                    raise UnevenError
            before = time[-1]
            yield Rows(time, block.values, block.counter if self._track.counter_wrap else None)


def _repeats(block: Block, before: Block | None) -> NDArray[np.bool_]:
    """The rows that have the counter, or else the stamp, and the values of the row before."""
    place = 1 if block.counter is None else 2
    key = np.asarray(block[place])
    again: NDArray[np.bool_] = np.diff(key, prepend=np.asarray(before[place])[-1] if before else np.nan) == 0
    for row in np.flatnonzero(again):
        earlier = block.values[row - 1] if row or not before else before.values[-1]
        again[row] = np.array_equal(block.values[row], earlier, equal_nan=True)
    return again


def _even_period(steps: Floats) -> float | None:
    """The period of steps that are about one period, with a few gaps. None for any others."""
    usual = float(np.median(steps)) if len(steps) else 0.0
    if not usual > 0 or steps.min() < 0.6 * usual:
        return None
    single = steps < 1.4 * usual
    # Times rounded to a little under a period step by two now and then, evenly; losses do not come evenly.
    doubles = np.diff(np.flatnonzero(~single))
    rounded = len(doubles) > 8 and np.ptp(doubles) <= 1 and steps.max() < 2.1 * usual
    scattered = np.mean(np.abs(steps / usual - np.rint(steps / usual)) > 0.3) > 0.02
    return None if rounded or scattered else float(steps[single].mean())
