"""The preprocessing, stated once: a dataset and every model trained on it carry the same `Recipe`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from storage.documents import Record
from storage.manifest import StreamInfo
from training_export.errors import DatasetError

#: Two rates that differ by less than this share are one rate, kept by two clocks.
SAME_RATE = 2e-3
REFERENCE_UNIT = "reference"


class Recipe(Record):
    channels: list[str]
    signal: Literal["raw", "envelope"]
    unit: str = "µV"
    """Of the windows: µV, or `reference` for multiples of each muscle's reference contraction."""
    source_rates_hz: list[float]
    rate_hz: float
    band_hz: tuple[float, float] | None
    notch_hz: list[float]
    settle_s: float
    """What is dropped after each start of the filters."""
    window_ms: float
    stride_ms: float
    lead_ms: float
    """How long after a sample its label is taken."""

    @property
    def window(self) -> int:
        """In samples, as is `stride`."""
        return round(self.window_ms * self.rate_hz / 1000)

    @property
    def stride(self) -> int:
        return round(self.stride_ms * self.rate_hz / 1000)

    def describe(self) -> str:
        band = f"band-pass {self.band_hz[0]:g} to {self.band_hz[1]:g} Hz" if self.band_hz else "no band-pass"
        notch = f"notch at {', '.join(f'{hz:g}' for hz in self.notch_hz)} Hz" if self.notch_hz else "no notch"
        return (
            f"{len(self.channels)} channels of {self.signal} EMG in {self.unit} at {self.rate_hz:g} Hz, "
            f"{band}, {notch}; "
            f"windows of {self.window_ms:g} ms every {self.stride_ms:g} ms; labels {self.lead_ms:g} ms ahead"
        )

    def refuse_mismatch(self, emg: StreamInfo, what: str, resample: bool = False) -> None:
        """Fail unless `emg`, the stream of `what`, is like those that this was made for."""
        if emg.channels != self.channels:
            order = "are in another order" if sorted(emg.channels) == sorted(self.channels) else "differ"
            raise DatasetError(
                f"The EMG channels of {what} {order}: it has {', '.join(emg.channels)}, and the model takes "
                f"{', '.join(self.channels)}. Record with the same montage, or train on this one."
            )
        if emg.signal != self.signal or set(emg.units) - {"µV", "uV"}:
            raise DatasetError(
                f"The EMG of {what} is {emg.signal} in the unit {emg.units[0]}, and the model takes {self.signal} EMG "
                "in µV. Import it that way, or train on this kind."
            )
        known = any(abs(emg.rate_hz / rate - 1) < SAME_RATE for rate in (*self.source_rates_hz, self.rate_hz))
        if not known and not (resample and emg.rate_hz > self.rate_hz):
            rates = " or ".join(f"{rate:g}" for rate in self.source_rates_hz)
            remedy = "or give --resample" if emg.rate_hz > self.rate_hz else "or train at this one"
            raise DatasetError(
                f"The EMG rate of {what} is {emg.rate_hz:g} Hz, and the model was trained on {rates} Hz. "
                f"Record at that rate, {remedy}."
            )


@dataclass(frozen=True)
class Wishes:
    """What the user asked for. None leaves a setting to its default; an empty sequence turns a filter off."""

    rate_hz: float | None = None
    band_hz: Sequence[float] | None = None
    notch_hz: Sequence[float] | None = None
    window_ms: float | None = None
    stride_ms: float | None = None
    lead_ms: float = 0.0
    by_reference: bool = False


def choose(streams: Sequence[StreamInfo], mains_hz: Sequence[float | None], wishes: Wishes) -> Recipe:
    """The recipe for EMG streams of the same channels, each with the mains frequency where it was recorded."""
    rates, raw = sorted({stream.rate_hz for stream in streams}), streams[0].signal != "envelope"
    rate = rates[0] if wishes.rate_hz is None else wishes.rate_hz
    if not 1 <= rate <= 4 * rates[-1]:
        raise DatasetError(f"--rate {rate:g} does not suit EMG of {rates[-1]:g} Hz. Give 1 to {4 * rates[-1]:g}.")
    highest = min(rate, rates[0]) / 2
    band, notch = wishes.band_hz, wishes.notch_hz
    if band is None:
        band = (min(20.0, 0.2 * highest), min(450.0, round(0.9 * highest, 1))) if raw else ()
    if notch is None:  # where the mains is not known, either may be there
        mains = sorted({hz for known in mains_hz for hz in ([known] if known else [50.0, 60.0])})
        notch = [hz for hz in mains if raw and hz < 0.95 * highest]
    if band and not (len(band) == 2 and 0 < band[0] < band[1] < highest):
        raise DatasetError(f"--band must be LOW:HIGH, above 0 and below half the rate, which is {highest:g} Hz.")
    if not all(0 < hz < highest for hz in notch):
        raise DatasetError(f"--notch must be above 0 and below half the rate, which is {highest:g} Hz.")
    window = max(200.0, 2000 / rate) if wishes.window_ms is None else wishes.window_ms
    stride = min(max(50.0, 1000 / rate), window) if wishes.stride_ms is None else wishes.stride_ms
    for option, value, least in (("--window-ms", window, 1500 / rate), ("--stride-ms", stride, 501 / rate)):
        if not least <= value <= 60_000:
            raise DatasetError(f"{option} {value:g} cannot be cut at {rate:g} Hz. Give {math.ceil(least)} to 60000.")
    if not abs(wishes.lead_ms) <= 5000:
        raise DatasetError(f"--lead-ms {wishes.lead_ms:g} is too far from the EMG. Give -5000 to 5000.")
    return Recipe(
        channels=streams[0].channels,
        signal="raw" if raw else "envelope",
        unit=REFERENCE_UNIT if wishes.by_reference else "µV",
        source_rates_hz=rates,
        rate_hz=rate,
        band_hz=(band[0], band[1]) if band else None,
        notch_hz=list(notch),
        settle_s=max(0.1, 2 / band[0]) if band else 0.1 * bool(notch),
        window_ms=window,
        stride_ms=stride,
        lead_ms=wishes.lead_ms,
    )
