"""Files and folders that appear whole or not at all, and survive a power cut."""

import errno
import fcntl
import hashlib
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from storage.errors import StorageError

PARTIAL = ".partial"


def sync(path: Path) -> None:
    """Force a file, or a folder's list of names, on to the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def nearest_existing(path: Path) -> Path:
    """`path`, or the folder that it would be made in."""
    return next(own for own in (path, *path.absolute().parents) if own.exists())


def make_folder(path: Path) -> None:
    """Create `path` and its parents, durably."""
    if not path.is_dir():
        make_folder(path.parent)
        if path.is_file():
            raise StorageError(f"{path} is a file, where a folder is needed. Choose another name.")
        path.mkdir(exist_ok=True)
        sync(path.parent)


def _beside(path: Path) -> Path:
    """A hidden name beside `path`, which nothing else uses."""
    make_folder(path.parent)
    return path.with_name(f".{path.name[:48]}.{secrets.token_hex(4)}{PARTIAL}")


@contextmanager
def staged_file(path: Path) -> Iterator[Path]:
    """Give a temporary path to write, which replaces `path` if the block ends without an error."""
    if path.is_dir():
        raise StorageError(f"{path} is a folder. Give the name of a file.")
    temporary = _beside(path)
    try:
        yield temporary
        sync(temporary)
        temporary.replace(path)
        sync(path.parent)
    finally:
        temporary.unlink(missing_ok=True)


def write_file(path: Path, data: bytes) -> None:
    with staged_file(path) as temporary:
        temporary.write_bytes(data)


def refuse_other_kind(path: Path, suffix: str) -> None:
    """An output may replace an earlier one of its kind, and no other file."""
    if path.is_file() and path.stat().st_size and path.suffix.lower() != suffix:
        raise StorageError(f"{path} exists, and is never overwritten. Choose a name that ends in {suffix}.")


def write_page(path: Path, html: str) -> None:
    refuse_other_kind(path, ".html")
    write_file(path, html.encode(errors="replace"))


def refuse_existing(path: Path) -> None:
    """Fail unless `path` is free or an empty folder."""
    if path.exists() and (not path.is_dir() or any(path.iterdir())):
        raise StorageError(f"{path} already exists, and is never overwritten. Choose another name.")


@contextmanager
def staged_folder(path: Path) -> Iterator[Path]:
    """Give a temporary folder to fill, which becomes `path` if the block ends without an error."""
    refuse_existing(path)
    path = path.resolve()
    temporary = _beside(path)
    temporary.mkdir()
    try:
        yield temporary
        sync(temporary)
        try:
            temporary.rename(path)
        except OSError as error:
            if error.errno in (errno.ENOTEMPTY, errno.EEXIST):
                refuse_existing(path)
            raise
        sync(path.parent)
    finally:
        shutil.rmtree(temporary, ignore_errors=True)


@contextmanager
def locked(folder: Path, busy: str | None = None) -> Iterator[None]:
    """Hold `folder` against other holders. Wait for them, or with `busy` fail with that message.

    The kernel drops the lock with its process, so a crash leaves none behind.
    """
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | (fcntl.LOCK_NB if busy else 0))
        except BlockingIOError:
            raise StorageError(busy) from None
        yield
    finally:
        os.close(descriptor)
