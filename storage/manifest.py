"""What `session.json` and a label set's `labels.json` hold."""

import re
import unicodedata
from datetime import UTC, datetime
from typing import Annotated, Any, Literal, Self
from uuid import uuid4

from pydantic import Field, model_validator

from storage.documents import Document, Record
from storage.errors import StorageError

MANIFEST = "session.json"
LABEL_MANIFEST = "labels.json"
RESERVED_COLUMNS = ("time", "sample", "counter", "arrival")

_NAME = r"^\w[\w.+-]{0,63}$"
Name = Annotated[str, Field(pattern=_NAME)]
"""Text that is also the name of a file in the session."""
Side = Literal["right", "left"]


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def check_name(name: str, what: str) -> str:
    if not re.fullmatch(_NAME, name):
        raise StorageError(f"{name!r} cannot name {what}. Use up to 64 letters, digits and _ . + -, a letter first.")
    return name


def clean_id(text: str | None) -> str | None:
    """An id as it is stored: what looks the same when typed is the same, and a blank one is none."""
    return " ".join(unicodedata.normalize("NFC", text or "").split()) or None


class Part(Record):
    """One Parquet file. `first` and `last` are the ends of its first column: times, or sample numbers."""

    file: Name
    rows: int
    first: float
    last: float
    sha256: str


class Span(Record):
    """Session seconds, both ends included, in which `channels` (all, if empty) are not to be used."""

    start: float
    end: float
    reason: str
    channels: list[str] = []


class StreamInfo(Record):
    """What a stream is, known before its first sample."""

    channels: list[str]
    units: list[str]
    rate_hz: float = Field(gt=0)
    dtype: Literal["int32", "float32", "float64"] = "float32"
    scale: list[float] | None = None
    """For each channel, what a stored value is multiplied by to give its unit."""
    signal: Literal["raw", "envelope"] | None = None
    """For EMG."""
    limits: dict[str, float] = {}
    """The largest magnitude that a channel can measure, in its unit, where that is known."""
    lost_exact: bool = True
    """False where the count of lost samples is an estimate."""
    source: dict[str, Any] = {}
    """The device and its settings, or the files. May hold paths and serial numbers."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        seen = set(RESERVED_COLUMNS)
        for channel in self.channels:
            if channel in seen or not channel:
                cause = "is reserved" if channel in RESERVED_COLUMNS else "is used twice" if channel else "is empty"
                raise StorageError(f"The channel name {channel!r} {cause}. Rename that channel.")
            seen.add(channel)
        if not self.channels or {len(self.units), len(self.scale or self.units)} != {len(self.channels)}:
            raise ValueError("a stream needs channels, and one unit and scale for each")
        return self


class Stream(StreamInfo):
    """A stream as stored."""

    clocked: bool = False
    """True for a live stream, whose times come from clock segments."""
    samples: int = 0
    lost: int = 0
    start: float | None = None
    end: float | None = None
    invalid: list[Span] = []
    parts: list[Part] = []
    clock_parts: list[Part] = []

    def info(self) -> StreamInfo:
        """The description alone, for writing another stream like this one."""
        return StreamInfo(**self.model_dump(include=set(StreamInfo.model_fields)))


class Placement(Record):
    muscle: str = ""
    placement: str = ""


class Montage(Record):
    """Where the electrodes were."""

    channels: dict[str, Placement] = {}
    reference: str | None = None
    mains_hz: float | None = None


class Take(Record):
    """Who and what a session is of."""

    subject: str | None = None
    side: Side = "right"
    fitting: str | None = None
    """Names one strapping-on of the sensors."""
    task: str | None = None
    notes: str = ""
    origin: Literal["record", "import", "simulate"] = "import"
    rig: dict[str, Any] = {}
    montage: Montage = Montage()

    @model_validator(mode="after")
    def _clean(self) -> Self:
        self.subject, self.fitting, self.task = map(clean_id, (self.subject, self.fitting, self.task))
        return self


class Manifest(Take, Document):
    KIND = "session"

    id: str = Field(default_factory=lambda: uuid4().hex)
    created: str = Field(default_factory=now)
    """By the wall clock, which a gateway without a network may have wrong."""
    closed: bool = False
    calibration: Name | None = None
    remarks: list[str] = []
    """What the user should know of how the session came about: assumptions, an early stop, damage."""
    streams: dict[Name, Stream] = {}
    event_parts: list[Part] = []


class LabelInfo(Record):
    """How a set of labels is made."""

    method: str
    rate_hz: float = Field(gt=0)
    flag_names: dict[int, str] = {}
    """The name of each bit of the flags, by its value."""
    positions: list[str] = []
    settings: dict[str, Any] = {}
    remarks: list[str] = []
    can_be_default: bool = True


class LabelSet(LabelInfo, Document):
    KIND = "labels"

    order: int = 0
    """Sets are numbered as they are finished, since the wall clock cannot be trusted."""
    calibration: Name | None = None
    amendments: int = 0
    """How many amendments the session had when the set was made."""
    rows: int = 0
    valid: dict[str, int] = {}
    solved_by: dict[str, int] = {}
    parts: list[Part] = []
