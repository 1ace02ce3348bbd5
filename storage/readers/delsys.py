"""Delsys Trigno Discover and EMGworks. Each column is packed from the top at its own rate."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from storage.errors import StorageError
from storage.readers import cells, names
from storage.readers.model import Block, Recording, Signal, Track
from storage.readers.text import Table, Text

#: A Trigno sends whole numbers of samples in a frame of this many seconds, or in two.
_FRAME_S = 0.0135
_LABEL = re.compile(
    r"Label:\s*(.*?)\s*Sampling frequency:\s*(\S+).*?start:\s*(\S+)\s*Unit:\s*(.*?)\s*(?:Domain|$)", re.IGNORECASE
)


def read_discover(text: Text) -> Recording | None:
    if not text.find(r"Application:.*Trigno Discover", within=10):
        return None
    mode, header = text.find(r"sensor mode"), text.find(r"\((\d+ ?Hz|mV|V|G|deg/s)\)")
    if not header:
        raise StorageError(f"{text.path} is from Trigno Discover, but ends before its columns' names. Export it again.")
    titles, sensors = text.row(header[0]), text.row((mode or header)[0] - 1)
    rates = text.row(header[0] + 1) if "hz" in "".join(text.row(header[0] + 1)).lower() else []
    table = Table(text, header[0] + 1 + bool(rates), len(titles), ragged=True)
    groups: dict[tuple[float, bool], list[Signal]] = defaultdict(list)
    sensor, timed = "", False
    for index, title in enumerate(titles):
        sensor = re.sub(r"\s*\(\d+\)$", "", "".join(sensors[index : index + 1])) or sensor
        if title and "time series" not in title.lower():
            stated = re.search(r"(-?[\d.,]+) ?Hz", "".join(rates[index : index + 1]) or title, re.IGNORECASE)
            rate = (cells.number(stated[1].replace(",", "."), ".") or 0.0) if stated else 0.0
            name, unit = names.split_unit(re.sub(r"\s*\([\d.,]+ ?Hz\)", "", title))
            if not rates:  # before version 1.5: rates in whole hertz, and no units
                exact = round(rate * 2 * _FRAME_S) / (2 * _FRAME_S)
                rate = exact if abs(exact - rate) < 1 else rate
                unit = unit or {"EMG": "mV", "ACC": "g", "GYRO": "deg/s"}.get(name.split(" ")[0].upper())
                text.note("this Trigno Discover states no units; its usual mV, g and deg/s are assumed.")
            groups[rate, timed].append(_signal(sensor, name, index, unit))
        timed = "time series" in title.lower()
    return Recording("Delsys Trigno Discover", text.path, _tracks(table, groups))


def read_emgworks(text: Text) -> Recording | None:
    header = text.find(r"^\W*X ?\[s\]\W", within=2000)
    if not header:
        return None
    titles = text.row(header[0])
    labels = {m[1]: m for line in text.lines[: header[0]] if (m := _LABEL.search(line[:500].rstrip(' \t,;"')))}
    table = Table(text, header[0] + 1, len(titles), ragged=True)
    groups: dict[tuple[float, bool], list[Signal]] = defaultdict(list)
    for index, title in enumerate(titles):
        if index and title and not names.is_time(title):
            if not names.is_time(titles[index - 1]):
                return None
            title, unit = names.split_unit(title)
            label = labels.get(title)
            sensor, _, name = title.rpartition(": ")
            step = [cells.number("".join(text.row(table.first + k)[index - 1 : index]), ".") for k in (0, 1)]
            # Without a label the rate is left to the times; their first step only tells the columns apart.
            rate = cells.number(label[2].replace(",", "."), ".") if label else -abs((step[1] or 0) - (step[0] or 0))
            unit = unit or (label and (names.unit(label[4]) or label[4]))
            groups[rate or 0.0, True].append(_signal(sensor, name, index, unit or None))
    return Recording("Delsys EMGworks", text.path, _tracks(table, groups))


def _signal(sensor: str, name: str, index: int, unit: str | None) -> Signal:
    role = names.role(re.sub(r"\s*\d*\s*(\(IM\))?$", "", name))
    return Signal(f"{sensor}: {name}" if sensor else name, index, unit, role, sensor, name.upper().startswith("EMG"))


def _tracks(table: Table, groups: dict[tuple[float, bool], list[Signal]]) -> list[Track]:
    return [
        Track(signals, partial(_read, table, timed), rate if rate > 0 else None, tick_s=1.0)
        for (rate, timed), signals in groups.items()
    ]


def _read(table: Table, timed: bool, chosen: Sequence[Signal]) -> Iterator[Block]:
    """With `timed`, each column has its times to its left."""
    done, count = 0, len(chosen)
    for rows in table.read([s.key for s in chosen] + [s.key - 1 for s in chosen if timed]):
        kept = np.flatnonzero(~np.isnan(rows[:, :count]).all(axis=1))
        values, times = rows[kept, :count], rows[kept, count:]
        if timed:
            stamps = np.fmax.reduce(times, axis=1)
            if (stamps - np.fmin.reduce(times, axis=1) > 2e-4).any():
                raise StorageError(f"{table.text.path}: the chosen channels differ in their times. Choose fewer.")
            yield Block(values, stamps)
        else:
            yield Block(values, counter=(done + kept).astype(np.float64))
        done += len(rows)
