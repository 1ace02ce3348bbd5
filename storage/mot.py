"""OpenSim's motion files (`.mot`)."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from storage.durable import staged_file
from storage.errors import StorageError
from storage.schema import ANGLES, Labels


def write_mot(path: Path, read: Callable[[], Iterable[Labels]]) -> tuple[list[str], int]:
    """Write the labels that `read` gives, each time it is called, in degrees.

    OpenSim fits splines through a motion, which one NaN spoils. So an angle that is never valid is left out,
    and so is each frame in which another is invalid.

    Returns:
        The angles that were written, and the number of frames that were left out.
    """
    present, total = np.zeros(len(ANGLES), bool), 0
    for labels in read():
        present |= np.isfinite(labels.angles).any(axis=0)
        total += len(labels)
    names = [name for name, wanted in zip(ANGLES, present, strict=True) if wanted]

    def frames() -> Iterator[NDArray[np.float64]]:
        for labels in read():
            rows = np.column_stack([labels.time, labels.angles[:, present]])
            yield rows[np.isfinite(rows).all(axis=1)]

    count = sum(map(len, frames())) if names else 0
    if not count:
        raise StorageError("No frame has all its angles valid, and a .mot file has no empty cells. Write a .csv file.")
    with staged_file(path) as temporary, temporary.open("w") as file:
        file.write(f"Coordinates\nversion=1\nnRows={count}\nnColumns={len(names) + 1}\ninDegrees=yes\nendheader\n")
        file.write("\t".join(["time", *names]) + "\n")
        for rows in frames():
            np.savetxt(file, rows, fmt="%.6f", delimiter="\t")
    return names, total - count
