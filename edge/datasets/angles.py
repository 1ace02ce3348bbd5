"""A session's labels as a file for other programs."""

from collections.abc import Iterable
from pathlib import Path
from typing import TextIO

import numpy as np
from numpy.typing import NDArray

from edge.errors import UserError
from ik_core.markers import BODIES, NAMES, OFFSETS, markers
from storage import ANGLES, Labels, Session
from storage.durable import staged_file
from storage.mot import write_mot
from storage.trc import write_marker_set, write_trc


def write_csv(file: TextIO, chunks: Iterable[Labels], sd: bool, points: list[str]) -> None:
    """Seconds, degrees and metres, with an empty cell for what is invalid."""
    deviations = [f"{name}_sd" for name in ANGLES if sd]
    coordinates = [f"{point}_{axis}" for point in points for axis in "xyz"]
    file.write(",".join(["time", *ANGLES, *deviations, *coordinates]) + "\n")
    row = ",".join(["%.6f", *["%.4f"] * (len(ANGLES) + len(deviations)), *["%.5f"] * len(coordinates)]) + "\n"
    for labels in chunks:
        known_sd = np.where(np.isnan(labels.angles), np.nan, labels.sd)[:, : len(deviations)]
        table = np.column_stack([labels.time, labels.angles, known_sd, *(labels.positions[p] for p in points)])
        file.write(((row * len(table)) % tuple(table.ravel().tolist())).replace("nan", ""))


def write_angles(session: Session, labels: str | None, out: Path | TextIO, *, sd: bool, positions: bool) -> list[str]:
    """Write the label set `labels`, or the default one. Returns what the user should be told."""
    name, label_set = session.label_set(labels)
    if outdated := session.outdated(name):
        raise UserError(outdated)
    if positions and not label_set.positions:
        raise UserError(f"The labels {name!r} of {session.path} hold no positions. Leave out --positions.")
    points = label_set.positions if positions else []
    notes = session.warnings(name)
    if not isinstance(out, Path):
        write_csv(out, session.labels(name), sd, points)
    elif out.suffix.lower() == ".csv":
        with staged_file(out) as temporary, temporary.open("w") as file:
            write_csv(file, session.labels(name), sd, points)
    elif out.suffix.lower() == ".mot":
        if sd or positions:
            raise UserError("A .mot file holds only the angles. Leave out --sd and --positions, or write a .csv file.")
        written, dropped = write_mot(out, lambda: session.labels(name))
        if absent := [angle for angle in ANGLES if angle not in written]:
            notes.append(f"Never valid, so not in {out}: {', '.join(absent)}.")
        if dropped:
            notes.append(f"{dropped} frames with an invalid angle are not in {out}. OpenSim interpolates across them.")
    elif out.suffix.lower() == ".trc":
        mirror = (1, 1, -1 if session.side == "left" else 1)
        chunks = ((own.time, markers(_pose(own)) * mirror) for own in session.labels(name))
        write_trc(out, NAMES, label_set.rate_hz, label_set.rows, chunks)
        places = (OFFSETS.reshape(-1, 3) * mirror).tolist()
        write_marker_set(
            beside := out.with_suffix(".markers.xml"), zip(NAMES, np.repeat(BODIES, 3), places, strict=True)
        )
        notes.append(f"{beside} places these markers on an OpenSim model.")
    else:
        raise UserError(f"The name {out} does not say which format to write. End it with .csv, .mot or .trc.")
    return notes


def _pose(labels: Labels) -> NDArray[np.float64]:
    """The angles in radians. With the arm hanging `elv_angle` is invalid, but the swing still gives the pose."""
    angles = np.radians(labels.angles, dtype=np.float64)
    angles[:, 0] = np.where(np.isnan(angles[:, 0]), np.arctan2(labels.swing[:, 1], labels.swing[:, 0]), angles[:, 0])
    return angles
