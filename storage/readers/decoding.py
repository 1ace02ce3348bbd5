"""A text file of any usual encoding and line end, as blocks of whole UTF-8 lines."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

from storage.errors import StorageError
from storage.readers.model import LONGEST_LINE

_BLOCK = 1 << 21
_OTHER_FILES = {
    b"PK\x03\x04": "is a zip archive or an Excel workbook. Unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "is an Excel workbook. Save it as CSV",
    b"\x1f\x8b": "is compressed. Unpack it",
    b"\x89HDF": "is an HDF5 file. Export it as CSV",
    b"MATLAB": "is a MATLAB file. Export it as CSV",
    b"PAR1": "is a Parquet file. Export it as CSV",
}


def _wide_encoding(path: Path, start: bytes) -> str | None:
    """UTF-16 or UTF-32, or None for a file whose digits are single bytes."""
    for magic, cause in _OTHER_FILES.items():
        if start.startswith(magic):
            raise StorageError(f"{path} {cause}.")
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = start[0:512:2].count(0), start[1:512:2].count(0)
    if max(even, odd) > 0.4 * len(start[:512]) and not min(even, odd):
        return "utf-16-be" if even else "utf-16-le"
    if re.search(rb"[\x00-\x08\x0e-\x19]", start[:512]):
        raise StorageError(f"{path} is neither text nor EDF, BDF, XDF or C3D. Export it as CSV from its own program.")
    return None


def line_blocks(path: Path) -> Iterator[bytes]:
    """Each ends in a line feed, but for the last of a file that does not."""
    with path.open("rb") as file:
        data = file.read(_BLOCK)
        encoding = _wide_encoding(path, data)
        decoder = codecs.getincrementaldecoder(encoding)(errors="replace") if encoding else None
        data, rest = data.removeprefix(codecs.BOM_UTF8), b""
        while data:
            following = file.read(_BLOCK)
            data = rest + (decoder.decode(data, final=not following).encode() if decoder else data)
            held = b"\r" * (bool(following) and data.endswith(b"\r"))  # half of a CR LF, perhaps
            if b"\r" in data:
                data = data[: len(data) - len(held)].replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            cut = data.rfind(b"\n") + 1
            if len(data) - cut > LONGEST_LINE or data.find(b"\n") > LONGEST_LINE:
                raise StorageError(f"{path} has a line of over 1 MB. Export it with one sample on each line.")
            block, rest = (data[:cut], data[cut:] + held) if following else (data.rstrip(b"\x1a"), b"")
            if block:
                yield block
            data = following


def decode(line: bytes) -> str:
    """UTF-8, or else the code page of Western Windows."""
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", errors="replace")
