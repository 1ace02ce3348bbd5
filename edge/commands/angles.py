import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option


def command(
    session: Annotated[Path, Argument(help="The session's folder.")],
    labels: Annotated[str | None, Option(help="The label set. Default: the newest.")] = None,
    sd: Annotated[bool, Option("--sd", help="Add each angle's standard deviation.")] = False,
    positions: Annotated[bool, Option("--positions", help="Add the stored positions, in metres.")] = False,
    out: Annotated[Path | None, Option(help="A .csv, .mot or .trc file. Default: CSV on standard output.")] = None,
) -> None:
    """Print a session's joint angles, in degrees. An invalid angle is an empty cell."""
    from edge.datasets.angles import write_angles
    from edge.text import tell
    from storage import open_session

    tell(write_angles(open_session(session), labels, out or sys.stdout, sd=sd, positions=positions))
