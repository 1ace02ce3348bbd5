"""Faults of EMG channels. Export, the report and the live verdicts all find them here, with numpy alone."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from storage.manifest import StreamInfo

Floats = NDArray[np.float64]

#: Each fault and its remedy. The first four make the samples useless.
REMEDIES = {
    "missing": "Check the device's link.",
    "flat": "Check that its electrode is on and its lead is plugged in, and that the EMG's unit is right.",
    "railed": "Press its electrode on or replace it, check the reference, or lower the gain.",
    "frozen": "Its amplifier repeats one value: check the sensor's battery and link, and restart it.",
    "hum": "Clean the skin, check the reference electrode, and move away from mains cables.",
    "repeated": "The device or its export repeats rows: check the link, and that the rate is the device's own.",
}
FAULTS = tuple(REMEDIES)
USELESS = FAULTS[:4]


@dataclass(frozen=True)
class Limits:
    """What tells a dead channel, for one stream."""

    rails: Floats
    held: int
    """A value that stays this many samples is stuck."""
    step: float
    """The largest change, in µV, that counts as none. Skin alone gives far more noise."""

    @classmethod
    def of(cls, emg: StreamInfo) -> "Limits":
        rails = np.array([0.99 * emg.limits.get(channel, np.inf) for channel in emg.channels])
        raw = emg.signal != "envelope"
        return cls(rails, max(12, round((0.05 if raw else 0.5) * emg.rate_hz)), 0.03 * raw)


def dead(values: Floats, limits: Limits) -> tuple[NDArray[np.uint8] | None, int]:
    """For `values` (n, channels): 0 where a sample is sound, else 1 + its place in `FAULTS`; None if all are sound.

    Also how many samples at the end may yet turn out to be stuck.
    """
    same = np.abs(values[1:] - values[:-1]) <= limits.step
    peak, codes = np.maximum(-values.min(), values.max()), None
    if not (peak < limits.rails.min() or (np.abs(values) < limits.rails).all()):
        codes = np.where(np.isfinite(values), 3 * (np.abs(values) >= limits.rails), 1).astype(np.uint8)
    tail = same[: -limits.held : -1]
    trailing = np.where(
        tail.all(axis=0), len(tail) * (len(tail) < limits.held - 1), tail.argmin(axis=0) if len(tail) else 0
    )
    # A stuck run fills at least one of the half-length blocks, which is quick to rule out.
    half = (limits.held - 1) // 2
    blocks = same[: len(same) // half * half].reshape(-1, half, values.shape[1])
    suspects = np.flatnonzero(blocks[:, :: max(half // 4, 1)].all(axis=1).any(axis=0))
    for channel in suspects[blocks[:, :, suspects].all(axis=1).any(axis=0)]:
        edges = np.flatnonzero(np.diff(same[:, channel], prepend=False, append=False)).reshape(-1, 2)
        for first, last in edges[edges[:, 1] - edges[:, 0] >= limits.held - 1]:
            codes = np.zeros(values.shape, np.uint8) if codes is None else codes
            level = abs(values[last, channel])
            railed = level >= limits.rails[channel] or (np.isinf(limits.rails[channel]) and level > 2000)
            codes[first : last + 1, channel] = 3 if railed else 2 if level < 0.5 else 4
    return codes, int(trailing.max()) + 1


@dataclass(frozen=True)
class Look:
    """About a second of each channel."""

    faults: list[str | None]
    rms: Floats
    hz: Floats
    power: Floats
    """(frequencies, channels) in µV²/Hz."""


def look(values: NDArray[Any], emg: StreamInfo, mains_hz: float | None = None) -> Look:
    """Judge a gapless block (n, channels) in µV. A fault must hold for a tenth of it."""
    values = np.asarray(values, np.float64)
    codes = dead(values, Limits.of(emg))[0]
    known = np.where(np.isfinite(values), values, 0.0)
    centred = (known - known.mean(axis=0)).astype(np.float32)
    taper = np.hanning(len(values) + 2)[1:-1, None].astype(np.float32)
    hz = np.fft.rfftfreq(len(values), 1 / emg.rate_hz).astype(np.float64)
    power = np.abs(np.fft.rfft(centred * taper, axis=0)) ** 2 * (2 / emg.rate_hz / np.sum(taper**2))
    raw, width = emg.signal != "envelope", emg.rate_hz / len(values)
    rms = np.sqrt(power[hz >= 15].sum(axis=0) * width if raw else np.mean(known**2, axis=0))
    faults: list[str | None] = [None] * values.shape[1]
    if raw and np.mean((values[1:] == values[:-1]).all(axis=1)) > 0.2 and values.shape[1] > 1:
        faults = ["repeated"] * len(faults)
    for mains in [mains_hz] if mains_hz else [50.0, 60.0]:
        line = np.abs(hz - mains) <= 1.5 * width + 0.3
        beside = ~line & (np.abs(hz - mains) < 25)
        if raw and line.any() and beside.sum() >= 6:
            hum = power[line].sum(axis=0) * width
            loud = (
                (power[line].max(axis=0) > 40 * np.median(power[beside], axis=0)) & (hum > 0.4 * rms**2) & (hum > 100)
            )
            faults = ["hum" if found else fault for fault, found in zip(faults, loud, strict=True)]
    for channel in np.flatnonzero((codes > 0).mean(axis=0) >= 0.1) if codes is not None else ():
        assert codes is not None
        faults[channel] = FAULTS[np.bincount(codes[:, channel])[1:].argmax()]
    return Look(faults, rms.astype(np.float64), hz, power.astype(np.float64))


def name_fault(channel: str, fault: str, extent: str = "") -> str:
    what = {"hum": "has mains hum", "repeated": "has repeated rows"}.get(fault, f"is {fault}")
    return f"EMG channel {channel} {what}{extent}. {REMEDIES[fault]}"
