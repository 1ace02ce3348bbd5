"""C3D's analog channels and markers, through the c3d library."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from storage.errors import StorageError
from storage.readers import names
from storage.readers.model import Block, Recording, Signal, Track, library


def read(path: Path, start: bytes) -> Recording | None:
    if start[1:2] != b"\x50" or not 0 < start[0] < 32 or b"\0" not in start[2:24]:
        return None
    with path.open("rb") as file, _guard(path):
        reader = library("c3d", path).Reader(file)
        analogs = zip(_texts(reader, "ANALOG:LABELS"), [*_texts(reader, "ANALOG:UNITS"), *[""] * 512], strict=False)
        signals = []
        for index, (label, stated) in enumerate(islice(analogs, reader.analog_used)):
            unit, (sensor, role) = names.unit(stated) or stated or None, names.sensor_and_role(label)
            emg = not role and unit in (None, *names.UNITS["emg"])
            signals.append(Signal(label or f"analog{index + 1}", index, unit, role, sensor, emg))
        length = names.unit("".join(_texts(reader, "POINT:UNITS")[:1]))
        markers = [
            Signal(f"{label}_{axis}", 3 * i + j, length)
            for i, label in enumerate(_texts(reader, "POINT:LABELS")[: reader.point_used])
            for j, axis in enumerate("xyz")
        ]
        tracks = [Track(signals, partial(_read, path, True), float(reader.analog_rate))] * bool(signals)
        tracks += [Track(markers, partial(_read, path, False), float(reader.point_rate))] * bool(markers)
    return Recording("C3D", path, tracks)


@contextmanager
def _guard(path: Path) -> Iterator[None]:
    """The library warns of harmless things, and fails on damage with whatever error comes first."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except StorageError:
        raise
    except Exception as error:
        raise StorageError(f"{path} is damaged or not valid C3D ({error!r}). Export or copy it again.") from None


def _texts(reader: Any, name: str) -> list[str]:
    if (parameter := reader.get(name)) is None:
        return []
    texts = [parameter.string_value] if len(parameter.dimensions) < 2 else parameter.string_array
    return [str(text).strip(" \0") for text in texts]


def _read(path: Path, analog: bool, chosen: Sequence[Signal]) -> Iterator[Block]:
    keys, done = [signal.key for signal in chosen], 0
    with path.open("rb") as file:
        with _guard(path):
            reader = library("c3d", path).Reader(file)
            frames, expected = reader.read_frames(), reader.frame_count
        while True:
            with _guard(path):
                rows = [
                    samples.T if analog else np.where(points[:, 3:4] < 0, np.nan, points[:, :3]).reshape(1, -1)
                    for _, points, samples in islice(frames, 500)
                ]
                if not rows:
                    break
                values = np.concatenate(rows)[:, keys].astype(np.float64)
            done += len(rows)
            yield Block(values)
    if done < expected:
        raise StorageError(f"{path} is truncated: it holds {done} of its {expected} frames. Copy it again.")
