"""EDF and BDF, through pyEDFlib."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import UTC
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from storage.errors import StorageError
from storage.readers import names
from storage.readers.model import Block, Recording, Signal, Track, library


def read(path: Path, start: bytes) -> Recording | None:
    if start[:8] not in (b"0       ", b"\xffBIOSEMI") or b"\n" in start[:256]:
        return None
    groups: dict[float, list[Signal]] = defaultdict(list)
    with _open(path) as file:
        for index, name in enumerate(file.getSignalLabels()):
            stated = file.getPhysicalDimension(index)
            unit, (sensor, role) = names.unit(stated) or stated or None, names.sensor_and_role(name)
            emg = not role and name != "Status" and unit in (None, *names.UNITS["emg"])
            groups[float(file.getSampleFrequency(index))].append(Signal(name, index, unit, role, sensor, emg))
        started = file.getStartdatetime().replace(tzinfo=UTC).timestamp()
    tracks = [Track(signals, partial(_read, path), rate) for rate, signals in groups.items()]
    return Recording("EDF" if start[:1] == b"0" else "BDF", path, tracks, started=started)


def _open(path: Path) -> Any:
    pyedflib = library("pyedflib", path)
    try:
        return pyedflib.EdfReader(str(path), pyedflib.DO_NOT_READ_ANNOTATIONS)
    except (OSError, ValueError) as error:
        cause = str(error).removeprefix(f"{path}: ")
        raise StorageError(f"{path} is truncated or not valid EDF: {cause}. Export or copy it again.") from None


def _read(path: Path, chosen: Sequence[Signal]) -> Iterator[Block]:
    done, step = 0, (1 << 20) // len(chosen)
    while True:
        with _open(path) as file:  # the library lets a file be open only once, and another track may need it
            count = min(step, int(file.getNSamples()[chosen[0].key]) - done)
            if count <= 0:
                return
            values = np.stack([file.readSignal(signal.key, done, count) for signal in chosen]).T
        yield Block(values)
        done += count
