"""Other people's files, each format one small reader behind `open_recording`."""

from collections.abc import Callable
from pathlib import Path

from storage.errors import StorageError
from storage.readers import apdm, c3d, delsys, edf, noraxon, openbci, opensim, plain, witmotion, xdf, ximu3, xsens
from storage.readers.model import MOST_CHANNELS, ReadOptions, Recording
from storage.readers.text import Text

#: Each gives None for a file that is not its own. They see the path and the file's first bytes.
_BINARY: tuple[Callable[[Path, bytes], Recording | None], ...] = (edf.read, xdf.read, c3d.read)
_TEXT: tuple[Callable[[Text], Recording | None], ...] = (
    opensim.read_storage,
    opensim.read_trc,
    delsys.read_discover,
    delsys.read_emgworks,
    openbci.read_gui,
    openbci.read_brainflow,
    apdm.read,
    xsens.read,
    noraxon.read,
    ximu3.read,
    witmotion.read,
)


def open_recording(path: Path, options: ReadOptions | None = None) -> Recording:
    """What a file holds, by its content. Samples are read only when a track is."""
    if path.is_dir() and (path / ximu3.MAIN).is_file():
        path = path / ximu3.MAIN
    if not path.is_file():
        cause = "is a folder" if path.is_dir() else "is not an ordinary file" if path.exists() else "does not exist"
        raise StorageError(f"{path} {cause}. Give the name of a file.")
    with path.open("rb") as file:
        start = file.read(512)
    if not start:
        raise StorageError(f"{path} is empty. Export or copy it again.")
    recording = next(filter(None, (read(path, start) for read in _BINARY)), None)
    if recording is None:
        text = Text(path, options or ReadOptions())
        recording = next(filter(None, (read(text) for read in _TEXT)), None) or plain.read(text)
        recording.notes = text.notes
    if not (count := len(recording.signals)):
        raise StorageError(f"{path} holds no signal, only times or text. Check the name.")
    if count > MOST_CHANNELS:
        raise StorageError(f"{path} has {count} signals, and the limit is {MOST_CHANNELS}. Export fewer.")
    return recording
