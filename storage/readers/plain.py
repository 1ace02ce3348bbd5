"""Plain CSV: a header that names the columns. Several makers' formats are this with a few facts added."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from storage.errors import StorageError
from storage.readers import cells, names
from storage.readers.model import Block, Recording, Signal, Track
from storage.readers.text import Table, Text

_NOT_EMG = ("activity", "marker", "markers", "event", "events", "trigger", "label", "sync")


@dataclass(frozen=True)
class Sheet:
    """A table and the titles of its columns."""

    table: Table
    titles: Sequence[str]

    @classmethod
    def at(cls, text: Text, header: int, **layout: bool) -> "Sheet":
        """The table under `text.lines[header]`. A row of units below the header joins the titles."""
        titles = text.split(text.lines[header].lstrip("#%/ "))
        while titles and not titles[-1]:
            titles.pop()
        below = text.row(header + 1)
        if is_units(below):
            given = [*below, *[""] * len(titles)]
            titles = [f"{t} ({known})" if (known := names.unit(u)) else t for t, u in zip(titles, given, strict=False)]
        return cls(Table(text, header + 1 + is_units(below), len(titles), **layout), titles)

    def index(self, *wanted: str) -> int | None:
        """The first column with one of these squeezed names that has anything in it."""
        short = [names.squeezed(names.split_unit(title)[0]) for title in self.titles]
        return next((i for i, name in enumerate(short) if name in wanted and self.table.is_filled(i)), None)

    def signals(self, *besides: int | None) -> list[Signal]:
        """The numeric columns that are neither time nor counter."""
        found = []
        for index, title in enumerate(self.titles):
            name, unit = names.split_unit(title)
            if index in besides or not title or names.is_time(title) or names.is_counter(name):
                continue
            if self.table.is_numeric(index):
                sensor, role = names.sensor_and_role(name)
                other = role or names.squeezed(name) in _NOT_EMG or unit not in (None, *names.UNITS["emg"])
                found.append(Signal(name, index, unit, role, sensor, emg=not other))
        return found

    def track(
        self,
        signals: Sequence[Signal],
        time: int | None,
        counter: int | None = None,
        only: tuple[int, str] | None = None,
        **facts: Any,
    ) -> Track:
        """The track of `signals`, timed by the columns `time` and `counter`. `facts` are fields of `Track`."""
        keys = [index for index in (time, counter) if index is not None]
        dates = None
        if time is not None:
            first = next((row[time] for row in self.table.sample if row[time]), "")
            if (moment := cells.moment(first)) is not None:
                dates = time
                facts |= {"tick_s": 1e-6, "stamp_wrap": cells.DAY_US if moment <= cells.DAY_US else None}
            elif unit := names.time_unit(self.titles[time]):
                facts.setdefault("tick_s", names.UNITS["time"].get(unit))

        def read(chosen: Sequence[Signal]) -> Iterator[Block]:
            for rows in self.table.read([*keys, *(signal.key for signal in chosen)], dates, only):
                if keys and np.isnan(rows[:, 0]).any():
                    rows = rows[~np.isnan(rows).all(axis=1)]
                stamps, counts = None if time is None else rows[:, 0], rows[:, len(keys) - 1]
                yield Block(rows[:, len(keys) :], stamps, None if counter is None else counts)

        return Track(signals, read, **facts)


def is_units(row: Sequence[str]) -> bool:
    filled = [cell for cell in row if cell.strip("-")]
    known = sum(names.unit(cell) is not None for cell in filled)
    return 2 * known > len(filled) and not any(cells.is_value(cell) or cell == "seconds" for cell in filled[1:])


def _is_data(row: Sequence[str]) -> bool:
    filled = [cell for cell in row[:64] if cell.lower() not in cells.BLANKS]
    values = sum(map(cells.is_value, filled))
    return values >= max(min(len(filled), 2), len(filled) / 2, 1) and not any(map(names.is_time, filled[:4]))


def find_header(text: Text) -> int | None:
    """The line that names the columns, below any titles. None if the file starts with numbers."""
    run = start = 0
    for index in range(len(text.lines)):
        run = run + 1 if _is_data(text.row(index)) else 0
        start = index + 1 - run
        if run == 3:
            break
    width = len([cell for cell in text.row(start) if cell])
    for index in reversed(range(start)):
        row = text.split(text.lines[index].lstrip("#%/ "))
        if len(row) >= width and any(map(names.is_time, row[:64])) and not (index and is_units(row)):
            return index
    above = [i for i in range(max(start - 8, 0), start) if not text.lines[i].startswith("#") or i == 0]
    header = next((i for i in reversed(above) if not is_units(text.row(i))), None)
    return header if run or not start else 0


def read(text: Text) -> Recording:
    header = find_header(text)
    if header is None:
        raise StorageError(
            f"{text.path} has no header. Add a first line that names its columns, such as time,biceps,triceps. "
            "If BrainFlow wrote it, give --board."
        )
    sheet = Sheet.at(text, header)
    if not any(_is_data(row) for row in sheet.table.sample):
        raise StorageError(f"{text.path} is not a recording in a known format: it has no rows of numbers.")
    timed = [i for i, title in enumerate(sheet.titles) if names.is_time(title) and sheet.table.is_filled(i)]
    time = next((i for i in timed if any(cells.is_value(row[i]) for row in sheet.table.sample)), None)
    if timed and time is None:
        raise StorageError(
            f"{text.path}: the time {sheet.table.sample[0][timed[0]][:40]!r} cannot be read. "
            "Write seconds, or a date such as 2024-05-17 13:45:02.125."
        )
    counted = (i for i, title in enumerate(sheet.titles) if names.is_counter(title) and sheet.table.is_filled(i))
    track = sheet.track(sheet.signals(), time, next(counted, None) if time is None else None)
    return Recording("plain CSV", text.path, [track])
