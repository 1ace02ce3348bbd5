"""A device's sample clock, fitted to the gateway's from its counter and the arrival times.

A sample can arrive late but never early, so the clock is a line laid under the arrivals. Samples whose delay is
unusual are held back for up to a second. If the delay returns, that was a stall or a wild stamp. If it stays, it is a
loss that the counter hid by wrapping, or a new start.
"""

from collections import deque
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from labeller.values import Floats

_Whole = NDArray[np.int64]
_WINDOW_S, _BUCKET_S = 120.0, 0.25
_UNUSUAL_S, _DECIDE_S = 0.025, 1.0
#: Times stay open to revision for this long, so that each is fitted from both sides. A revision is eased in.
_OPEN_S, _EASE_S = 45.0, 5.0


class Segment(NamedTuple):
    """From received sample number `sample` on, time is `time + (number - sample) * period`. `lost` came just before."""

    sample: int
    time: float
    period: float
    lost: int = 0


class _Packet(NamedTuple):
    steps: _Whole
    """From each sample's predecessor, in periods. 0 where the counter says nothing."""
    arrival: Floats


class ClockFit:
    """`modulus` is where the counter wraps and `step` how far it moves for a sample. `counted` is False without one."""

    def __init__(
        self, rate_hz: float, modulus: int | None = None, step: int = 1, counted: bool = True, latency_s: float = 0.0
    ) -> None:
        self.period, self.lost, self.settled = 1 / rate_hz, 0, 0
        self.newest = -np.inf
        """The time of the last settled sample."""
        self._nominal, self._modulus, self._step, self._counted, self._latency = (
            1 / rate_hz,
            modulus,
            step,
            counted,
            latency_s,
        )
        self._unusual = _UNUSUAL_S + self._nominal
        self._counter: int | None = None
        self._held: list[_Packet] = []
        self._ahead, self._sure = 0, True  # the held samples' steps in all, and whether the counter gave each
        self._fresh = True
        self._arrived = self._fitted = self._began = -np.inf
        self._index = -1  # of the last settled sample, counting the lost
        self._origin = 0.0  # the line's time at index 0
        self._lows: deque[tuple[int, float]] = deque()
        self._closed: list[Segment] = []
        #: (sample, index, lost) of the first sample that may still be revised, and of each later one after a loss.
        self._marks: list[tuple[int, int, int]] = []
        self._anchor = -np.inf  # the time that the first mark must keep
        self._pinned = False  # exactly, or at least

    def reconnected(self) -> None:
        """The next counter bears no relation to the last."""
        self._counter = None

    def push(self, counter: _Whole, arrival: Floats) -> Floats:
        """Take samples, and give the times of all that are now settled, in order.

        Later fits may move these a little.
        """
        first, last = int(counter[0]), int(counter[-1])
        if self._step == 1 and first - 1 == self._counter == last - len(counter):  # the usual case, in few calls
            steps, total = np.ones(len(counter), np.int64), len(counter)
        else:
            steps = np.diff(counter, prepend=self._counter or 0)
            steps = (steps - 1) % self._modulus + 1 if self._modulus else np.maximum(steps, 0)
            steps = -(-steps // self._step)
            steps[0] *= self._counter is not None
            total = 0
        self._counter, arrival = last, arrival - self._latency if self._latency else arrival
        if total and not self._held and 0 <= arrival[-1] - self._line(self._index + total) < self._unusual:
            return self._settle(_Packet(steps, arrival), True, np.arange(self._index + 1, self._index + total + 1))
        times = self._take(_Packet(steps, arrival))
        return times[0] if len(times) == 1 else np.concatenate([np.empty(0), *times])

    def flush(self) -> Floats:
        """Settle what is held, on the evidence so far."""
        times = []
        while self._held:
            times += self._decide(early=True)
        return np.concatenate([np.empty(0), *times])

    def _line(self, index: float) -> float:
        return self._origin + index * self.period

    def _take(self, packet: _Packet) -> list[Floats]:
        now = float(packet.arrival[-1])
        if not self._marks:
            packet.steps[:] = np.maximum(packet.steps, 1)
            self._start(now - (self._index + int(packet.steps.sum())) * self.period, 0)
            self._began = now
        self._ahead = (self._ahead if self._held else 0) + int(packet.steps.sum())
        self._sure = (self._sure or not self._held) and bool(packet.steps.all())
        self._held.append(packet)
        delay = now - self._line(self._index + self._ahead)
        # At first the line may rest on a late packet, so anything earlier is believed.
        young = now - self._began < _DECIDE_S and self._ahead == sum(len(held.steps) for held in self._held)
        if self._sure and delay < self._unusual and (delay > -self._unusual or young):
            self._origin += min(delay, 0.0)
            held, self._held = self._held, []
            return [self._settle(each, each is packet) for each in held]
        return self._decide() if len(self._held) > 2 and now - self._held[1].arrival[-1] > _DECIDE_S else []

    def _decide(self, early: bool = False) -> list[Floats]:
        """Explain the delay of the held samples. It has lasted, unless the decision is `early`."""
        held, self._held = self._held, []
        steps, arrival = (np.concatenate(part) for part in zip(*held, strict=True))
        ends = np.cumsum([len(packet.steps) for packet in held]) - 1
        # The break is where the counter jumped, or else where the arrivals paused.
        odd = np.flatnonzero(steps[: ends[0] + 1] != 1 if steps.all() else steps == 0)
        at = int(odd[0]) if len(odd) else int(np.diff(arrival, prepend=self._arrived)[: ends[0] + 1].argmax())
        times = [self._settle(_Packet(steps[:at], arrival[:at]), False)] if at else []
        steps, arrival, ends = steps[at:], arrival[at:], ends[ends >= at] - at
        told, steps[0] = int(steps[0]), max(steps[0], 1)
        delays = (arrival - self._origin - (self._index + np.cumsum(steps)) * self.period)[ends]
        same = np.minimum.accumulate(steps)[ends] > 0  # up to the next break
        shift = float(delays[same].min() if same.any() else delays[0])
        turn = self._modulus // self._step if self._counted and self._modulus and told else 0
        turns = round(shift / self.period / turn) if turn else 0
        if turns > 0 and abs(shift - turns * turn * self.period) < self._unusual + 0.001 * shift:
            steps[0] += turns * turn
        elif not (early and self._counted and told == 1 and shift > 0):  # that is far likelier a stall than a start
            lost = max(round(shift / self.period) + int(steps[0]) - 1, 0) if told != 1 or not self._counted else 0
            self._start(self._origin + shift + (int(steps[0]) - 1 - lost) * self.period, lost)
            steps[0] = lost + 1
        first, *others = map(_Packet, np.split(steps, ends[:-1] + 1), np.split(arrival, ends[:-1] + 1))
        first.steps[:] = np.maximum(first.steps, 1)
        return [*times, self._settle(first, False), *(time for packet in others for time in self._take(packet))]

    def _start(self, origin: float, lost: int) -> None:
        """Lay a new line from the next sample on."""
        if self._marks:
            last = (closed := self._open())[-1]
            self._closed += closed
            self._anchor = last.time + (self.settled - last.sample) * last.period
        self._origin, self._pinned, self._fresh = origin, False, True
        self._marks = [(self.settled, self._index + lost + 1, lost)]
        self._lows.clear()

    def _settle(self, packet: _Packet, timely: bool, index: _Whole | None = None) -> Floats:
        """Only a `timely` packet has a say in the line."""
        index = self._index + np.cumsum(packet.steps) if index is None else index
        last, now = int(index[-1]), float(packet.arrival[-1])
        if last - self._index > len(index):
            self.lost += last - self._index - len(index)
            for place in np.flatnonzero(packet.steps > 1):
                if self.settled + place > self._marks[-1][0]:
                    self._marks.append((self.settled + int(place), int(index[place]), int(packet.steps[place]) - 1))
        if timely:
            low = self._lows[-1] if self._lows else None
            if low is None or int(last * self._nominal / _BUCKET_S) != int(low[0] * self._nominal / _BUCKET_S):
                self._lows.append((last, now))
            elif now - low[1] < (last - low[0]) * self.period:
                self._lows[-1] = last, now
            if now - self._fitted > (1 if len(self._lows) > 20 else _BUCKET_S):
                self._fit()
                self._fitted = now
        # What is handed out cannot step, so it closes on the line by a fifth of a period with each sample.
        behind = self.newest - self._line(self._index)
        if self._fresh and behind < 0:
            behind = 0.0
        time = self._origin + index * self.period
        if abs(behind) > 0.2 * self.period:
            time += np.copysign(np.maximum(abs(behind) - 0.2 * self.period * (index - self._index), 0), behind)
        self._index, self._arrived, self.newest, self._fresh = last, now, float(time[-1]), False
        self.settled += len(index)
        return time

    def _fit(self) -> None:
        """The line under all recent arrivals that is nearest to them: an edge of their lower hull."""
        lows = self._lows
        while (lows[-1][0] - lows[0][0]) * self.period > _WINDOW_S:
            lows.popleft()
        hull: list[tuple[int, float]] = []
        for x, y in lows:
            while len(hull) > 1 and (hull[-1][1] - hull[-2][1]) * (x - hull[-2][0]) >= (y - hull[-2][1]) * (
                hull[-1][0] - hull[-2][0]
            ):
                hull.pop()
            hull.append((x, y))
        if len(lows) > 2:
            middle, span = (lows[0][0] + lows[-1][0]) / 2, lows[-1][0] - lows[0][0]
            (x0, y0), (x1, y1) = next(pair for pair in pairwise(hull) if pair[1][0] >= middle)
            slope = (y1 - y0) / (x1 - x0)
            # Over a short span a crystal's error is less than the arrivals' scatter, and only a large one is real.
            if span * self.period > 20 or abs(slope - self.period) * span > max(0.008, self.period):
                self.period = float(np.clip(slope, 0.25 * self._nominal, 1.3 * self._nominal))
        self._origin = min(y - x * self.period for x, y in hull)

    def _open(self) -> list[Segment]:
        """The segments that may still be revised."""
        start = self._marks[0][1]
        miss = self._anchor - self._line(start)
        miss = miss if self._pinned else max(miss, 0.0)
        length = round(max(_EASE_S, 5 * abs(miss)) / self.period)
        marks = list(self._marks)
        if miss and start + length <= self._index:
            sample, index, _ = max(mark for mark in marks if mark[1] <= start + length)
            following = min((mark[0] for mark in marks if mark[0] > sample), default=self.settled)
            if index < start + length and sample + start + length - index < following:
                marks = sorted([*marks, (sample + start + length - index, start + length, 0)])
        return [
            Segment(
                sample,
                self._line(index) + miss * max(1 - (index - start) / length, 0),
                self.period - miss / length * (index < start + length),
                lost,
            )
            for sample, index, lost in marks
        ]

    def segments(self) -> list[Segment]:
        """What is new since the last call. Each replaces what earlier ones said of its sample and all later ones."""
        if not self._marks:
            return []
        found, self._closed = self._closed + (now := self._open()), []
        target = self._index - round(_OPEN_S / self.period)
        if (target - self._marks[0][1]) * self.period > 2 * _EASE_S:
            kept = [mark for mark in self._marks if mark[1] > target]
            sample, index, _ = self._marks[-len(kept) - 1]
            number = min(sample + target - index, (kept[0][0] if kept else self.settled) - 1)
            if number > sample:
                own = max(segment for segment in now if segment.sample <= number)
                self._anchor, self._pinned = own.time + (number - own.sample) * own.period, True
                self._marks = [(number, index + number - sample, 0), *kept]
        return found
