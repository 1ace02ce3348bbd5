from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from edge.commands._shared import Scheduler, Workers


def command(
    sessions: Annotated[list[Path], Argument(metavar="SESSION...", help="Sessions, or folders of them.")],
    out: Annotated[Path, Option(metavar="DIR", help="The new dataset's folder.")],
    format_: Annotated[str, Option("--format", metavar="parquet|webdataset|bids")] = "parquet",
    window_ms: Annotated[float | None, Option(help="Store windows of this length, not sequences.")] = None,
    stride_ms: Annotated[float | None, Option(help="From one window to the next.  [default: 50]")] = None,
    lead_ms: Annotated[float, Option(help="Take each label this long after its EMG.")] = 0.0,
    rate: Annotated[float | None, Option(metavar="HZ", help="Default: the lowest of the sessions'.")] = None,
    band: Annotated[str | None, Option(metavar="LOW:HIGH|none", help="Default: 20:450 for raw EMG.")] = None,
    notch: Annotated[str | None, Option(metavar="HZ,...|none", help="Default: the mains, for raw EMG.")] = None,
    normalise: Annotated[bool, Option("--normalise", help="Divide by each fitting's reference contractions.")] = False,
    labels: Annotated[str | None, Option(help="The label set. Default: each session's newest.")] = None,
    max_sd: Annotated[float | None, Option(metavar="DEGREES", help="Mask angles that are less certain.")] = None,
    positions: Annotated[bool, Option("--positions", help="Add the labels' positions as targets.")] = False,
    split_by: Annotated[
        str | None, Option(metavar="subject|session|time", help="Default: the first that can be.")
    ] = None,
    split: Annotated[
        list[str] | None, Option(metavar="NAME=SPLIT", help="Place a subject or session. Repeat it.")
    ] = None,
    fold: Annotated[str | None, Option(metavar="K/N", help="Leave out the K-th of N groups for testing.")] = None,
    splits_like: Annotated[Path | None, Option(metavar="DIR", help="Keep the splits of an earlier dataset.")] = None,
    publish: Annotated[
        bool, Option("--publish", help="Only who consented; no dates, notes, paths or serials.")
    ] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Make a training dataset of sessions. Run it again to resume."""
    from edge.errors import UserError
    from edge.executors import executor
    from edge.options import numbers
    from edge.progress import progress
    from edge.text import show, tell
    from storage.study import find_sessions
    from training_export.export import export
    from training_export.loader import load_description
    from training_export.planning import Choices
    from training_export.recipe import Wishes
    from training_export.splits import Splitting

    folds = numbers("--fold", fold, "/", "K/N")
    if folds is not None and (len(folds) != 2 or not all(number.is_integer() for number in folds)):
        raise UserError(f"--fold {fold} is not K/N. Write it like 2/5.")
    given = {name: chosen for name, _, chosen in (text.rpartition("=") for text in split or ())}
    filters = numbers("--band", band, ":", "LOW:HIGH"), numbers("--notch", notch, ",", "HZ or HZ,HZ")
    wishes = Wishes(rate, *filters, window_ms, stride_ms, lead_ms, normalise)
    like = load_description(splits_like) if splits_like else None
    splitting = Splitting(split_by, given, (int(folds[0]), int(folds[1])) if folds else None, like)
    paths = find_sessions(sessions)
    with executor(len(paths), workers, scheduler) as pool, progress("Exporting") as report:
        about, notes = export(
            paths, out, Choices(format_, wishes, splitting, labels, max_sd, positions, publish), pool, report
        )
    tell(notes)
    show([about.recipe.describe() + "."] * (format_ != "bids"))
    minutes = ", ".join(f"{name} {seconds / 60:.1f} min" for name, seconds in about.seconds.items())
    show([*about.remarks, about.audit, f"Wrote {out}: {minutes}."])
