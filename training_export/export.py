"""Writing a dataset. It is built in a hidden folder beside its place, where an interrupted export is taken up again."""

import hashlib
import shutil
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from functools import partial
from pathlib import Path

import numpy as np

from storage.documents import Document
from storage.durable import PARTIAL, locked, make_folder, refuse_existing, sha256, sync
from training_export import bids
from training_export.card import write_card
from training_export.description import DESCRIPTION, SPLITS, Description, Training
from training_export.errors import DatasetError
from training_export.planning import Choices, Plan, plan
from training_export.rows import Job, Tally, rows
from training_export.shards import write_shards
from training_export.splits import audit
from training_export.targets import target_names


class _Receipt(Document):
    KIND = "export-receipt"

    tally: Tally


def _run(staging: Path, job: Job) -> Tally:
    """Write one session's files, unless they are there already. It may be run twice, and even twice at once."""
    path = staging / "receipts" / f"{job.number}.json"
    if (done := _Receipt.sniff(path)) and all(
        (f := staging / s.file).is_file() and sha256(f) == s.sha256 for s in done.tally.shards
    ):
        return done.tally
    tally = Tally()
    if job.layout == "bids":
        bids.write_session(staging, job, tally)
    else:
        tally.shards = list(write_shards(staging, job, rows(job, tally)))
    _Receipt(tally=tally).save(path)
    return tally


def export(
    sessions: Sequence[Path],
    out: Path,
    choices: Choices | None = None,
    executor: Executor | None = None,
    progress: Callable[[float], None] = lambda share: None,
) -> tuple[Description, list[str]]:
    """Make the dataset `out`. Gives its description, and what the user should be told besides its remarks."""
    refuse_existing(out)
    planned, out = plan(sessions, choices or Choices()), out.resolve()
    work = out.with_name(f".{out.name[:100]}{PARTIAL}")
    staging = (
        work
        / hashlib.sha256("".join(job.model_dump_json() for job in planned.jobs).encode(errors="replace")).hexdigest()[
            :16
        ]
    )
    make_folder(work)
    with locked(work, busy=f"Another export is writing {out}. Wait for it, or choose another name."):
        for stale in set(work.iterdir()) - {staging}:
            shutil.rmtree(stale)
        resumed = len(list(staging.glob("receipts/*.json")))
        try:
            tallies = []
            for tally in (executor.map if executor else map)(partial(_run, staging), planned.jobs):
                tallies.append(tally)
                progress(len(tallies) / len(planned.jobs))
            description = _describe(planned, tallies)
        except DatasetError:
            shutil.rmtree(work, ignore_errors=True)
            raise
        description.save(staging / DESCRIPTION)
        write_card(staging, description, np.sum([tally.histogram for tally in tallies if tally.histogram], axis=0))
        if description.layout == "bids":
            bids.write_top(staging, description)
        shutil.rmtree(staging / "receipts")
        for leftover in list(staging.rglob(f".*{PARTIAL}")):
            leftover.unlink()
        refuse_existing(out)
        staging.rename(out)
        work.rmdir()
        sync(out.parent)
    return description, [*planned.private, *[f"Resumed: {resumed} sessions were written already."] * bool(resumed)]


def _describe(planned: Plan, tallies: Sequence[Tally]) -> Description:
    first, both = planned.jobs[0], list(zip(planned.jobs, tallies, strict=True))
    remarks = [*planned.remarks, *(remark for tally in tallies for remark in tally.remarks)]
    remarks += [
        f"Warning: {job.source.name} has no sound EMG with a valid label, and gave no rows."
        for job, t in both
        if not t.shards
    ]
    if not any(tally.shards for tally in tallies):
        raise DatasetError(
            "\n".join(
                [
                    "There is nothing to export: no sound EMG has a valid label. Check that the two overlap in time "
                    "(`myokin info`), and --max-sd.",
                    *(remark for tally in tallies for remark in tally.remarks),
                ]
            )
        )
    seconds: Counter[str] = Counter()
    for tally in tallies:
        seconds.update(tally.seconds)
    remarks += [f"The {split} split is empty." for split in SPLITS if not seconds[split]]
    columns, training = target_names(first.points), None
    if first.layout != "bids" and seconds["train"]:
        count, total, squares = np.sum([tally.sums for tally in tallies], axis=0)
        mean = total / np.maximum(count, 1)
        std = np.sqrt(np.maximum(squares / np.maximum(count, 1) - mean**2, 0))
        targets = zip(columns, *np.sum([tally.target_sums for tally in tallies], axis=0), strict=True)
        means = {name: float(summed / valid) for name, valid, summed in targets if valid}
        training = Training(mean=mean.tolist(), std=np.where(std > 0, std, 1).tolist(), target_mean=means)
    return Description(
        layout=first.layout,
        windowed=first.windowed,
        recipe=first.recipe,
        columns=columns,
        max_sd=first.max_sd,
        split_by=planned.split_by,
        sources=[
            job.source.model_copy(update={"rest": t.rest} | ({"labels": ""} if job.published else {}))
            for job, t in both
        ],
        shards=[shard for tally in tallies for shard in tally.shards],
        seconds={split: round(seconds[split], 3) for split in SPLITS},
        training=training,
        participants=planned.participants,
        audit=audit(
            [(job.source.raw, job.source.name, split, *span) for job, t in both for split, span in t.reach.items()]
        ),
        remarks=remarks,
    )
