"""From IMU streams to frames: each sensor's orientation by VQF, and all sensors on one even grid of times."""

import math
from collections.abc import Iterable, Mapping
from itertools import pairwise

import numpy as np
import vqf

from ik_core import SEGMENTS
from ik_core.quaternion import about, product
from labeller import _native
from labeller.values import Chunks, Floats, LabelError, Stream

#: The fields of a frame's last axis, as `Reading` in native/sensor.hpp describes them.
QUAT, ACC, GYR, MAG, NORTH = slice(0, 4), slice(4, 7), slice(7, 10), slice(10, 13), slice(13, 16)
LOST, FLAGS = 20, 21

_GROUPS = {"acc": "xyz", "gyr": "xyz", "mag": "xyz", "quat": "wxyz"}
#: rad/s at which each segment typically turns: what a gap is taken to have hidden.
_PACE = (0.15, 0.6, 1.0, 1.2)
#: VQF takes any steady turn below its thresholds for bias, and a trunk's sway is slow. These are stricter than its own.
_VQF = {"restThGyr": 1.0, "restThAcc": 0.3, "biasClip": 3.0}
#: Offline, a block of this many seconds is filtered with a margin on either side.
_BLOCK_S, _MARGIN_S = 90, 30


def groups(stream: Stream) -> set[str]:
    """The groups of channels that `stream` has in full: acc, gyr, mag, quat."""
    return {group for group, axes in _GROUPS.items() if all(f"{group}_{axis}" in stream.channels for axis in axes)}


def imus(streams: Iterable[Stream]) -> dict[str, Stream]:
    """The streams that can give a segment's orientation, by segment, from the trunk outwards."""
    usable = {s.name: s for s in streams if groups(s) >= {"acc", "gyr"} or "quat" in groups(s)}
    return {segment: usable[f"imu.{segment}"] for segment in SEGMENTS if f"imu.{segment}" in usable}


class Framer:
    """Gives `time` (n,) and `frames` (n, 4, fields). A left arm's sensors are mirrored into a right arm's."""

    def __init__(
        self, sensors: Mapping[str, Stream], side: str, biases: Mapping[str, Floats], offline: bool = False
    ) -> None:
        for stream in sensors.values():
            if not 10 <= stream.rate_hz < math.inf:
                raise LabelError(
                    f"{stream.name} runs at {stream.rate_hz:g} Hz, too slowly to follow an arm. "
                    "Check that its time is in seconds, and record at 50 Hz or more."
                )
        self.rate_hz = float(round(max(stream.rate_hz for stream in sensors.values())))
        self._aligner = _native.Aligner(self.rate_hz)
        self._filters: dict[str, tuple[int, _Causal | _Blocks]] = {}
        for segment, stream in sensors.items():
            index, present = SEGMENTS.index(segment), groups(stream)
            columns = [
                stream.channels.index(f"{group}_{axis}") if group in present else -1
                for group, axes in _GROUPS.items()
                for axis in axes
            ]
            self._aligner.add(index, columns, stream.rate_hz, side == "left", _PACE[index])
            bias = biases.get(segment, np.zeros(3))
            self._filters[stream.name] = index, (_Blocks if offline else _Causal)(stream.rate_hz, bias)

    def push(self, chunks: Chunks, silent: Mapping[str, float] | None = None) -> tuple[Floats, Floats]:
        """Take more samples, and give the frames that they complete."""
        aligner = self._aligner
        for name, (index, orient) in self._filters.items():
            if name in chunks:
                gyr, acc, restarts = aligner.screen(index, *chunks[name])
                for piece, (start, end) in enumerate(pairwise([0, *restarts, len(gyr)])):
                    if piece and (rest := orient.restart()):
                        aligner.settle(index, *rest)
                    if end > start and (done := orient.push(gyr[start:end], acc[start:end])):
                        aligner.settle(index, *done)
            if silent and name in silent:
                if orient.ends_at(silent[name] - aligner.newest(index)) and (rest := orient.restart()):
                    aligner.settle(index, *rest)
                aligner.promise_silence(index, silent[name])
        return aligner.pull(False)

    def finish(self) -> tuple[Floats, Floats]:
        """Give the frames that are left."""
        for index, orient in self._filters.values():
            if rest := orient.restart():
                self._aligner.settle(index, *rest)
        return self._aligner.pull(True)


class _Causal:
    """VQF as samples arrive. Gives orientations (n, 4) and the biases (n, 3) that it took off."""

    def __init__(self, rate_hz: float, bias: Floats) -> None:
        self._filter = vqf.VQF(1 / rate_hz, **_VQF)
        self._filter.setBiasEstimate(np.array(bias, dtype=np.float64))

    def push(self, gyr: Floats, acc: Floats) -> tuple[Floats, Floats] | None:
        result = self._filter.updateBatch(gyr, acc)
        return result["quat6D"], result["bias"]

    def ends_at(self, silence_s: float) -> bool:
        return False

    def restart(self) -> tuple[Floats, Floats] | None:
        bias, sigma = self._filter.getBiasEstimate()
        self._filter.resetState()
        self._filter.setBiasEstimate(bias, sigma)
        return None


class _Blocks:
    """VQF forwards and backwards, in overlapping blocks that are turned to meet."""

    def __init__(self, rate_hz: float, bias: Floats) -> None:
        self._period, self._bias = 1 / rate_hz, bias
        self._block, self._margin = round(_BLOCK_S * rate_hz), round(_MARGIN_S * rate_hz)
        self._samples: list[Floats] = []
        self._held = 0
        self._given = 0  # how many of those held are the margin before the block
        self._last = np.zeros(4)

    def push(self, gyr: Floats, acc: Floats) -> tuple[Floats, Floats] | None:
        self._samples.append(np.hstack([gyr - self._bias, acc]))
        self._held += len(gyr)
        blocks = []
        while self._held >= self._given + self._block + self._margin:
            samples, end = np.concatenate(self._samples), self._given + self._block
            blocks.append(self._filter(samples[: end + self._margin], end))
            self._samples = [samples[end - self._margin :]]
            self._held, self._given = len(self._samples[0]), self._margin
        return (np.vstack([b[0] for b in blocks]), np.vstack([b[1] for b in blocks])) if blocks else None

    def ends_at(self, silence_s: float) -> bool:
        """Whether a silence is so long that the next sample is sure to start a new filter."""
        return silence_s > 1

    def restart(self) -> tuple[Floats, Floats] | None:
        rest = self._filter(np.concatenate(self._samples), self._held) if self._held > self._given else None
        self._samples, self._held, self._given = [], 0, 0
        return rest

    def _filter(self, samples: Floats, end: int) -> tuple[Floats, Floats]:
        result = vqf.offlineVQF(samples[:, :3].copy(), samples[:, 3:].copy(), None, self._period, _VQF)
        quats = result["quat6D"][:end]
        if self._given:
            w, _, _, z = product(self._last, quats[self._given - 1] * (1, -1, -1, -1))
            quats = product(about((0, 0, 1), 2 * math.atan2(z, w)), quats)
        self._last = quats[-1]
        return quats[self._given :], result["bias"][self._given : end] + self._bias
