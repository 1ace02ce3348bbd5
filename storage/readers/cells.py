"""One cell of a text file as a number or a moment."""

import math
import re
from datetime import UTC, datetime, timedelta

BLANKS = ("", "nan", "null", "na", "n/a", "none", "#n/a", "-", "-nan", "-nan(ind)")
DAY_US = 86400e6

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}([,'’ ]\d{3})+(\.\d*)?", re.ASCII),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}([.'’ ]\d{3})+(,\d*)?", re.ASCII),
}
_CLOCK = r"(\d\d?):(\d\d?):(\d\d?)(?:[.,:](\d+))? ?([AaPp][Mm])?"
_DATED = re.compile(rf"(\d{{4}})[-/.](\d\d?)[-/.](\d\d?)[T _]+{_CLOCK} ?(?:Z|UTC|([-+])(\d\d):?(\d\d)?)?", re.ASCII)
_OF_DAY = re.compile(rf"(?:\d\d?[-/. ]\w{{1,9}}[-/. ]\d{{2,4}},? +)?{_CLOCK}", re.ASCII)
_SPACES = str.maketrans({"−": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u200b": "", "\ufeff": ""})


def tidy(cell: str) -> str:
    return (cell if cell.isascii() else cell.translate(_SPACES)).strip()


def number(cell: str, decimal: str) -> float | None:
    """NaN for a blank, None for what is no number."""
    cell = tidy(cell).removeprefix("'")
    if cell.lower() in BLANKS:
        return math.nan
    if _GROUPED[decimal].fullmatch(cell):
        cell = re.sub(rf"[^-\d{decimal}]", "", cell)
    elif decimal == "," and "." in cell:
        return None
    cell = cell.replace(decimal, ".")
    return value if _NUMBER.fullmatch(cell) and math.isfinite(value := float(cell)) else None


def moment(cell: str) -> float | None:
    """Microseconds since 1970 for a date that starts with its year; since midnight for any other date or a time.

    Which of 01/02 is the month cannot be told, and only the time of day is needed to place the samples.
    """
    cell = tidy(cell)
    if found := _DATED.fullmatch(cell):
        year, month, day, *clock, sign, hours, minutes = found.groups()
        try:
            midnight = datetime(int(year), int(month), int(day), tzinfo=UTC)
        except ValueError:
            return None
        zone = timedelta(hours=int(hours), minutes=int(minutes or 0)) * int(f"{sign}1") if sign else timedelta()
        return (midnight.timestamp() - zone.total_seconds()) * 1e6 + _since_midnight(cell, *clock)
    return _since_midnight(cell, *found.groups()) if (found := _OF_DAY.fullmatch(cell)) else None


def _since_midnight(cell: str, hours: str, minutes: str, seconds: str, part: str | None, half: str | None) -> float:
    hour = int(hours) % 12 + 12 * (half[0] in "Pp") if half else int(hours)
    counted = part and cell.count(":") >= 3 and f":{seconds}:{part}" in cell  # 12:00:01:5 is 5 ms
    fraction = int((part or "0")[:6]) * 1e3 if counted else round(float(f"0.{part or 0}") * 1e6)
    return ((hour * 60 + int(minutes)) * 60 + int(seconds)) * 1e6 + fraction


def is_value(cell: str) -> bool:
    return any(value is not None for value in (number(cell, "."), number(cell, ","))) or moment(cell) is not None


def decimal_marks(cells: list[str]) -> set[str]:
    """The decimal marks with which all of these numbers can be read."""
    marked = [cell for cell in cells if ("," in cell or "." in cell) and moment(cell) is None and is_value(cell)]
    return {mark for mark in ".," if all(number(cell, mark) is not None for cell in marked)}
