"""The journal's file format: records that each carry a CRC, so that damage costs only the records that it touches.

A record is `MKJ1`, the payload's length and a CRC-32 (little-endian uint32 each), then the payload: a name, a zero
byte and the body. The CRC covers the length and the payload, and starts from a salt that differs for each file, so
that stale blocks of an older journal, which a power cut can expose, are never taken for data.
"""

import struct
import zlib
from dataclasses import dataclass, field
from pathlib import Path

import pyarrow as pa

_MAGIC = b"MKJ1"
_HEADER = struct.Struct("<4sII")


def journal_path(session: Path, number: int) -> Path:
    return session / "journal" / f"{number:06d}.journal"


def journal_numbers(session: Path) -> list[int]:
    return sorted(int(path.stem) for path in session.glob(f"journal/{'[0-9]' * 6}.journal"))


def salt(session_id: str, number: int) -> int:
    return zlib.crc32(f"{session_id}/{number}".encode())


def _crc(payload: bytes | memoryview, file_salt: int) -> int:
    return zlib.crc32(payload, zlib.crc32(len(payload).to_bytes(4, "little"), file_salt))


def encode(name: str, body: bytes, file_salt: int) -> bytes:
    payload = name.encode() + b"\0" + body
    return _HEADER.pack(_MAGIC, len(payload), _crc(payload, file_salt)) + payload


def table_bytes(table: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return bytes(sink.getvalue())


def bytes_table(body: bytes) -> pa.Table:
    return pa.ipc.open_stream(body).read_all()


@dataclass
class Contents:
    records: list[tuple[str, bytes]] = field(default_factory=list)
    damaged_bytes: int = 0
    """Unreadable bytes that have an intact record after them."""
    torn_bytes: int = 0
    """Unreadable bytes at the end, as an interrupted write leaves them."""


def decode(data: bytes, file_salt: int) -> Contents:
    """Every intact record of a journal file."""
    contents, view = Contents(), memoryview(data)
    position = intact_to = 0
    while 0 <= (position := data.find(_MAGIC, position)) <= len(data) - _HEADER.size:
        _, length, crc = _HEADER.unpack_from(data, position)
        start, end = position + _HEADER.size, position + _HEADER.size + length
        if end > len(data) or _crc(view[start:end], file_salt) != crc:
            position += 1
            continue
        name_end = data.index(b"\0", start)
        contents.records.append((data[start:name_end].decode(), data[name_end + 1 : end]))
        contents.damaged_bytes += position - intact_to
        position = intact_to = end
    contents.torn_bytes = len(data) - intact_to
    return contents
