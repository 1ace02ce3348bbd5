"""Everything that holds a person's data, for a withdrawal."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from edge.errors import UserError
from storage import Session, StorageError
from storage.backup import receipts
from storage.calibration import CalibrationFile
from storage.durable import PARTIAL
from storage.manifest import clean_id
from storage.study import PARTICIPANTS, load_participants, walk
from training_export import DatasetError
from training_export.description import DESCRIPTION, Description, Source
from training_export.model import card_of


@dataclass(frozen=True)
class Holding:
    kind: str
    path: str
    detail: str = ""


def _same(a: str | None, b: str) -> bool:
    return (a or "").casefold() == b.casefold()


def _of_file(path: Path, subject: str, ids: set[str]) -> Iterator[Holding]:
    def held(kind: str, where: Path, sources: Sequence[Source]) -> Iterator[Holding]:
        if own := [source for source in sources if _same(source.subject, subject) or source.id in ids]:
            splits = sorted({block.split for source in own for block in source.blocks})
            yield Holding(kind, str(where), f"{len(own)} sessions, in {', '.join(splits)}")

    if path.name == DESCRIPTION:
        yield from held("dataset", path.parent, Description.load(path).sources)
    elif path.name == PARTICIPANTS:
        if any(_same(name, subject) for name in load_participants(path.parent).people):
            yield Holding("participants", str(path))
    elif path.suffix.lower() == ".onnx":
        card = card_of(path)
        yield from (
            held("model", path, card.sources) if card else [Holding("unknown", str(path), "a model that names no data")]
        )
    elif (kept := CalibrationFile.sniff(path)) and (_same(kept.subject, subject) or ids & set(kept.sessions)):
        yield Holding("calibration", str(path))


def find_person(study: Path, subject: str, elsewhere: Sequence[Path] = ()) -> list[Holding]:
    """A dataset or model also counts if it holds a session that was only later amended to this person."""
    subject, found, files = clean_id(subject) or "", [], []
    if absent := [path for path in (study, *elsewhere) if not path.exists()]:
        raise UserError(f"{absent[0]} does not exist. Give the study's folder, and any others that hold its data.")
    copies = receipts(study)
    ids = {receipt.id for receipt in copies if _same(receipt.digest.subject, subject)}
    for path, is_session in dict.fromkeys(
        entry for top in (study, *elsewhere) for entry in (walk(top) if top.is_dir() else [(top, False)])
    ):
        try:
            if is_session:
                session = Session(path, allow_unclosed=True)
                ids.discard(session.id)
                if _same(session.subject, subject):
                    ids.add(session.id)
                    found.append(Holding("session", str(path), session.task or ""))
                elif _same(session.manifest.subject, subject):
                    found.append(
                        Holding("mention", str(path), f"recorded under this id, and amended to {session.subject}")
                    )
            elif path.is_dir():
                found += (
                    Holding("unknown", str(left), "left by interrupted work") for left in path.glob(f".*{PARTIAL}")
                )
            else:
                files.append(path)
        except StorageError as error:
            found.append(Holding("unknown", str(path), str(error)))
    for path in files:
        try:
            found += _of_file(path, subject, ids)
        except (StorageError, DatasetError) as error:
            found.append(Holding("unknown", str(path), str(error)))
    return found + [
        Holding("copy", receipt.copied_to, f"of {receipt.session}") for receipt in copies if receipt.id in ids
    ]
