from pathlib import Path
from typing import Annotated

from typer import Option

from edge.commands._shared import Fitting, Notes, Side, Subject, Task

Texts = list[str] | None


def command(
    out: Annotated[Path | None, Option(metavar="SESSION", help="The new session's folder.")] = None,
    imu: Annotated[Texts, Option(metavar="SEGMENT=FILE", help="thorax, upper_arm, forearm or hand. Repeat it.")] = None,
    emg: Annotated[list[Path] | None, Option(metavar="FILE", help="Several files form one stream.")] = None,
    angle: Annotated[Texts, Option(metavar="NAME=FILE", help="A ready-made angle, or `all` that a file has.")] = None,
    robot: Annotated[Path | None, Option(metavar="FILE", help="A robot's end-effector pose.")] = None,
    markers: Annotated[Path | None, Option(metavar="FILE", help="Optical markers: .trc, C3D or CSV.")] = None,
    list_: Annotated[Path | None, Option("--list", metavar="FILE", help="Show what a file holds, and stop.")] = None,
    sensor: Annotated[Texts, Option(metavar="SEGMENT=NAME", help="Which of a file's sensors is meant.")] = None,
    angle_column: Annotated[Texts, Option(metavar="NAME=COLUMN", help="Which column is an angle.")] = None,
    emg_channels: Annotated[Texts, Option(metavar="GLOB", help="Which channels are EMG. Commas part several.")] = None,
    emg_signal: Annotated[str | None, Option(metavar="raw|envelope", help="Default: told from the values.")] = None,
    emg_resample: Annotated[bool, Option("--emg-resample", help="Bring all channels to the highest rate.")] = False,
    emg_offset: Annotated[float | None, Option(metavar="S", help="Session time = the EMG file's time + this.")] = None,
    sync: Annotated[str | None, Option(metavar="taps|dates", help="Find the EMG's offset this way.")] = None,
    imu_rate: Annotated[float | None, Option(metavar="HZ", help="For IMU files without times.")] = None,
    emg_rate: Annotated[float | None, Option(metavar="HZ", help="For EMG files without times.")] = None,
    time_unit: Annotated[str | None, Option(metavar="s|ms|us|ns", help="For time columns that state none.")] = None,
    emg_unit: Annotated[str | None, Option(metavar="uV|mV|V")] = None,
    acc_unit: Annotated[str | None, Option(metavar="m/s2|g")] = None,
    gyr_unit: Annotated[str | None, Option(metavar="rad/s|deg/s")] = None,
    angle_unit: Annotated[str | None, Option(metavar="deg|rad")] = None,
    length_unit: Annotated[str | None, Option(metavar="m|cm|mm", help="Of a robot's and markers' positions.")] = None,
    decimal: Annotated[str | None, Option(metavar=".|,", help="The decimal mark, where it cannot be told.")] = None,
    board: Annotated[str | None, Option(help="The board that wrote a raw BrainFlow file, such as cyton.")] = None,
    skip_bad_rows: Annotated[bool, Option("--skip-bad-rows", help="Leave out and name unreadable rows.")] = False,
    mains: Annotated[float | None, Option(metavar="HZ", help="The mains frequency where it was recorded.")] = None,
    subject: Subject = None,
    side: Side = None,
    task: Task = None,
    fitting: Fitting = None,
    notes: Notes = "",
) -> None:
    """Make a session of files, detecting their format."""
    from edge.errors import UserError
    from edge.importing import import_files
    from edge.options import keyed
    from edge.progress import progress
    from edge.text import show, table, tell
    from storage.importing.listing import contents
    from storage.importing.request import Request
    from storage.manifest import Take
    from storage.readers.model import ReadOptions

    units = {"time": time_unit, "emg": emg_unit, "acc": acc_unit, "gyr": gyr_unit}
    units |= {"angle": angle_unit, "length": length_unit}
    request = Request(
        imu={key: Path(file).expanduser() for key, file in keyed("--imu", imu, "SEGMENT=FILE").items()},
        emg=[list_] if list_ else emg or (),
        angle={key: Path(file).expanduser() for key, file in keyed("--angle", angle, "NAME=FILE").items()},
        robot=robot,
        markers=markers,
        sensor=keyed("--sensor", sensor, "SEGMENT=NAME"),
        angle_column=keyed("--angle-column", angle_column, "NAME=COLUMN"),
        emg_channels=emg_channels or (),
        emg_signal=emg_signal,
        emg_resample=emg_resample,
        emg_offset=emg_offset,
        imu_rate=imu_rate,
        emg_rate=emg_rate,
        units={quantity: unit for quantity, unit in units.items() if unit},
        reading=ReadOptions(decimal, skip_bad_rows, board),
    ).checked()
    if list_:
        kind, rows, remarks = contents(list_, request.reading, request.units.get("time"))
        show([f"{list_}: {kind}, {len(rows)} signals", *table([["name", "sensor", "use", "rate", "unit"], *rows])])
        tell(remarks)
        return
    if out is None:
        raise UserError("Give --out SESSION for the new session, or --list FILE to see what a file holds.")
    about = {"subject": subject, "side": side or "right", "task": task, "fitting": fitting, "notes": notes}
    with progress("Importing") as report:
        session = import_files(request, out, Take.entered(about | {"montage": {"mains_hz": mains}}), sync, report)
    tell(session.manifest.remarks)
    show(
        (
            f"{out}: {name}, {len(s.channels)} channels, {s.samples} samples at {s.rate_hz:g} Hz, {s.start:.3f} "
            f"to {s.end:.3f} s"
        )
        for name, s in session.streams.items()
    )
