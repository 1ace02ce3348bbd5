"""A delimited text file: its first lines, its delimiter, and its columns as numbers."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from storage.errors import StorageError
from storage.readers import cells
from storage.readers.decoding import decode, line_blocks
from storage.readers.model import LONGEST_LINE, MOST_CHANNELS, MOST_TITLE_LINES, Floats, ReadOptions
from storage.tables import column

#: A spreadsheet's error, such as #N/A or #DIV/0!, is a cell and no comment.
_COMMENT = re.compile(r"//|%|#(?!N/A|[A-Z/0]+[!?]|#{3,}[,;\t])")
_SKIPPING = "Correct it, or leave such rows out with --skip-bad-rows."


class Text:
    """`lines` holds the start of the file, without the blank lines; `numbers` says where each is."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.path, self.options = path, options
        self.notes: list[str] = []
        start = next(line_blocks(path), b"").split(b"\n", MOST_TITLE_LINES)[:MOST_TITLE_LINES]
        kept = {n: line for n, raw in enumerate(start, 1) if (line := decode(raw)).strip(' \t,;|"\ufeff')}
        if not kept:
            raise StorageError(f"{path} holds no data: it is blank. Export or copy it again.")
        self.numbers, self.lines = list(kept), list(kept.values())
        rows = [line for line in self.lines[-60:] if not _COMMENT.match(line)]
        rows = [re.sub(r'"[^"]*"', "", line) for line in rows[len(rows) // 2 :]]
        marks = [mark for mark in "\t;|," if 2 * sum(mark in row.strip(" ") for row in rows) >= max(len(rows), 1)]
        self.delimiter = marks[0] if marks else " " if any(len(row.split()) > 1 for row in rows) else ","
        if max(line.count(self.delimiter) for line in self.lines) > 4 * MOST_CHANNELS:
            raise StorageError(f"{path} has over {MOST_CHANNELS} columns. Export it with one sample on each line.")

    def split(self, line: str) -> list[str]:
        if '"' not in line:
            return [cell.strip() for cell in line.split(None if self.delimiter == " " else self.delimiter)]
        csv.field_size_limit(max(csv.field_size_limit(), 2 * LONGEST_LINE))
        quoted = csv.reader([line.strip(" ").replace("\0", "?")], delimiter=self.delimiter, skipinitialspace=True)
        return [cell.strip() for cell in next(quoted)]

    def row(self, index: int) -> list[str]:
        """The cells of `lines[index]`; none beyond the end."""
        return self.split(self.lines[index]) if 0 <= index < len(self.lines) else []

    def find(self, pattern: str, within: int = 200) -> tuple[int, re.Match[str]] | None:
        """The first of the early lines in which `pattern` occurs, in any letter case."""
        found = ((i, re.search(pattern, line[:4096], re.IGNORECASE)) for i, line in enumerate(self.lines[:within]))
        return next(((index, match) for index, match in found if match), None)

    def stated(self, pattern: str) -> float | None:
        """The positive number that follows `pattern` in an early line."""
        found = self.find(pattern + r"\W*?(\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)")
        return (cells.number(found[1][1].replace(",", "."), ".") or None) if found else None

    def note(self, text: str) -> None:
        if (text := f"{self.path.name}: {text}") not in self.notes:
            self.notes.append(text)


@dataclass(frozen=True)
class Table:
    """The rows of `text` from `text.lines[first]` on, under a header of `width` cells."""

    text: Text
    first: int
    width: int
    ragged: bool = False
    """Whether rows may end early, as where each column has its own rate."""
    packed: bool = False
    """Whether commas part the numbers within a cell, each of which counts as a column."""

    @cached_property
    def sample(self) -> list[list[str]]:
        """Some early rows, of `width` cells each."""
        lines = [line for line in self.text.lines[self.first :] if not _COMMENT.match(line)]
        if not lines:
            raise StorageError(f"{self.text.path} has a header but no samples. Export or copy it again.")
        rows = (self._split(line) for line in lines[:: 1 + len(lines) * self.width // 4000])
        return [(row + [""] * self.width)[: self.width] for row in rows]

    def is_numeric(self, index: int) -> bool:
        """Whether a column holds numbers, or nothing so far."""
        filled = [row[index] for row in self.sample if row[index].lower() not in cells.BLANKS]
        return 2 * sum(cells.is_value(cell) and ":" not in cell for cell in filled) >= len(filled)

    def is_filled(self, index: int) -> bool:
        return any(row[index].lower() not in cells.BLANKS for row in self.sample)

    @cached_property
    def _decimal(self) -> str:
        text, values = self.text, [cell for row in self.sample for cell in row]
        if text.options.decimal:
            return text.options.decimal
        marks = cells.decimal_marks(values)
        if len(marks) < 2:
            commas = sum("," in cell for cell in values) > sum("." in cell for cell in values)
            return marks.pop() if marks else "," if commas else "."
        doubtful = next((cell for cell in values if "," in cell and cells.is_value(cell) and ":" not in cell), None)
        if doubtful and text.delimiter != ";":
            raise StorageError(f"{text.path}: is {doubtful} about one or a thousand? Give --decimal , or --decimal .")
        return "," if text.delimiter == ";" and not any("." in cell for cell in values) else "."

    def _split(self, line: str) -> list[str]:
        return self.text.split(line.replace(",", self.text.delimiter) if self.packed else line)

    def read(
        self, columns: Sequence[int], dates: int | None = None, only: tuple[int, str] | None = None
    ) -> Iterator[Floats]:
        """Blocks (n, columns). The column `dates` holds moments. `only` keeps the rows with that text in a column."""
        self.sample  # noqa: B018  (refuses a table without rows)
        line, first = 1, self.text.numbers[self.first]
        for block in line_blocks(self.text.path):
            if line < first:
                *skipped, block = block.split(b"\n", first - line)
                line += len(skipped)
            quick = dates is None and only is None and self.text.delimiter != " "
            values = self._quickly(block, columns) if quick else None
            if values is None:
                values = self._carefully(block, line, columns, dates, only)
            if len(values):
                yield values
            line += int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))

    def _quickly(self, block: bytes, columns: Sequence[int]) -> Floats | None:
        """By pyarrow, or None for a block with anything unusual in it."""
        delimiter = self.text.delimiter
        block = block.replace(b",", delimiter.encode()) if self.packed else block
        row = self._split(decode(block[: block.find(b"\n")]))
        if len(row) < self.width or any(row[self.width :]) or len(row) > self.width + 1:
            return None
        names = [str(index) for index in range(len(row))]
        wanted = [*dict.fromkeys(map(str, columns)), *names[self.width :]]
        try:
            table = arrow_csv.read_csv(
                pa.BufferReader(block),
                arrow_csv.ReadOptions(column_names=names, block_size=LONGEST_LINE),
                arrow_csv.ParseOptions(delimiter=delimiter),
                arrow_csv.ConvertOptions(
                    include_columns=wanted,
                    column_types=dict.fromkeys(wanted, pa.float64()),
                    null_values=["", " ", "null"],
                    decimal_point=self._decimal,
                ),
            )
        except pa.ArrowInvalid:
            return None
        if any(table[name].null_count < table.num_rows for name in names[self.width :]):
            return None
        values = np.stack([column(table, str(index)) for index in columns]).T
        if np.isfinite(values.sum()):
            return values
        # A row without a number may be a blank line, which does not count, or a sample that does.
        blank = np.isnan(values).all(axis=1).any() and re.search(rb'(?m)^[ \t,;|"]+$', block)
        grouped = self._decimal == "," and b"." in block
        return None if blank or grouped or np.isinf(values).any() else values

    def _carefully(
        self, block: bytes, line: int, columns: Sequence[int], dates: int | None, only: tuple[int, str] | None
    ) -> Floats:
        rows, header = [], self.text.lines[max(self.first - 2, 0) : self.first]
        lines = block.split(b"\n")
        for number, raw in enumerate(lines, line):
            text = decode(raw)
            if not text.strip(' \t,;|"\ufeff') or _COMMENT.match(text) or text.lstrip("\ufeff") in header:
                continue
            row, unended = self._split(text), number == line + len(lines) - 1
            if only and len(row) > only[0] and row[only[0]] != only[1]:
                continue
            usual = len(self._split(self.text.lines[self.first])) if unended else 0
            try:
                rows.append(self._numbers(row, max(self.width, usual), columns, dates))
            except ValueError as problem:
                if not self.text.options.skip_bad_rows:
                    cause = "is cut off: the file is truncated" if unended and len(row) < usual else problem
                    raise StorageError(f"{self.text.path}, line {number} {cause}. {_SKIPPING}") from None
                if len(self.text.notes) < 20:
                    self.text.note(f"line {number} {problem}, and was left out.")
                else:
                    self.text.note("more bad rows were left out.")
                rows.append([np.nan] * len(columns))
        return np.array(rows, np.float64).reshape(-1, len(columns))

    def _numbers(self, row: list[str], least: int, columns: Sequence[int], dates: int | None) -> list[float]:
        if (len(row) < least and not self.ragged) or any(row[self.width :]):
            raise ValueError(f"has {len(row)} cells where the header has {self.width}")
        values = []
        for index in columns:
            cell = row[index] if index < len(row) else ""
            value = cells.moment(cell) if index == dates else cells.number(cell, self._decimal)
            if value is None:
                what = "a date or time" if index == dates else "a number"
                raise ValueError(f"has {cell[:40]!r} in column {index + 1}, which is not {what}")
            values.append(value)
        return values
