"""Copying one session so that an interruption costs nothing, and proving the copy from the disk."""

import os
import shutil
from pathlib import Path

from storage.assessment import ASSESSMENT
from storage.durable import PARTIAL, make_folder, sha256, staged_file, sync
from storage.errors import StorageError
from storage.manifest import LABEL_MANIFEST
from storage.session import load_manifest
from storage.verification import verify


def _files(folder: Path) -> list[Path]:
    """All that is worth keeping below `folder`, relative to it."""
    found = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    return sorted(p for p in found if p != Path(ASSESSMENT) and not any(n.endswith(PARTIAL) for n in p.parts))


def same_on_disk(source: Path, copy: Path) -> bool:
    """Whether two separate files match. The copy is dropped from the kernel's cache first, so that the disk answers."""
    if not copy.is_file() or copy.stat().st_size != source.stat().st_size or copy.samefile(source):
        return False
    if hasattr(os, "posix_fadvise"):
        with copy.open("rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    return sha256(copy) == sha256(source)


def copy_file(source: Path, copy: Path) -> bool:
    """Make `copy` match `source`. False if it did already."""
    if same_on_disk(source, copy):
        return False
    with staged_file(copy) as temporary:
        shutil.copyfile(source, temporary)
        sync(temporary)
        if not same_on_disk(source, temporary):
            raise StorageError(f"{copy} did not read back as it was written. That disk is failing: use another.")
    return True


def _copy_new_folder(source: Path, copy: Path, session_id: str) -> None:
    """Fill a hidden folder, or go on filling it, and name it `copy` once it is whole."""
    staging = copy.with_name(f".{copy.name[:48]}.{session_id[:12]}{PARTIAL}")
    make_folder(staging)
    _drop_half_files(staging)
    for file in _files(source):
        copy_file(source / file, staging / file)
    staging.rename(copy)
    sync(copy.parent)


def _drop_half_files(folder: Path) -> None:
    for path in list(folder.rglob(f".*{PARTIAL}")):
        if path.is_file():
            path.unlink()


def _refuse_diverged(source: Path, copy: Path) -> None:
    """A sound copy whose files differ was amended or labelled by itself, and mending it would lose that."""
    for file in (*source.glob("amendments/*.json"), *source.glob(f"labels/[!.]*/{LABEL_MANIFEST}")):
        other = copy / file.relative_to(source)
        if other.is_file() and other.read_bytes() != file.read_bytes() and not verify(copy):
            raise StorageError(f"{other} was made on the copy and differs from {file}. Move that copy away first.")


def holds_another(path: Path, session_id: str) -> bool:
    """Whether something other than a copy of this session, sound or damaged, is at `path`."""
    if not path.exists():
        return False
    try:
        return load_manifest(path).id != session_id
    except StorageError:
        return True


def copy_session(source: Path, copy: Path, session_id: str) -> bool:
    """Bring `copy` up to date and verify it. False if it needed nothing. The source is only read."""
    if problems := verify(source):
        raise StorageError(problems[0])
    if copy.resolve() == source.resolve():
        raise StorageError(f"{copy} is the session itself, not a copy. Choose another destination.")
    changed = not copy.exists()
    if changed:
        _copy_new_folder(source, copy, session_id)
    else:
        _refuse_diverged(source, copy)
        _drop_half_files(copy)
        for labels in source.glob("labels/[!.]*/"):
            if not (target := copy / "labels" / labels.name).exists():
                changed = True
                # Before the set that needs them, so that the copy is a sound session at every moment.
                for file in sorted((*source.glob("calibrations/[!.]*"), *source.glob("amendments/[!.]*"))):
                    copy_file(file, copy / file.relative_to(source))
                _copy_new_folder(labels, target, session_id)
        for file in _files(source):
            changed |= copy_file(source / file, copy / file)
    if problems := verify(copy):
        raise StorageError(f"The copy does not verify: {problems[0]}")
    return changed


def is_whole_copy(source: Path, copy: Path) -> bool:
    return all(same_on_disk(source / file, copy / file) for file in _files(source)) and not verify(copy)
