"""Rows into Parquet and WebDataset shards."""

import io
import json
import tarfile
from collections.abc import Iterable, Iterator
from itertools import chain, groupby
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from storage import ANGLES
from storage.durable import sha256, staged_file
from storage.tables import numbers, texts
from training_export.description import Shard
from training_export.rows import Job, Rows
from training_export.targets import target_names

_GROUP_BYTES, _SHARD_BYTES = 8 << 20, 256 << 20


def _lists(values: NDArray[Any], nan_is_null: bool = False) -> pa.Array:
    """An array of any shape as nested lists."""
    array = numbers(values.ravel(), nan_is_null)
    for size in reversed(values.shape[1:]):
        array = pa.ListArray.from_arrays(numbers(np.arange(0, len(array) + 1, size, dtype=np.int32)), array)
    return array


def _table(job: Job, rows: Rows) -> pa.Table:
    count = len(rows.start)
    valid = pa.ListArray.from_arrays(
        numbers(np.arange(count + 1, dtype=np.int32) * len(rows.sound)),
        numbers(np.tile(rows.sound, count).astype(np.uint8)).cast(pa.bool_()),
    )
    columns = {
        "subject": texts([job.source.subject or ""] * count),
        "session": texts([job.source.name] * count),
        "task": texts([job.task or ""] * count),
        "cue": texts(rows.cue),
        "start_time": numbers(rows.start),
        "end_time": numbers(rows.end),
        "run": numbers(np.full(count, rows.run, np.int64)),
        "first_sample": numbers(rows.first.astype(np.int64)),
        "emg": _lists(rows.emg),
        "emg_valid": valid,
    }
    columns |= {name: _lists(values, True) for name, values in zip(target_names(job.points), rows.targets, strict=True)}
    return pa.Table.from_arrays(list(columns.values()), list(columns))


def _up_to(rows: Iterator[Rows], size: int) -> Iterator[Iterator[Rows]]:
    """Consecutive lots of about `size` bytes, each to be read before the next."""

    def lot(first: Rows) -> Iterator[Rows]:
        total = 0
        for item in chain([first], rows):
            yield item
            if (total := total + item.emg.nbytes + item.targets.nbytes) >= size:
                return

    return (lot(first) for first in rows)


def _write_parquet(path: Path, job: Job, rows: Iterator[Rows]) -> int:
    groups = (
        pa.concat_tables([_table(job, item) for item in lot]).combine_chunks() for lot in _up_to(rows, _GROUP_BYTES)
    )
    first, count = next(groups), 0
    split = {f"{name}.list.element": "BYTE_STREAM_SPLIT" for name in ("emg.list.element", *target_names(job.points))}
    options = {"use_dictionary": ["subject", "session", "task", "cue"], "write_statistics": ["start_time", "end_time"]}
    with pq.ParquetWriter(
        path, first.schema, compression="zstd", column_encoding=split, write_page_checksum=True, **options
    ) as writer:
        for table in chain([first], groups):
            writer.write_table(table)
            count += table.num_rows
    return count


def _write_tar(path: Path, job: Job, rows: Iterator[Rows]) -> int:
    """A key ends at the first dot, so keys are numbers, and names stay in the JSON."""
    count = 0
    with tarfile.open(path, "w", format=tarfile.USTAR_FORMAT) as tar:
        for item in rows:
            for index in range(len(item.start)):
                about = {"subject": job.source.subject or "", "session": job.source.name, "task": job.task or ""}
                facts = about | {"cue": item.cue[index], "start_time": item.start[index], "end_time": item.end[index]}
                members = {"json": json.dumps(facts | {"emg_valid": item.sound.tolist()}).encode()}
                targets = item.targets[:, index]
                arrays = {"emg": item.emg[index], "angles": targets[: len(ANGLES)], "swing": targets[len(ANGLES) :][:2]}
                for name, array in (arrays | ({"positions": targets[len(ANGLES) + 2 :]} if job.points else {})).items():
                    np.save(buffer := io.BytesIO(), np.ascontiguousarray(array))
                    members[f"{name}.npy"] = buffer.getvalue()
                for suffix, data in members.items():
                    entry = tarfile.TarInfo(f"{job.number:05d}_{item.run:05d}_{item.first[index]:010d}.{suffix}")
                    entry.size = len(data)
                    tar.addfile(entry, io.BytesIO(data))
                count += 1
            tar.members.clear()  # type: ignore[attr-defined]
    return count


def write_shards(folder: Path, job: Job, rows: Iterable[Rows]) -> Iterator[Shard]:
    write, suffix = (_write_parquet, "parquet") if job.layout == "parquet" else (_write_tar, "tar")
    for split, own in groupby(rows, key=lambda item: item.split):
        for index, lot in enumerate(_up_to(own, _SHARD_BYTES)):
            file = f"data/{split}-{job.number:05d}-{index:03d}.{suffix}"
            with staged_file(folder / file) as temporary:
                count = write(temporary, job, lot)
            yield Shard(file=file, split=split, rows=count, sha256=sha256(folder / file))
