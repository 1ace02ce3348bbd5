"""Raw chunks to filtered runs and windows. Export and inference share this, and chunking never shows in the result."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from storage import Chunk
from storage.manifest import StreamInfo
from storage.writer import GAP_PERIODS
from training_export import _native, quality
from training_export.quality import Floats
from training_export.recipe import SAME_RATE, Recipe

#: The resampler's kernel reaches this many samples to each side.
_REACH = 8


@dataclass(frozen=True)
class Piece:
    """Consecutive samples of a run: a gapless stretch in which the same channels are sound."""

    run: int
    since: float
    """The time of the run's first raw sample. Nothing earlier has a say in its values."""
    first: int
    """The number of its first sample within the run."""
    time: Floats
    emg: NDArray[np.float32]
    """(channels, n). A channel that is not `sound` is zero."""
    sound: NDArray[np.bool_]


def _sections(recipe: Recipe, rate_hz: float) -> Floats:
    sections = [np.empty((0, 6))]
    slower = recipe.rate_hz < rate_hz * (1 - SAME_RATE)
    if recipe.band_hz or recipe.notch_hz or slower:
        from scipy import signal

        if recipe.band_hz:
            sections.append(signal.butter(4, recipe.band_hz, "bandpass", fs=rate_hz, output="sos"))
        sections += [np.hstack(signal.iirnotch(hz, 15, fs=rate_hz))[None] for hz in recipe.notch_hz]
        if slower:  # against aliasing; one that rings would make an envelope negative
            sharp = signal.cheby2(
                10,
                60,
                0.55 * recipe.rate_hz if recipe.rate_hz < 0.9 * rate_hz else 0.49 * rate_hz,
                fs=rate_hz,
                output="sos",
            )
            gentle = signal.bessel(4, 0.2 * recipe.rate_hz, fs=rate_hz, output="sos", norm="mag")
            sections.append(sharp if recipe.signal == "raw" else gentle)
    return np.concatenate(sections)


