"""Noraxon's CSV: one file for each channel or one for all, with or without two rows that describe the recording."""

from dataclasses import replace

from storage.readers import names
from storage.readers.model import Recording
from storage.readers.plain import Sheet, find_header
from storage.readers.text import Text


def read(text: Text) -> Recording | None:
    described = text.find(r"^\W*type\W.*begin_time.*frequency", within=5)
    if not described or (header := find_header(text)) is None:
        return None
    keys = map(str.lower, text.row(described[0]))
    facts = dict(zip(keys, text.row(described[0] + 1), strict=False))
    sheet = Sheet.at(text, header)
    signals = sheet.signals()
    if len(signals) == 1 and (unit := facts.get("units")):
        signals = [replace(signals[0], unit=names.unit(unit) or unit, emg=names.unit(unit) in names.UNITS["emg"])]
    elif any(signal.unit in names.UNITS["emg"] for signal in signals):
        signals = [replace(signal, emg=signal.unit in names.UNITS["emg"]) for signal in signals]
    tick = names.UNITS["time"].get(names.unit(facts.get("time_units", "s")) or "")
    return Recording("Noraxon", text.path, [sheet.track(signals, sheet.index("time"), tick_s=tick)])
