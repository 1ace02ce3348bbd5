"""A table stored as a folder of checksummed Parquet files, sorted by its first column."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from storage.durable import sha256, staged_file
from storage.errors import StorageError
from storage.manifest import Part
from storage.tables import column

_GROUP_BYTES = 4 << 20
_GROUPS_IN_PART = 4


def _group_rows(table: pa.Table) -> int:
    """Rows in a row group, which is what a reader holds in memory. It depends on the columns alone."""
    return max(1024, _GROUP_BYTES // (8 * int(table.num_columns)))


def _part_path(folder: Path, number: int) -> Path:
    return folder / f"part-{number:06d}.parquet"


def _open_writer(path: Path, schema: pa.Schema) -> pq.ParquetWriter:
    encodings = {f.name: "BYTE_STREAM_SPLIT" for f in schema if pa.types.is_floating(f.type)}
    encodings |= {f.name: "DELTA_BINARY_PACKED" for f in schema if pa.types.is_integer(f.type)}
    return pq.ParquetWriter(
        path,
        schema,
        compression="zstd",
        column_encoding=encodings,
        use_dictionary=[name for name in schema.names if name not in encodings],
        write_statistics=schema.names[:1],
        write_page_checksum=True,
    )


class PartWriter:
    """Streams rows into rolling parts. How the rows are chunked does not show in the files."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._parts: list[Part] = []
        self._pending: list[pa.Table] = []
        self._pending_rows = 0
        self._file = ExitStack()
        self._writer: pq.ParquetWriter | None = None
        self._groups: list[tuple[int, float, float]] = []

    def append(self, table: pa.Table) -> None:
        self._pending.append(table)
        self._pending_rows += table.num_rows
        size = _group_rows(table)
        while self._pending_rows >= size:
            if len(self._groups) == _GROUPS_IN_PART:
                self._end_part()
            self._write_group(size)

    def finish(self) -> list[Part]:
        if self._pending_rows:
            self._write_group(self._pending_rows)
        self._end_part()
        return self._parts

    def abandon(self) -> None:
        """Drop the open part."""
        self._file.__exit__(GeneratorExit, GeneratorExit(), None)

    def _path(self) -> Path:
        return _part_path(self._folder, len(self._parts))

    def _write_group(self, rows: int) -> None:
        table = pa.concat_tables(self._pending)
        group, self._pending = table.slice(0, rows).combine_chunks(), [table.slice(rows)]
        self._pending_rows -= rows
        if self._writer is None:
            temporary = self._file.enter_context(staged_file(self._path()))
            self._writer = self._file.enter_context(_open_writer(temporary, group.schema))
        self._writer.write_table(group)
        keys = column(group, group.column_names[0])
        self._groups.append((rows, float(keys.min()), float(keys.max())))

    def _end_part(self) -> None:
        if self._writer is not None:
            self._file.close()
            rows, firsts, lasts = zip(*self._groups, strict=True)
            path = self._path()
            self._parts.append(
                Part(file=path.name, rows=sum(rows), first=min(firsts), last=max(lasts), sha256=sha256(path))
            )
            self._writer, self._groups = None, []


def write_part(folder: Path, number: int, table: pa.Table) -> Part:
    """Store `table`, whatever its size, as the one part `number`."""
    path = _part_path(folder, number)
    with staged_file(path) as temporary, _open_writer(temporary, table.schema) as writer:
        writer.write_table(table, row_group_size=_group_rows(table))
    keys = column(table, table.column_names[0])
    return Part(file=path.name, rows=len(keys), first=float(keys.min()), last=float(keys.max()), sha256=sha256(path))


def read_parts(folder: Path, parts: Sequence[Part], low: float = -np.inf, high: float = np.inf) -> Iterator[pa.Table]:
    """The row groups whose first column reaches into `low` to `high`.

    Each file is checked whole before any of it is used: page checksums do not cover headers or the footer.
    """
    for part in parts:
        if part.last < low or part.first > high:
            continue
        path = folder / part.file
        check_part(path, part)
        with pq.ParquetFile(path, page_checksum_verification=True) as file:
            for index in range(file.num_row_groups):
                ends = file.metadata.row_group(index).column(0).statistics
                if ends.max_raw >= low and ends.min_raw <= high:
                    try:
                        table = file.read_row_group(index, use_threads=False)
                    except (OSError, pa.ArrowException) as error:
                        raise StorageError(f"{path} is damaged ({error}). Restore it from a copy.") from None
                    yield table


def check_part(path: Path, part: Part) -> None:
    if not path.is_file():
        raise StorageError(f"{path} is missing. Restore it from a copy.")
    if sha256(path) != part.sha256:
        raise StorageError(f"{path} is damaged: it does not match its checksum. Restore it from a copy.")
