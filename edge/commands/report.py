from pathlib import Path
from typing import Annotated

from typer import Option

from edge.commands._shared import SessionPath


def command(
    session: SessionPath,
    out: Annotated[Path, Option(metavar="FILE.html", help="The page to write.")],
    labels: Annotated[str | None, Option(help="The label set. Default: the newest.")] = None,
) -> None:
    """Write one self-contained page on a session's quality."""
    from edge.progress import progress
    from edge.report.page import assess, html
    from edge.report.verdict import verdict
    from edge.text import show
    from storage import Session
    from storage.durable import write_page

    with progress("Reading") as report:
        facts, found = assess(Session(session), labels, report)
    write_page(out, html(facts, found))
    show([f"Wrote {out}. Verdict: {verdict(found).level}.", *(f"  {f.text}" for f in found if f.level != "good")])
