"""Marker files (`.trc`), and the marker set that OpenSim needs beside one."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from storage.durable import staged_file, write_file


def write_trc(
    path: Path,
    names: Sequence[str],
    rate_hz: float,
    frames: int,
    chunks: Iterable[tuple[NDArray[np.float64], NDArray[np.float64]]],
) -> None:
    """`chunks` hold `frames` times in all, each with its markers (n, names, 3) in metres. A hidden marker is NaN."""
    head = [
        ["PathFileType", "4", "(X/Y/Z)", "markers.trc"],
        [
            "DataRate",
            "CameraRate",
            "NumFrames",
            "NumMarkers",
            "Units",
            "OrigDataRate",
            "OrigDataStartFrame",
            "OrigNumFrames",
        ],
        [f"{rate_hz:g}", f"{rate_hz:g}", str(frames), str(len(names)), "mm", f"{rate_hz:g}", "1", str(frames)],
        ["Frame#", "Time", *(f"{name}\t\t" for name in names)],
        ["", "", *(f"{axis}{number}" for number in range(1, len(names) + 1) for axis in "XYZ")],
        [],
    ]
    with staged_file(path) as temporary, temporary.open("w") as file:
        file.writelines("\t".join(row) + "\n" for row in head)
        done = 0
        for time, points in chunks:
            rows = np.column_stack([done + 1 + np.arange(len(time)), time, 1000 * points.reshape(len(time), -1)])
            np.savetxt(file, rows, fmt=["%d", "%.6f", *["%.4f"] * 3 * len(names)], delimiter="\t")
            done += len(time)


def write_marker_set(path: Path, markers: Iterable[tuple[str, str, Sequence[float]]]) -> None:
    """Each marker's name, body, and place on it in metres."""
    items = "".join(
        f'<Marker name="{name}"><socket_parent_frame>/bodyset/{body}</socket_parent_frame>'
        f"<location>{' '.join(f'{x:g}' for x in place)}</location></Marker>\n"
        for name, body, place in markers
    )
    document = (
        '<OpenSimDocument Version="40000"><MarkerSet '
        f'name="myokin"><objects>\n{items}</objects></MarkerSet></OpenSimDocument>'
    )
    write_file(path, f'<?xml version="1.0" encoding="UTF-8" ?>\n{document}\n'.encode())
