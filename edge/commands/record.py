from pathlib import Path
from typing import Annotated

from typer import Option

from edge.commands._shared import Calibration, Fitting, Nodes, Notes, RigName, Seconds, Side, Subject, Task


def command(
    rig: RigName,
    out: Annotated[Path, Option(metavar="SESSION", help="The new session's folder.")],
    seconds: Seconds = None,
    subject: Subject = None,
    calibration: Calibration = None,
    method: Annotated[str | None, Option(help="Of the live labels. Default: the rig's.")] = None,
    node: Nodes = None,
    side: Side = None,
    task: Task = None,
    fitting: Fitting = None,
    notes: Notes = "",
) -> None:
    """Record a take and label it live, until Ctrl-C."""
    from edge.recording.terminal import record
    from edge.rig import load_rig
    from edge.study.describe import summary_lines
    from edge.text import show
    from storage.summary import summary

    loaded = load_rig(rig).changed(nodes=node, side=side, method=method)
    about = loaded.take(subject=subject, task=task, fitting=fitting, notes=notes)
    session, latency = record(loaded, out, about, seconds, calibration)
    show(summary_lines(summary(session)))
    if latency:
        show([f"Label latency: p99 {latency:.1f} ms"])
