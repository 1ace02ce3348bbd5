"""A whole import: the files' streams on one clock, written into a session."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

import numpy as np

from storage.errors import StorageError
from storage.importing import feeds
from storage.importing.feeds import Feed, Lane
from storage.importing.imu import imu_feed
from storage.importing.screening import ZeroRuns
from storage.importing.timeline import Timing
from storage.readers import names, open_recording
from storage.readers.model import ReadOptions
from storage.schema import ANGLES, SEGMENTS
from storage.writer import SessionWriter


@dataclass(frozen=True)
class Request:
    """The files of an import, and what the user says of them. The fields are the options of `myokin import`."""

    imu: Mapping[str, Path] = field(default_factory=dict)
    emg: Sequence[Path] = ()
    angle: Mapping[str, Path] = field(default_factory=dict)
    robot: Path | None = None
    markers: Path | None = None
    sensor: Mapping[str, str] = field(default_factory=dict)
    angle_column: Mapping[str, str] = field(default_factory=dict)
    emg_channels: Sequence[str] = ()
    emg_signal: str | None = None
    emg_resample: bool = False
    emg_offset: float | None = None
    imu_rate: float | None = None
    emg_rate: float | None = None
    units: Mapping[str, str] = field(default_factory=dict)
    by_dates: bool = False
    reading: ReadOptions = field(default_factory=ReadOptions)

    def checked(self) -> "Request":
        """The same with its units spelled the usual way. Refuses what cannot be meant."""
        if not (self.imu or self.emg or self.angle or self.robot or self.markers):
            raise StorageError("There is nothing to import. Give --imu, --emg, --angle, --robot or --markers.")
        choices = [
            ("--imu", self.imu, SEGMENTS),
            ("--angle", self.angle, (*ANGLES, "all")),
            ("--sensor", self.sensor, tuple(self.imu)),
            ("--angle-column", self.angle_column, ANGLES),
            ("--emg-signal", filter(None, [self.emg_signal]), ("raw", "envelope")),
            ("--decimal", filter(None, [self.reading.decimal]), (".", ",")),
        ]
        units = {quantity: names.unit(unit) or unit for quantity, unit in self.units.items()}
        choices += [(f"--{quantity}-unit", [unit], tuple(names.UNITS[quantity])) for quantity, unit in units.items()]
        for option, given, valid in choices:
            if wrong := [value for value in given if value not in valid]:
                raise StorageError(f"{option} cannot take {wrong[0]!r}. Choose from: {' '.join(valid) or 'none here'}")
        for option, rate in (("--imu-rate", self.imu_rate), ("--emg-rate", self.emg_rate)):
            if rate is not None and not 0 < rate < 1e7:
                raise StorageError(f"{option} {rate:g} is not a rate. Give it in Hz, above 0.")
        if not math.isfinite(self.emg_offset or 0):
            raise StorageError(f"--emg-offset {self.emg_offset} is not a time. Give it in seconds.")
        if len({path.resolve() for path in self.emg}) < len(self.emg):
            raise StorageError("An EMG file is given twice. Give each once.")
        return replace(self, units=units)


def plan(request: Request, careful: bool = False) -> dict[str, Feed]:
    """Each stream's feed, placed on the session's clock."""
    request = request.checked()
    opened = cache(lambda path: open_recording(path, request.reading))
    units, plain = feeds.Units(request.units), Timing(unit=request.units.get("time"), careful=careful)
    imu, emg = (
        replace(plain, rate_hz=request.imu_rate),
        replace(plain, rate_hz=request.emg_rate, rate_option="--emg-rate"),
    )
    found: dict[str, Feed] = {}
    owners: dict[tuple[Path, str], str] = {}
    for segment in (segment for segment in SEGMENTS if segment in request.imu):
        feed = imu_feed(opened(request.imu[segment]), segment, request.sensor.get(segment), units, imu)
        sensor = request.imu[segment].resolve(), feed.lanes[0].signals[0].sensor
        if owners.setdefault(sensor, segment) != segment:
            raise StorageError(
                f"{sensor[0]} is given for both {owners[sensor]} and {segment}. Give each its own sensor."
            )
        found[f"imu.{segment}"] = feed
    if request.emg:
        recordings = [*map(opened, request.emg)]
        found |= feeds.emg_feeds(recordings, request.emg_channels, units, emg, request.emg_signal, request.emg_resample)
    files = dict(request.angle)
    if everything := files.pop("all", None):
        titles = [signal.name for signal in opened(everything).signals]
        held = [
            a for a in ANGLES if a in request.angle_column or any(feeds.matches(t, [a, f"{a}_[rl]"]) for t in titles)
        ]
        if not held:
            raise StorageError(f"{everything} has no column named after an angle. Give --angle-column NAME=COLUMN.")
        files = dict.fromkeys(held, everything) | files
    for angle, path in files.items():
        found[f"angle.{angle}"] = feeds.angle_feed(opened(path), angle, request.angle_column.get(angle), units, plain)
    if request.robot:
        found["robot"] = feeds.robot_feed(opened(request.robot), units, plain)
    if request.markers:
        found["markers"] = feeds.marker_feed(opened(request.markers), units, plain)
    _place(found, request)
    return found


def _place(found: Mapping[str, Feed], request: Request) -> None:
    """Set each lane's `shift`."""

    def clock(lane: Lane) -> tuple[str, float]:
        if request.by_dates and lane.timeline.clock != "date":
            if lane.recording.started is None:
                raise StorageError(f"{lane.recording.path} holds no date. Use --emg-offset or --sync taps.")
            return "date", lane.recording.started + lane.timeline.origin
        return lane.timeline.clock, lane.timeline.origin

    imus = [lane for name, feed in found.items() if name.startswith("imu.") for lane in feed.lanes]
    leading = imus or [lane for feed in found.values() for lane in feed.lanes if clock(lane)[0] in ("date", "day")]
    kind, first = clock(leading[0]) if leading else ("own", 0.0)
    for lane in imus:
        if clock(lane)[0] != kind and {clock(lane)[0], kind} & {"date", "day"}:
            files = f"{lane.recording.path} and {imus[0].recording.path}"
            raise StorageError(f"{files} keep time in different ways, and cannot be aligned. Export them alike.")

    def since(lane: Lane) -> float:
        """Seconds after the first leading lane's start, the shorter way round a clock that wraps."""
        apart, wrap = clock(lane)[1] - first, lane.timeline.wrap_s
        return (apart + wrap / 2) % wrap - wrap / 2 if wrap else apart

    zero = min((since(lane) for lane in leading if clock(lane)[0] == kind or imus), default=0.0)
    shared = {lane.recording.path for lane in imus}
    for name, feed in found.items():
        for lane in () if name.startswith("original.") else feed.lanes:  # those lanes are the EMG's too
            own, origin = clock(lane)
            dated = own in ("date", "day")
            if name == "emg" and request.emg_offset is not None:
                start = min(clock(other)[1] for other in feed.lanes) if dated and abs(request.emg_offset) < 1e5 else 0.0
                lane.shift = origin - start + request.emg_offset
            elif lane.recording.path in shared or (dated and own == kind):
                lane.shift = since(lane) - zero
                if name == "emg" and imus and lane.recording.path not in shared:
                    feed.notes.append(f"By the files' dates, the EMG starts at {lane.shift:.3f} s of the session.")
            elif dated:
                lane.shift = origin - min(clock(other)[1] for other in feed.lanes)
            else:
                lane.shift = origin if name == "emg" or not imus or kind != "own" else since(lane) - zero
            placed = request.emg_offset is not None or lane.recording.path in shared or (dated and own == kind)
            if name == "emg" and imus and not placed:
                feed.notes.append("The EMG and the IMUs are assumed to start together; see --emg-offset and --sync.")
            lane.shift = round(lane.shift, 6 if dated else 9)


