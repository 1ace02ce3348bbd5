import sys
from pathlib import Path
from typing import Annotated

import typer


def command(sessions: Annotated[list[Path], typer.Argument(help="Sessions, or folders of them.")]) -> None:
    """Close sessions whose recording was interrupted. Closed ones are left as they are."""
    from edge.errors import describe
    from edge.text import printable, show
    from storage import StorageError, recover
    from storage.study import find_sessions

    failed = False
    for path in find_sessions(sessions):
        try:
            result = recover(path)
        except (StorageError, OSError) as error:
            failed = True
            print(f"myokin: {path} was not recovered. {printable(describe(error) or str(error))}", file=sys.stderr)
        else:
            show([f"{path}: {'closed already' if result.was_closed else 'recovered'}"])
            show(f"  {remark}" for remark in result.remarks)
    raise typer.Exit(int(failed))
