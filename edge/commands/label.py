from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from edge.commands._shared import Nodes, Scheduler, Workers


def command(
    sessions: Annotated[list[Path], Argument(metavar="SESSION...", help="Sessions, or folders of them.")],
    calibration: Annotated[Path | None, Option(metavar="CAL", help="Default: the session's last one.")] = None,
    offline: Annotated[bool, Option("--offline", help="Use the whole take for each label. More accurate.")] = False,
    method: Annotated[str | None, Option(metavar="ik|ukf|zhou|gamma|mihelj|markers", help="Default: ik.")] = None,
    node: Nodes = None,
    baud: Annotated[int, Option(help="Of the nodes' links.")] = 115200,
    name: Annotated[str | None, Option(help="Of the label set. Default: the method's.")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Make a label set. The newest one is the default."""
    from functools import partial

    from edge.executors import each_session
    from edge.labelling import label_session, load_calibration
    from edge.study.describe import label_lines
    from edge.text import show, tell
    from storage import Session
    from storage.study import find_sessions

    given = load_calibration(calibration) if calibration else None
    work = partial(
        label_session, calibration=given, method=method, offline=offline, name=name, nodes=node or (), baud=baud
    )
    for path, made in each_session("Labelling", work, find_sessions(sessions), 1 if node else workers, scheduler):
        label_set = Session(path).label_sets[made]
        show([f"{path}:", *label_lines(made, label_set.model_dump() | {"remarks": []})])
        tell(label_set.remarks)
