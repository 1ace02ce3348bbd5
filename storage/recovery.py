"""Turning journal files into Parquet parts. Recording, closing and recovery all do it this one way.

Each step can be repeated: a part is named after its journal file, which is deleted only once the manifest lists it.
"""

import json
import shutil
from collections import defaultdict
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np
import pyarrow as pa

from storage import journal
from storage.clocks import Clock, in_force
from storage.durable import PARTIAL, locked, make_folder, sync
from storage.manifest import LABEL_MANIFEST, MANIFEST, LabelSet, Manifest, Part, Stream
from storage.parts import read_parts, write_part
from storage.schema import ClockSegment
from storage.session import load_manifest
from storage.tables import clock_table, column
from storage.writer import count_labels

RESERVE = "reserve"
"""A file in the journal's folder that holds the disk space needed for closing."""


@dataclass(frozen=True)
class Recovery:
    """What `recover` did."""

    was_closed: bool
    remarks: tuple[str, ...] = ()


def _put(parts: list[Part], part: Part) -> bool:
    """List `part`, in place of an earlier attempt at it. True if there was none."""
    new = not parts or parts[-1].file != part.file
    parts[len(parts) if new else -1 :] = [part]
    return new


def _remark(manifest: Manifest, text: str) -> None:
    if text not in manifest.remarks:
        manifest.remarks.append(text)


def _store(session: Path, manifest: Manifest, number: int, folder: str, table: pa.Table) -> None:
    kind, _, name = folder.partition("/")
    part = write_part(session / folder, number, in_force(table) if kind == "clocks" else table)
    if kind == "raw":
        _put(manifest.streams[name].parts, part)
    elif kind == "clocks":
        _put(manifest.streams[name].clock_parts, part)
    elif kind == "events":
        _put(manifest.event_parts, part)
    else:
        label_set = LabelSet.load(session / folder / LABEL_MANIFEST)
        if _put(label_set.parts, part):
            count_labels(label_set, table)
        label_set.save(session / folder / LABEL_MANIFEST)


def compact(session: Path, manifest: Manifest, number: int, *, interrupted: bool = False) -> None:
    """Move one journal file into the session's parts. Only an `interrupted` one may end in a torn record."""
    path = journal.journal_path(session, number)
    contents = journal.decode(path.read_bytes(), journal.salt(manifest.id, number))
    tables: dict[str, list[pa.Table]] = defaultdict(list)
    previous = None
    for record in contents.records:
        name, body = record
        if record == previous:
            continue
        if name == "remark":
            _remark(manifest, json.loads(body))
        elif name.startswith("stream/"):
            manifest.streams.setdefault(name.removeprefix("stream/"), Stream.model_validate_json(body))
        else:
            tables[name].append(journal.bytes_table(body))
        previous = record
    contents.records.clear()
    while tables:
        folder, pieces = tables.popitem()
        _store(session, manifest, number, folder, pa.concat_tables(pieces).combine_chunks())
    damaged = contents.damaged_bytes + (0 if interrupted else contents.torn_bytes)
    if damaged:
        _remark(manifest, f"{damaged} bytes of the journal were damaged and left out; see damaged/{path.name}.")
    elif contents.torn_bytes:
        _remark(manifest, f"The journal's last {contents.torn_bytes} bytes were cut or damaged, and were left out.")
    manifest.save(session / MANIFEST)
    if damaged:
        make_folder(session / "damaged")
        path.rename(session / "damaged" / path.name)
    else:
        path.unlink()
    sync(path.parent)


def _total(session: Path, manifest: Manifest, name: str, stream: Stream) -> None:
    """Fill in a live stream's counts and span."""
    if not stream.parts:
        return
    if not stream.clock_parts:
        table = next(read_parts(session / "raw" / name, stream.parts))
        samples, period = column(table, "sample"), 1 / stream.rate_hz
        segment = ClockSegment(0, float((column(table, "arrival") - samples * period).min()), period)
        stream.clock_parts = [write_part(session / "clocks" / name, 0, clock_table([segment]))]
        _remark(manifest, f"The clock of {name} was not fitted: its times assume the nominal rate and no loss.")
    clock = Clock.load(session, name, stream)
    ends = np.array([stream.parts[0].first, stream.parts[-1].last], np.int64)
    stream.start, stream.end = clock.times(ends).tolist()
    stream.samples = sum(part.rows for part in stream.parts)
    stream.lost = int(clock.lost[clock.sample <= ends[1]].sum() + ends[1] + 1 - stream.samples)


def close(session: Path, *, interrupted: bool) -> Manifest:
    """Compact what is left of the journal and mark the session closed. The caller holds its lock."""
    manifest = load_manifest(session)
    (session / "journal" / RESERVE).unlink(missing_ok=True)
    for leftover in list(session.rglob(f".*{PARTIAL}")):
        leftover.unlink()
    numbers = journal.journal_numbers(session)
    for number in numbers:
        compact(session, manifest, number, interrupted=interrupted and number == numbers[-1])
    for name, stream in manifest.streams.items():
        _total(session, manifest, name, stream)
    if interrupted:
        _remark(manifest, "The take was interrupted and recovered. Up to a second at its end may be missing.")
    manifest.closed = True
    manifest.save(session / MANIFEST)
    shutil.rmtree(session / "journal", ignore_errors=True)
    return manifest


def recover(path: str | PathLike[str]) -> Recovery:
    """Close a session whose recording was interrupted. A closed one is left as it is."""
    session = Path(path)
    if load_manifest(session).closed:
        return Recovery(was_closed=True)
    with locked(session, busy=f"{session} is being recorded. Stop that take first; it will close by itself."):
        if load_manifest(session).closed:
            return Recovery(was_closed=True)
        return Recovery(was_closed=False, remarks=tuple(close(session, interrupted=True).remarks))
