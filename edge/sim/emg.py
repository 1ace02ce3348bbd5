"""Surface EMG: noise with a muscle's spectrum, as strong as the muscle is active, through a 24-bit amplifier."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from edge.sim.imu import knock
from edge.sim.muscles import ANATOMY
from edge.sim.rig import SimRig
from edge.sim.script import Fault
from edge.sim.signals import Floats, Key, generator, white
from edge.sim.subject import MUSCLES, Subject

RAIL = 2**23 - 1
#: µV a count: a 4.5 V reference at a gain of 24.
SCALE = 4.5e6 / 24 / RAIL

_FULL_EFFORT_UV, _NOISE_UV, _HUM_UV, _TAP_UV = 700.0, 2.0, 1.0, 4000.0
_CROSSTALK = 0.1
_HOP = 512


class Emg:
    """The electrodes and their amplifier."""

    def __init__(self, subject: Subject, rig: SimRig, wearing: Key, take: Key) -> None:
        self.channels = tuple(rig.montage)
        self._take, self._mains = take, rig.mains_hz
        muscles, count = list(rig.montage.values()), rig.emg_channels
        self._muscle = np.array([MUSCLES.index(muscle) for muscle in muscles])
        self._segments = np.array([ANATOMY[muscle][0] for muscle in muscles])
        # A neighbour without an electrode of its own is not heard.
        neighbour = np.arange(count) - self._muscle + [MUSCLES.index(ANATOMY[muscle][1]) for muscle in muscles]
        self._neighbour, self._crosstalk = neighbour % count, _CROSSTALK * (neighbour < count)

        skin, placing = generator("skin", subject.name), generator("electrodes", *wearing)
        gain = skin.normal(0, 0.15) + skin.normal(0, 0.2, 64) + placing.normal(0, 0.07, 64)
        self._gain = _FULL_EFFORT_UV * np.exp(gain[:count])
        self._hum = _HUM_UV * placing.uniform(0.3, 1.5, 64)[:count]

        # The spectrum of Shwedyk, Balasubramanian & Scott (1977), with corners that differ between sites.
        f = np.fft.rfftfreq(2 * _HOP, 1 / rig.emg_rate)
        f = f[f < min(600.0, rig.emg_rate / 2)]
        low, high = (skin.uniform(0.85, 1.15, (64, 1))[:count] * corner for corner in (55.0, 120.0))
        shape = f / np.sqrt(f**2 + low**2) / (f**2 + high**2)
        self._shape = (shape * _HOP / np.linalg.norm(shape, axis=1, keepdims=True)).astype(np.float32)
        self._window = np.sin(np.pi * (np.arange(2 * _HOP) + 0.5) / (2 * _HOP)).astype(np.float32)
        self._frame = lru_cache(maxsize=4)(self._make_frame)

    def _make_frame(self, index: int) -> NDArray[np.float32]:
        """Unit noise (2 hops, channels) under a window whose square sums to one with its neighbours'."""
        parts = generator("carrier", *self._take, index).standard_normal((*self._shape.shape, 2), dtype=np.float32)
        frame = np.fft.irfft(parts.view(np.complex64)[..., 0] * self._shape, 2 * _HOP) * self._window
        return np.ascontiguousarray(frame.T, dtype=np.float32)

    def measure(self, first: int, time: Floats, activation: Floats, faults: list[Fault]) -> Floats:
        """Counts (n, channels) from sample `first` on, taken at `time` (n,) of `activation` (n, 16).

        A frozen channel is left to the caller, who can look up its last sample.
        """
        stop = first + len(time)
        hops = range(first // _HOP, (stop - 1) // _HOP + 1)
        carrier = np.concatenate([self._frame(hop)[_HOP:] + self._frame(hop + 1)[:_HOP] for hop in hops])
        volts = activation.take(self._muscle, axis=1) * self._gain * carrier[first % _HOP :][: len(time)]
        volts += volts.take(self._neighbour, axis=1) * self._crosstalk
        volts += _NOISE_UV * white((*self._take, "emg"), first, stop, len(self.channels))
        phase = 2 * np.pi * self._mains * time
        mains = np.sin(phase) + 0.2 * np.sin(3 * phase + 1.0)
        volts += mains[:, None] * self._hum
        for fault in faults:
            if fault.kind == "tap":  # felt all over the arm, and most on the segment that is struck
                reach = np.where(self._segments == fault.target, 1.0, 0.25) * _TAP_UV * fault.amount / 40
                volts += knock(time - fault.start)[:, None] * reach
        for fault in faults:
            if fault.target in self.channels:
                on, channel = (time >= fault.start) & (time < fault.end), self.channels.index(fault.target)
                if fault.kind == "hum":
                    volts[on, channel] += fault.amount * mains[on]
                elif fault.kind in ("flat", "railed"):
                    volts[on, channel] = 0.0 if fault.kind == "flat" else np.copysign(1e9, fault.amount)
        return np.clip(np.rint(volts / SCALE), -RAIL - 1, RAIL)
