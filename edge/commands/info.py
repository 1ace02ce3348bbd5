import json
from pathlib import Path
from typing import Annotated

import typer


def command(
    session: Annotated[Path, typer.Argument(help="A session's folder.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Show what a session holds: streams, losses, labels and amendments."""
    from edge.study.describe import summary_lines
    from edge.text import show
    from storage import Session
    from storage.summary import summary

    facts = summary(Session(session, allow_unclosed=True))
    if as_json:
        print(json.dumps(facts, indent=1))
    else:
        show(summary_lines(facts))
