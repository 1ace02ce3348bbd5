from pathlib import Path
from typing import Annotated

import typer

from edge.errors import UserError


def _span(text: str) -> tuple[float, float]:
    try:
        start, end = map(float, text.split(":"))
    except ValueError:
        raise UserError(f"--reject {text} is not a span. Give START:END in session seconds, such as 12.5:20.") from None
    return start, end


def command(
    session: Annotated[Path, typer.Argument(help="A session's folder.")],
    subject: Annotated[str | None, typer.Option(help="Whom the take is really of.")] = None,
    side: Annotated[str | None, typer.Option(metavar="right|left", help="Which arm it is really of.")] = None,
    task: Annotated[str | None, typer.Option(help="The task that was really done.")] = None,
    fitting: Annotated[str | None, typer.Option(help="The fitting that it belongs to.")] = None,
    swap_channels: Annotated[
        tuple[str, str] | None, typer.Option(metavar="A B", help="Two EMG channels whose leads were exchanged.")
    ] = None,
    swap_sensors: Annotated[
        tuple[str, str] | None, typer.Option(metavar="A B", help="Two segments whose sensors were exchanged.")
    ] = None,
    reject: Annotated[
        list[str] | None, typer.Option(metavar="START:END", help="Seconds that are not to be used.")
    ] = None,
    reject_take: Annotated[bool, typer.Option("--reject-take", help="None of it is to be used.")] = False,
    bad_channel: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="An EMG channel not to be used.")
    ] = None,
    undo: Annotated[int | None, typer.Option(metavar="N", help="Withdraw the amendment with this number.")] = None,
    reason: Annotated[str, typer.Option(help="Why. It is kept with the amendment.")] = "",
) -> None:
    """Append a correction to a session. Its raw data is not touched."""
    from edge.text import show, warn
    from storage.amending import amend

    amended = amend(
        session,
        subject=subject,
        side=side,
        task=task,
        fitting=fitting,
        swap_channels=swap_channels,
        swap_sensors=swap_sensors,
        reject_spans=[_span(text) for text in reject or []],
        reject_take=reject_take,
        bad_channels=bad_channel or [],
        undo=undo,
        reason=reason,
    )
    show([f"{session}: amendment {len(amended.amendments)}: {amended.amendments[-1].describe()}"])
    show(["Datasets that were exported before this do not change: export them again."])
    warn(amended.warnings())
