from pathlib import Path
from typing import Annotated

from typer import Option


def command(
    out: Annotated[Path, Option(metavar="SESSION", help="The new session's folder.")],
    seconds: Annotated[float, Option(help="Its length.")],
    seed: Annotated[int, Option(help="Another seed is another take, with the sensors strapped on anew.")] = 0,
    subject: Annotated[str, Option(help="Another name is another body.")] = "sim",
    side: Annotated[str, Option(metavar="right|left", help="The arm.")] = "right",
    robot: Annotated[
        bool, Option("--robot", help="Seated, the shoulder fixed, holding a robot whose pose is recorded.")
    ] = False,
    speed: Annotated[float | None, Option(help="Of the reaches, in °/s.  [default: 90, or 30 with a robot]")] = None,
    facing: Annotated[float, Option(help="Degrees to the left of east.")] = 0.0,
    still_trunk: Annotated[bool, Option("--still-trunk", help="Neither trunk nor shoulder moves.")] = False,
    soft_tissue: Annotated[bool, Option("--soft-tissue", help="The sensors ride on flesh.")] = False,
    sloppy: Annotated[bool, Option("--sloppy", help="The pose is off by 5° to 10°, and the moves are loose.")] = False,
    imu: Annotated[list[str] | None, Option(metavar="SEGMENT[=HZ]", help="Only these IMUs. Repeat it.")] = None,
    imu_rate: Annotated[float, Option(help="Hz.")] = 200.0,
    magnetometer: Annotated[bool, Option(help="Whether the IMUs have one.")] = True,
    mounting: Annotated[str, Option(metavar="standard|random", help="How the IMUs are strapped on.")] = "standard",
    emg_channels: Annotated[int, Option(help="0 to 64.")] = 16,
    emg_rate: Annotated[float, Option(help="Hz.")] = 2000.0,
    mains: Annotated[float, Option(help="Hz.")] = 50.0,
    routine: Annotated[
        bool, Option("--routine", help="Begin with the calibration's pose and moves (72 s), stored as events.")
    ] = False,
    do: Annotated[
        list[str] | None, Option(metavar="KIND=SECONDS", help="What the subject does, in turn, before reaching.")
    ] = None,
    fault: Annotated[
        list[str] | None, Option(metavar="KIND=TARGET[@START[:END]]", help="Such as magnet=forearm@10:20. Repeat it.")
    ] = None,
    moves: Annotated[bool, Option(help="Calibrate from the moves too, not from the pose alone.")] = True,
    label: Annotated[bool, Option(help="Calibrate and label. The truth is stored in any case.")] = True,
) -> None:
    """Make a calibrated, labelled session of a simulated person. Its true angles are the label set `truth`."""
    from edge.progress import progress
    from edge.sim import SimRig, Simulator, Subject
    from edge.sim.options import parse_fault, parse_imus, parse_step
    from edge.sim.session import ROUTINE, in_turn, write_session
    from ik_core import SEGMENTS
    from storage.manifest import clean_id

    seated = robot or still_trunk
    person = Subject.named(
        clean_id(subject) or "sim",
        side=side,
        speed=(30.0 if robot else 90.0) if speed is None else speed,
        facing=facing,
        trunk="still" if seated else "moving",
        girdle=not seated,
        soft_tissue=soft_tissue,
        sloppy=sloppy,
    )
    rates = parse_imus(imu or list(SEGMENTS), imu_rate)
    rig = SimRig(
        segments=tuple(rates),
        imu_rate=rates,
        magnetometer=magnetometer,
        mounting=mounting,
        emg_channels=emg_channels,
        emg_rate=emg_rate,
        mains_hz=mains,
        second_accelerometer=robot,
        robot=robot,
    )
    cues = in_turn([*(ROUTINE if routine else ()), *map(parse_step, do or ())], person.reaction)
    sim = Simulator(person, rig, seed, cues, map(parse_fault, fault or ()))
    with progress("Simulating") as show:
        write_session(sim, out, seconds, label=label, moves=moves, progress=show)
    print(f"Simulated {seconds:g} s of {person.name}'s {side} arm in {out}: {', '.join(sim.streams)}.")
    for cue in cues:
        if cue.start >= seconds:
            print(f"The session ends before `{cue.kind}`; all cues need {cues[-1].start + cues[-1].seconds:g} s.")
            break
