import sys
from pathlib import Path
from typing import Annotated

import typer


def command(sessions: Annotated[list[Path], typer.Argument(help="Sessions, or folders of them.")]) -> None:
    """Check every byte of sessions against their checksums. Fails on a damaged or unclosed one."""
    from edge.text import printable, show
    from storage import open_session, verify
    from storage.study import find_sessions

    failed = False
    for path in find_sessions(sessions):
        if problems := verify(path):
            failed = True
            print("\n".join(f"myokin: {printable(problem)}" for problem in problems), file=sys.stderr)
        else:
            show([f"{path}: ok", *(f"  {remark}" for remark in open_session(path).manifest.remarks)])
    raise typer.Exit(int(failed))
