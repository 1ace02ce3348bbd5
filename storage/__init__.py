"""The session format: journal, Parquet, recovery, and readers of other people's files."""

from storage.errors import StorageError
from storage.recovery import recover
from storage.schema import ANGLES, Chunk, Event, Labels
from storage.session import Session, open_session
from storage.verification import verify

__all__ = ["ANGLES", "Chunk", "Event", "Labels", "Session", "StorageError", "open_session", "recover", "verify"]