def write_feeds(found: Mapping[str, Feed], writer: SessionWriter, progress: Callable[[float], None]) -> None:
    """Store the streams, and put all that the user should know among the session's remarks."""
    for done, (name, feed) in enumerate(found.items()):
        stream = writer.add_stream(name, feed.info())
        zeros = ZeroRuns(feed.channels, feed.rate_hz, singly=feed.signal == "raw")
        size, empty = sum(lane.recording.path.stat().st_size for lane in feed.lanes), 0
        for time, values, counter in feed.rows():
            if (np.abs(values) > 1e30).any():
                raise StorageError(f"{feed.lanes[0].recording.path} holds a value of over 1e30. Correct it.")
            stream.append(time, values, counter)
            empty += int(np.isnan(values).sum())
            if name == "emg" or name.startswith("imu."):
                zeros.add(time, values)
            read = stream.stream.samples * len(feed.channels) * 10
            progress((done + min(read / size, 1)) / len(found))
        if empty == stream.stream.samples * len(feed.channels):
            raise StorageError(f"{feed.lanes[0].recording.path} holds no values for {name}. Export it again.")
        stream.stream.invalid = spans = zeros.spans()
        for span in spans[:5]:
            where = f" in {feeds.listed(span.channels)}" * bool(span.channels)
            feed.notes.append(
                f"{name} is zero-filled from {span.start:.2f} to {span.end:.2f} s{where}: kept, as invalid."
            )
        feed.notes += [f"{name} has {len(spans) - 5} more zero-filled spans."] * (len(spans) > 5)
        feed.notes += [f"{name} has {empty} empty cells: kept, as invalid."] * bool(empty)
        feed.notes += [f"{name} has gaps: {stream.stream.lost} samples are missing."] * bool(stream.stream.lost)
    notes = [note for feed in found.values() for lane in feed.lanes for note in (*lane.recording.notes, *feed.notes)]
    streams = list(writer.manifest.streams.items())
    for name, stream_ in streams[1:]:
        other, lead = streams[0]
        if (stream_.start or 0) > (lead.end or 0) or (stream_.end or 0) < (lead.start or 0):
            spans_ = f"{name} ({stream_.start:g} to {stream_.end:g} s) and {other} ({lead.start:g} to {lead.end:g} s)"
            if name.startswith("imu."):
                raise StorageError(f"{spans_} do not overlap in time. Give files of one take, on one clock.")
            notes.append(
                f"Warning: {spans_} do not overlap in time. Check the files{' and --emg-offset' * (name == 'emg')}."
            )
    writer.manifest.remarks += dict.fromkeys(notes)
