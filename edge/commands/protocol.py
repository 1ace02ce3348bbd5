from pathlib import Path
from typing import Annotated

from typer import Argument

from edge.commands._shared import Calibration, Data, Fitting, RigName, Side, Subject


def command(
    rig: RigName,
    file: Annotated[Path | None, Argument(metavar="[PROTOCOL.toml]", help="Its tasks and settings.")] = None,
    data: Data = Path("sessions"),
    subject: Subject = None,
    side: Side = None,
    fitting: Fitting = None,
    calibration: Calibration = None,
) -> None:
    """Guide a subject through calibration, reference contractions and tasks. --calibration skips the first."""
    from edge.labelling import load_calibration
    from edge.protocol.engine import STAGES, Engine
    from edge.protocol.plan import load_protocol
    from edge.protocol.terminal import guide
    from edge.recording.terminal import running
    from edge.rig import load_rig

    protocol, given = load_protocol(file), load_calibration(calibration) if calibration else None
    with running(load_rig(rig).changed(side=side), subject, lambda _: given) as recorder:
        guide(Engine(recorder, protocol, data, {"subject": subject, "fitting": fitting}, STAGES[bool(given) :]))