class Conditioner:
    """`cuts` are spans of seconds to leave out, and `gains` multiply the channels."""

    def __init__(
        self, recipe: Recipe, emg: StreamInfo, cuts: Sequence[tuple[float, float]] = (), gains: Floats | None = None
    ) -> None:
        self.faults: Counter[tuple[str, str]] = Counter()
        """Samples that were masked, by channel and fault."""
        self._recipe, self._cuts, self._gains = recipe, cuts, gains
        self._limits, self._period = quality.Limits.of(emg), 1 / emg.rate_hz
        self._sos = _sections(recipe, emg.rate_hz)
        self._ratio = emg.rate_hz / recipe.rate_hz if abs(emg.rate_hz / recipe.rate_hz - 1) > SAME_RATE else None
        self._settle = round(recipe.settle_s * recipe.rate_hz)
        self._time, self._values = np.empty(0), np.empty((0, len(emg.channels)))
        self._passed = 0  # how many of those held have been passed on already
        self._run, self._last, self._sound = -1, -np.inf, np.zeros(len(emg.channels), bool)

    def push(self, time: Floats, values: Floats, last: bool = False) -> Iterator[Piece]:
        """Samples that may be the start of a stuck run are held back until that is known: mostly one."""
        time, values = np.concatenate([self._time, time]), np.concatenate([self._values, values])
        if not len(time):
            return
        codes, waiting = quality.dead(values, self._limits)
        start, stop = self._passed, max(len(time) - waiting * (not last), self._passed)
        kept = max(stop - self._limits.held, 0)
        self._time, self._values, self._passed = time[kept:], values[kept:], stop - kept
        if stop == start:
            return
        time, values = time[start:stop], values[start:stop]
        breaks = np.diff(time, prepend=self._last) > GAP_PERIODS * self._period
        sound = np.broadcast_to(True, values.shape)
        if codes is not None:
            codes = codes[start:stop]
            sound = codes == 0
            for channel in np.flatnonzero(~sound.all(axis=0)):
                for code, count in enumerate(np.bincount(codes[:, channel])[1:]):
                    self.faults[self._recipe.channels[channel], quality.FAULTS[code]] += int(count)
        for begin, end in self._cuts:
            if begin <= time[-1] and end > time[0]:
                sound = sound & ((time < begin) | (time >= end))[:, None]
        if sound.strides[0]:
            breaks[1:] |= (sound[1:] != sound[:-1]).any(axis=1)
        breaks[0] |= (sound[0] != self._sound).any()
        self._last, self._sound = time[-1], sound[-1].copy()
        for a, b in pairwise([0, *(np.flatnonzero(breaks[1:]) + 1), len(time)]):
            if sound[a].any() and (piece := self._filter(time[a:b], values[a:b], sound[a].copy(), bool(breaks[a]))):
                yield piece

    def _filter(self, time: Floats, values: Floats, sound: NDArray[np.bool_], fresh: bool) -> Piece | None:
        emg = values.T if sound.all() else np.where(sound, values, 0.0).T
        if fresh:
            self._run, self._since, self._made, self._taken = self._run + 1, float(time[0]), 0, 0
            # The filters start as if the first value had always been there, so an electrode's offset makes no step.
            self._level, self._state = emg[:, :1].copy(), np.zeros((len(self._sos), 2, len(emg)))
            self._behind = np.full(_REACH, time[0]), np.repeat(self._level * (not self._recipe.band_hz), _REACH, axis=1)
        if len(self._sos):
            emg = np.subtract(emg, self._level, order="F")
            _native.filter(self._sos, self._state, emg.T)
            emg = emg if self._recipe.band_hz else emg + self._level
        if self._ratio:
            time, emg = self._resample(time, emg, self._ratio)
        if self._gains is not None:
            emg = emg * self._gains[:, None]
        skip, first = max(self._settle - self._made, 0), max(self._made - self._settle, 0)
        self._made += len(time)
        if skip >= len(time):
            return None
        return Piece(self._run, self._since, first, time[skip:], emg[:, skip:].astype(np.float32, order="C"), sound)

    def _resample(self, time: Floats, emg: Floats, ratio: float) -> tuple[Floats, Floats]:
        """By a Lanczos kernel, at every `ratio` samples from the run's start."""
        start = self._taken - len(self._behind[0])
        self._taken += len(time)
        time, emg = np.concatenate([self._behind[0], time]), np.concatenate([self._behind[1], emg], axis=1)
        self._behind = time[-2 * _REACH :], emg[:, -2 * _REACH :]
        places = np.arange(self._made, self._taken / ratio + 1) * ratio
        places = places[places < self._taken - _REACH]
        whole, part = np.floor(places).astype(np.intp) - start, places % 1
        if not part.any():
            return time[whole], emg[:, whole]
        result, total = np.zeros((len(emg), len(whole))), np.zeros(len(whole))
        for offset in range(1 - _REACH, _REACH + 1):
            weight = np.where(part == 0, offset == 0, np.sinc(offset - part) * np.sinc((offset - part) / _REACH))
            result += emg[:, whole + offset] * weight
            total += weight
        return time[whole] + part * (time[whole + 1] - time[whole]), result / total

    def pieces(self, chunks: Iterable[Chunk]) -> Iterator[Piece]:
        for chunk in chunks:
            yield from self.push(*chunk)
        yield from self.push(self._time[:0], self._values[:0], last=True)


@dataclass(frozen=True)
class Windows:
    """Consecutive windows of one run."""

    piece: Piece
    """What they were cut from."""
    starts: NDArray[np.intp]
    """Where each begins in it."""
    emg: NDArray[np.float32]
    """(n, channels, window), a view."""

    @property
    def ends(self) -> NDArray[np.intp]:
        """Where each one's last sample is."""
        result: NDArray[np.intp] = self.starts + self.emg.shape[2] - 1
        return result


def windows(pieces: Iterable[Piece], window: int, stride: int) -> Iterator[Windows]:
    """Windows start at whole strides from their run's start, wherever the pieces were cut."""
    held = None
    for piece in pieces:
        if held and (held.run, held.first + len(held.time)) == (piece.run, piece.first):
            time, emg = np.concatenate([held.time, piece.time]), np.concatenate([held.emg, piece.emg], axis=1)
            piece = Piece(piece.run, piece.since, held.first, time, emg, piece.sound)
        starts = np.arange(-piece.first % stride, len(piece.time) - window + 1, stride)
        if len(starts):
            views = np.lib.stride_tricks.sliding_window_view(piece.emg, window, axis=1)
            yield Windows(piece, starts, views[:, starts[0] :: stride].swapaxes(0, 1))
        used = min(int(starts[-1]) + stride if len(starts) else -piece.first % stride, len(piece.time))
        held = Piece(piece.run, piece.since, piece.first + used, piece.time[used:], piece.emg[:, used:], piece.sound)
