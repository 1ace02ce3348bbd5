"""Corrections that are appended to a session, and what they add up to."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from pydantic import Field

from storage.documents import Document
from storage.errors import StorageError
from storage.manifest import Manifest, Side, Span, now


class Amendment(Document):
    """One correction. Channels and sensors are named as the amendments before it left them."""

    KIND = "amendment"

    created: str = Field(default_factory=now)
    reason: str = ""
    subject: str | None = None
    side: Side | None = None
    fitting: str | None = None
    task: str | None = None
    swap_channels: tuple[str, str] | None = None
    swap_sensors: tuple[str, str] | None = None
    reject_take: bool = False
    reject_spans: list[tuple[float, float]] = []
    bad_channels: list[str] = []
    undo: int | None = None
    """The number of an earlier amendment that no longer holds."""

    def describe(self) -> str:
        """What it changes, in words, without the reason."""
        named = {"subject": self.subject, "side": self.side, "fitting": self.fitting, "task": self.task}
        swaps = {"channels": self.swap_channels, "sensors": self.swap_sensors}
        return "; ".join(
            [f"{key} is {value}" for key, value in named.items() if value]
            + [f"{key} {pair[0]} and {pair[1]} swapped" for key, pair in swaps.items() if pair]
            + ["take rejected"] * self.reject_take
            + [f"{start:g} to {end:g} s rejected" for start, end in self.reject_spans]
            + [f"channel {channel} is bad" for channel in self.bad_channels]
            + ([f"amendment {self.undo} undone"] if self.undo else [])
        )


@dataclass
class Amended:
    """A session's facts once its amendments are applied."""

    subject: str | None
    side: Side
    fitting: str | None
    task: str | None
    streams: dict[str, str]
    """The stored stream behind each true name."""
    channels: dict[str, str]
    """The stored EMG channel behind each true name."""
    rejected: bool = False
    rejected_spans: list[Span] = field(default_factory=list)
    bad_stored_channels: set[str] = field(default_factory=set)


def _swap(stored: dict[str, str], a: str, b: str) -> dict[str, str]:
    """Exchange what is behind two names. If only one is in use, that renames it."""
    if a in stored and b in stored:
        return {**stored, a: stored[b], b: stored[a]}
    return {{a: b, b: a}.get(name, name): behind for name, behind in stored.items()}


def apply(manifest: Manifest, amendments: Sequence[Amendment]) -> Amended:
    emg = manifest.streams.get("emg")
    streams, channels = {name: name for name in manifest.streams}, {c: c for c in (emg.channels if emg else [])}
    facts = Amended(manifest.subject, manifest.side, manifest.fitting, manifest.task, streams, channels)
    undone = {amendment.undo for amendment in amendments}
    for number, amendment in enumerate(amendments, 1):
        if number in undone:
            continue
        facts.subject = amendment.subject or facts.subject
        facts.side = amendment.side or facts.side
        facts.fitting = amendment.fitting or facts.fitting
        facts.task = amendment.task or facts.task
        facts.rejected |= amendment.reject_take
        facts.rejected_spans += [Span(start=a, end=b, reason=amendment.reason) for a, b in amendment.reject_spans]
        facts.bad_stored_channels |= {facts.channels[channel] for channel in amendment.bad_channels}
        if amendment.swap_channels:
            facts.channels = _swap(facts.channels, *amendment.swap_channels)
        if amendment.swap_sensors:
            facts.streams = _swap(facts.streams, *(f"imu.{segment}" for segment in amendment.swap_sensors))
    return facts


def amendment_path(session: Path, number: int) -> Path:
    return session / "amendments" / f"{number:04d}.json"


def load_all(session: Path) -> list[Amendment]:
    amendments = []
    for number, path in enumerate(sorted(session.glob("amendments/[0-9]*.json")), 1):
        if path != amendment_path(session, number):
            raise StorageError(f"{amendment_path(session, number)} is missing. Restore it from a copy.")
        amendments.append(Amendment.load(path))
    return amendments
