"""What is inside a file, for choosing from it."""

from pathlib import Path

from storage.errors import StorageError
from storage.importing.timeline import Timeline, Timing
from storage.readers import open_recording
from storage.readers.model import ReadOptions


def contents(path: Path, options: ReadOptions, time_unit: str | None = None) -> tuple[str, list[list[str]], list[str]]:
    """The format's name; a row of name, sensor, use, rate and unit for each signal; and notes."""
    recording, rows = open_recording(path, options), []
    for track in (track for track in recording.tracks if track.signals):
        try:
            rate = f"{Timeline(recording, track, track.signals[:1], Timing(unit=time_unit)).rate_hz:.10g} Hz"
        except StorageError as error:
            rate = f"{track.rate_hz:.10g} Hz" if track.rate_hz else "unknown"
            recording.notes.append(str(error))
        rows += [[s.name, s.sensor, s.role or "EMG" * s.emg, rate, s.unit or "not stated"] for s in track.signals]
    return recording.format, rows, recording.notes
