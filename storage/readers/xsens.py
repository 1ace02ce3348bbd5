"""Movella DOT's CSV files and Xsens MT Manager's text files, which name their columns alike and differ in units."""

from dataclasses import replace

from storage.readers import cells, names
from storage.readers.model import Recording
from storage.readers.plain import Sheet
from storage.readers.text import Text

_UNITS = {"acc": "m/s2", "mag": "a.u.", "euler": "deg"}


def read(text: Text) -> Recording | None:
    found = text.find(r"^(?!//).*\b(packet[_ ]?counter|sample[_ ]?time[_ ]?fine)\b")
    if not found and text.find(r"^\W*//.*(MT Manager|Update Rate|Filter Profile)"):
        found = text.find(r"^(?!\W*//)")
    if not found:
        return None
    sheet = Sheet.at(text, found[0])
    if any(map(names.is_time, sheet.titles)) and not text.find(r"^\W*//|fine"):
        return None  # plain CSV that happens to have a counter
    time, counter = sheet.index("sampletimefine"), sheet.index("packetcounter", "counter")
    dot = _is_dot(sheet, time)
    units = _UNITS | {"gyr": "deg/s" if dot else "rad/s"}
    signals = [
        replace(signal, unit=signal.unit or units.get((signal.role or "").split("_")[0]), emg=False)
        for signal in sheet.signals(time, counter)
        if sheet.table.is_filled(signal.key)
    ]
    track = sheet.track(
        signals,
        time,
        counter,
        rate_hz=text.stated(r"(?:Update|Output|Sample) ?Rate"),
        tick_s=1e-6 if dot else 1e-4,
        stamp_wrap=2**32,
        counter_wrap=2**16,
    )
    return Recording("Movella DOT" if dot else "Xsens MT Manager", text.path, [track])


def _is_dot(sheet: Sheet, time: int | None) -> bool:
    short = set(map(names.squeezed, sheet.titles))
    if time is None or sheet.table.text.find(r"^\W*//") or short & {"quatq0", "mat11", "roll", "oriincq0"}:
        return False
    if short & {"quatw", "eulerx", "dqw"} or sheet.table.text.find(r"DOT\b|DeviceTag"):
        return True
    # Its clock counts microseconds, and MT Manager's counts tenths of a millisecond.
    rows = [sheet.table.text.row(sheet.table.first + step)[time : time + 1] for step in (0, 1)]
    first, second = (cells.number("".join(row), ".") or 0.0 for row in rows)
    return not 0 < second - first <= 1000
