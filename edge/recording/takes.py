"""One take: the recorder's streams, counted and timed from its own start."""

import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path

from edge.errors import UserError
from edge.recording.links import Channel
from edge.sources.base import Packet
from labeller.clock import Segment
from storage import Event
from storage.calibration import CalibrationFile
from storage.durable import nearest_existing
from storage.live import LiveWriter
from storage.manifest import LabelInfo, StreamInfo, Take
from storage.schema import ClockSegment


def bytes_per_second(streams: Iterable[StreamInfo]) -> float:
    """As stored, labels included, with a little to spare."""
    return sum(info.rate_hz * (3.2 * len(info.channels) + 4) for info in streams) + 12_000


def seconds_left(folder: Path, streams: Iterable[StreamInfo]) -> float:
    """Until a take in `folder` would be stopped. Some space is always left, for closing it and for the system."""
    usage = shutil.disk_usage(nearest_existing(folder))
    return max((usage.free - min(64 << 20, usage.total // 8)) / bytes_per_second(streams) - 2, 0.0)


class LiveTake:
    def __init__(
        self,
        path: Path,
        about: Take,
        channels: Mapping[str, Channel],
        labels: LabelInfo | None,
        calibration: CalibrationFile | None,
    ) -> None:
        streams = {name: channel.info for name, channel in channels.items()}
        if not seconds_left(path, streams.values()):
            raise UserError(f"The disk of {path} is nearly full. Free some space, or record elsewhere.")
        self.path, self.about, self.zero = path, about, 0.0
        self.writer = LiveWriter(path, about, streams, labels=labels, calibration=calibration)
        self._declared = set(streams)
        self._first: dict[str, int] = {}
        self._timed: set[str] = set()
        self.lost_before: dict[str, int] = {}

    def samples(self, packet: Packet, channel: Channel) -> None:
        """Call it before the channel has taken the packet."""
        name = packet.stream
        if name not in self._first:
            self._first[name], self.lost_before[name] = channel.received, channel.clock.lost
            if name not in self._declared:
                self.writer.add_stream(name, channel.info)
        self.writer.samples(name, packet.counter, packet.arrival - self.zero, packet.values)

    def needs_clock(self, name: str) -> bool:
        return name in self._first and name not in self._timed

    def clock(self, name: str, segments: list[Segment]) -> None:
        if (first := self._first.get(name)) is None or not segments:
            return
        self._timed.add(name)
        own = [
            ClockSegment(
                max(s.sample - first, 0),
                s.time + max(first - s.sample, 0) * s.period - self.zero,
                s.period,
                s.lost * (s.sample > first),
            )
            for s in segments
        ]
        self.writer.clock(name, own)

    def event(self, now: float, kind: str, text: str, duration: float = 0.0) -> Event:
        self.writer.event(event := Event(now - self.zero, kind, text, duration))
        return event
