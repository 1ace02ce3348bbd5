"""APDM Opal's CSV: `Sensor/Quantity/Axis` titles, or the three header rows of "format 7"."""

from dataclasses import replace

from storage.readers import names
from storage.readers.model import Recording, Signal
from storage.readers.plain import Sheet
from storage.readers.text import Table, Text

_UNITS = {"acc": "m/s2", "gyr": "rad/s", "mag": "uT"}


def read(text: Text) -> Recording | None:
    if found := text.find(r"^\W*Format=7", within=10):
        return _format_7(text, found[0])
    if not (found := text.find(r"^\W*Time\W.*/Acceleration/X")):
        return None
    sheet = Sheet.at(text, found[0])
    signals = [replace(signal, emg=False) for signal in sheet.signals()]
    return Recording("APDM", text.path, [sheet.track(signals, 0, rate_hz=text.stated("Sample Rate:"))])


def _format_7(text: Text, top: int) -> Recording:
    labels, quantities, axes = (text.row(top + step) for step in range(3))
    starts = [index for index, quantity in enumerate(quantities) if quantity.lower() == "accelerometer"]
    signals = []
    for start, end in zip(starts, [*starts[1:], len(axes)], strict=False):
        sensor, quantity = next(filter(None, reversed(labels[start:end])), str(start)), ""
        for index in range(start, min(end, len(axes))):
            quantity = "".join(quantities[index : index + 1]) or quantity
            if role := names.role(f"{quantity} {axes[index]}"):
                unit = _UNITS.get(role.split("_")[0])
                signals.append(Signal(f"{sensor}/{quantity}/{axes[index]}", index, unit, role, sensor))
    sheet = Sheet(Table(text, top + 3, max(len(axes), 1)), ["Time (us)"])
    return Recording("APDM", text.path, [sheet.track(signals, 0)])
