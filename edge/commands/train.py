from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from edge.commands._shared import Targets


def command(
    dataset: Annotated[Path, Argument(help="A folder made by `myokin export`.")],
    out: Annotated[Path, Option(metavar="MODEL.onnx", help="The model to write.")],
    targets: Targets = None,
) -> None:
    """Fit the baseline model, and write it with its preprocessing."""
    from edge.text import show, table, tell
    from training_export import Dataset
    from training_export.baseline import train

    scores, notes = train(Dataset(dataset, targets.split(",") if targets else None), out)
    tell(notes)
    rows = [
        [name, *("{:.3g} ({:.3g})".format(*own[name]) if name in own else "-" for own in scores.values())]
        for name in scores["train"]
    ]
    show(["RMS error, with the training mean's in brackets:", *table([["", *scores], *rows]), f"Wrote {out}."])
