"""A dataset's README, which Hugging Face's `datasets` also reads for the splits' files."""

import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from storage import ANGLES
from storage.durable import write_file
from training_export import plots
from training_export.description import SPLITS, Description


def _text(value: object) -> str:
    """Users' text, with nothing in it that Markdown or HTML would act on."""
    return re.sub(r"[<>&|`*\[\]\\]", lambda found: f"&#{ord(found[0])};", " ".join(str(value).split()))


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "\n".join("| " + " | ".join(map(_text, row)) + " |" for row in (header, ["---"] * len(header), *rows))


def _paragraphs(about: Description, plotted: bool) -> Iterator[str]:
    if about.layout != "bids":
        suffix = "parquet" if about.layout == "parquet" else "tar"
        files = "".join(f"  - split: {s}\n    path: data/{s}-*.{suffix}\n" for s in SPLITS if about.seconds[s])
        yield f"---\ntags:\n- emg\n- biomechanics\nconfigs:\n- config_name: default\n  data_files:\n{files}---"
    yield "# EMG with the arm's joint angles"
    yield (
        "Made with myokin. The angles are those of the arm model of Holzbaur, Murray & Delp (2005), in "
        "degrees. They are "
        "estimates, and their accuracy is that of the method that made them. "
        "`dataset.json` has every setting and checksum."
    )
    if about.layout == "bids":
        yield "The EMG is unfiltered, in µV. Where it has no data it is zero, and `events.tsv` says `BAD_no_data`."
    else:
        row = (
            "a window, with the targets at its last sample"
            if about.windowed
            else "a gapless sequence, with targets for each sample"
        )
        yield f"{_text(about.recipe.describe())}. The filters are causal. A row is {row}. `emg` is channel × sample."
        masked = f" or its deviation is over {about.max_sd:g}°" if about.max_sd else ""
        yield f"A target is null where it is invalid{masked}. A channel that is not `emg_valid` is zero."
    yield f"Channels: {_text(', '.join(about.recipe.channels))}."
    yield "## Splits"
    members = {split: [s for s in about.sources if any(b.split == split for b in s.blocks)] for split in SPLITS}
    rows = [
        [s, f"{about.seconds[s] / 60:.1f}", len(own), ", ".join(sorted({m.subject or "unnamed" for m in own}))]
        for s, own in members.items()
    ]
    yield _table(["split", "minutes", "sessions", "subjects"], rows)
    yield "\n".join(f"- {_text(remark)}" for remark in (about.audit, *about.remarks))
    if keys := list(dict.fromkeys(key for person in about.participants.values() for key in person)):
        yield "## Participants"
        yield _table(
            ["id", *keys],
            [[name, *(person.get(key, "") for key in keys)] for name, person in about.participants.items()],
        )
    if plotted:
        yield "## Coverage\n\n![How long each angle had each value](coverage.svg)"


def write_card(folder: Path, about: Description, histogram: NDArray[Any]) -> None:
    shown = (
        [plots.histogram(angle, counts) for angle, counts in zip(ANGLES, histogram, strict=True) if counts.any()]
        if histogram.ndim == 2
        else []
    )
    if shown:
        placed = (
            p.replace("<svg ", f'<svg x="{i % 2 * 500}" y="{i // 2 * 110}" width="500" height="110" ')
            for i, p in enumerate(shown)
        )
        size = f'viewBox="0 0 1000 {(len(shown) + 1) // 2 * 110}" style="background:#fff"'
        write_file(
            folder / "coverage.svg",
            f'<svg xmlns="http://www.w3.org/2000/svg" {size}>{"".join(placed)}</svg>\n'.encode(),
        )
    write_file(folder / "README.md", ("\n\n".join(_paragraphs(about, bool(shown))) + "\n").encode(errors="replace"))
