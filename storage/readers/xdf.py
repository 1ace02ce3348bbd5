"""Lab Streaming Layer's XDF, through pyxdf. It reads the whole file into memory."""

import logging
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from storage.errors import StorageError
from storage.readers import names
from storage.readers.model import Block, Recording, Signal, Track, library


class _Complaints(logging.Handler):
    """pyxdf logs damage and carries on."""

    def __init__(self) -> None:
        super().__init__(logging.ERROR)
        self.seen: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.seen.append(record.getMessage())


def read(path: Path, start: bytes) -> Recording | None:
    if not start.startswith(b"XDF:"):
        return None
    pyxdf, log, complaints = library("pyxdf", path), logging.getLogger("pyxdf"), _Complaints()
    log.addHandler(complaints)
    try:
        # Its dejittering would hide gaps of under a second.
        streams = pyxdf.load_xdf(str(path), dejitter_timestamps=False)[0]
        numeric = [s for s in streams if isinstance(s["time_series"], np.ndarray) and len(s["time_stamps"])]
        tracks = [_track(stream, several=len(numeric) > 1) for stream in numeric]
    except Exception as error:
        raise StorageError(f"{path} is truncated or not valid XDF ({error!r}). Copy it again.") from None
    finally:
        log.removeHandler(complaints)
    notes = [f"{path.name} is damaged or was cut off; what could be read was. ({text})" for text in complaints.seen[:1]]
    return Recording("XDF", path, tracks, notes)


def _text(node: Any, key: str) -> str:
    return str(((node or {}).get(key) or [""])[0] or "")


def _track(stream: dict[str, Any], several: bool) -> Track:
    info, sensor = stream["info"], _text(stream["info"], "name")
    described = ((((info.get("desc") or [None])[0] or {}).get("channels") or [None])[0] or {}).get("channel") or []
    electric = _text(info, "type").upper() in ("EMG", "EXG", "EEG") or not several
    signals = []
    for index in range(stream["time_series"].shape[1]):
        channel = described[index] if index < len(described) else None
        label, unit = _text(channel, "label") or f"ch{index + 1}", _text(channel, "unit")
        role = names.role(label)
        name = f"{sensor}: {label}" if several else label
        signals.append(Signal(name, index, names.unit(unit) or unit or None, role, sensor, electric and not role))
    rate = float(_text(info, "nominal_srate") or 0) or None
    return Track(signals, partial(_read, stream), rate, tick_s=1.0, arrival=True)


def _read(stream: dict[str, Any], chosen: Sequence[Signal]) -> Iterator[Block]:
    keys, step = [signal.key for signal in chosen], 1 << 16
    for first in range(0, len(stream["time_stamps"]), step):
        rows = slice(first, first + step)
        yield Block(stream["time_series"][rows, keys].astype(np.float64), stream["time_stamps"][rows])
