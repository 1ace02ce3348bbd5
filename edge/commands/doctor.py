from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

from typer import Argument, Option


def command(
    rig: Annotated[str | None, Argument(help="Also try this rig's devices.")] = None,
    data: Annotated[Path, Option(metavar="DIR", help="Where sessions will go.")] = Path(),
    taps: Annotated[bool, Option("--taps", help="Measure the IMUs' latency against the EMG from a few taps.")] = False,
    shake: Annotated[bool, Option("--shake", help="Tell which sensor is which, as each is shaken in turn.")] = False,
) -> None:
    """Say what is wrong with this machine or a rig, and how to mend it."""
    from edge.doctor import Finding, devices
    from edge.doctor.machine import check_machine
    from edge.errors import UserError
    from edge.recording.recorder import Recorder
    from edge.rig import load_rig
    from edge.text import show

    if (taps or shake) and rig is None:
        raise UserError("--taps and --shake need a rig. Give its file.")

    def findings() -> Iterator[Finding]:
        yield from check_machine(data)
        if rig:
            with Recorder(load_rig(rig)) as recorder:
                yield from devices.check_rig(recorder, data)
                if taps:
                    yield Finding(
                        "note", "Rest the arm. In the next 7 s, tap one IMU beside an electrode five times, unevenly."
                    )
                    recorder.cue("taps", 7.0)
                    yield from devices.latency_from_taps(recorder, 7.0)
                for segment in (name[4:] for name in recorder.streams if shake and name.startswith("imu.")):
                    yield Finding("note", f"Shake only the sensor on the {segment}, now.")
                    recorder.cue("shake", 3.5, segment)
                    devices.listen(recorder, 2.0)
                    yield devices.which_was_shaken(recorder, segment, 1.5)

    errors = 0
    for level, text in findings():
        show([f"{level:8}{text}"])
        errors += level == "error"
    if errors:
        raise UserError(f"{errors} of the findings above must be mended before recording.")
