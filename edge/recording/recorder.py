"""The recorder. It is long-lived: devices open once, takes start and stop, and observers read queues that may drop."""

import threading
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np

import labeller
import storage
from edge.errors import UserError
from edge.labelling import label_info, motion_streams
from edge.recording.links import Channel, Link
from edge.recording.live_labels import LiveLabels
from edge.recording.takes import LiveTake, seconds_left
from edge.rig import Rig
from edge.systemd_notify import Notifier
from labeller.values import Estimator
from storage import Chunk, Event
from storage.calibration import CalibrationFile
from storage.manifest import Manifest, StreamInfo, Take
from storage.study import place

if TYPE_CHECKING:
    from edge.nodes.pool import NodePool

#: Seconds between two looks at the devices. It divides no usual sample period, so some look comes just after a sample.
_TICK_S = 0.0137
_CHORES_S = 0.25
#: What an observer sees: each stream's new samples, or new labels with the time that they count from.
Seen = dict[str, Chunk] | tuple[float, storage.Labels]


def joined(seen: Iterable[Seen]) -> dict[str, Chunk]:
    """Each stream's samples, of all that an observer saw."""
    pieces = defaultdict(list)
    for item in list(seen):
        for name, chunk in () if isinstance(item, tuple) else item.items():
            pieces[name].append(chunk)
    return {name: Chunk(*map(np.concatenate, zip(*chunks, strict=True))) for name, chunks in pieces.items()}


class Recorder:
    """All times that it hands out are on `time.monotonic()`. Its methods may be called from any thread."""

    def __init__(self, rig: Rig, subject: str | None = None, patient: bool = False) -> None:
        """A `patient` one starts without the nodes that do not answer."""
        self.rig, self.sources, self._patient = rig, rig.sources(subject), patient
        self.channels: dict[str, Channel] = {}
        self.calibration: CalibrationFile | None = None
        self.take: LiveTake | None = None
        self.labels: LiveLabels | None = None
        self.pool: NodePool | None = None
        self.links: list[Link] = []
        self.latest: storage.Labels | None = None
        self.stopped: str | None = None
        """Why the last take stopped by itself, if it did."""
        self._observers: tuple[deque[Seen], ...] = ()
        self._labelled: set[str] = set()
        self._silent: set[str] = set()
        self._ticking, self._changing = threading.Lock(), threading.RLock()
        self._ending, self._stack = threading.Event(), ExitStack()
        self._thread = threading.Thread(target=self._run, name="recorder", daemon=True)

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            if self.rig.nodes:
                from edge.nodes.pool import NodePool

                self.pool = stack.enter_context(
                    NodePool(self.rig.nodes, self.rig.node_deadline_ms / 1000, self.rig.node_baud, self._patient)
                )
            self.links = [Link(source) for source in self.sources]
            for link in self.links:
                stack.callback(link.close)
            if self.rig.lsl.labels:
                from edge.sources.lsl import send_labels

                stack.enter_context(send_labels(self))
            self._thread.start()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        with self._stack, self._changing:
            try:
                self.calibration = None
                self.stop()
            finally:
                self._ending.set()
                self._thread.join()
                self._relabel(None)

    def wait_ready(self, streams: list[str] | None = None, most_s: float = 60.0) -> None:
        """Until every stream, or each of these, delivers. Fails on a device that does not."""
        wanted, started = streams or list(self.rig.streams), time.monotonic()
        links = [link for link in self.links if link.source.name in {self.rig.streams[name] for name in wanted}]
        sure = {
            name
            for name in wanted
            for link in links
            if link.source.punctual and link.source.name == self.rig.streams[name]
        }
        while lacking := [n for n in wanted if n not in self.channels or not (self.channels[n].received or n in sure)]:
            if problem := next((link.problem for link in links if link.problem), None):
                raise UserError(problem)
            if time.monotonic() - started > most_s:
                raise UserError(f"No samples of {', '.join(lacking)} arrive. `myokin doctor RIG` checks the devices.")
            time.sleep(0.02)

    @property
    def streams(self) -> dict[str, StreamInfo]:
        return {name: channel.info for name, channel in list(self.channels.items())}

    @contextmanager
    def observe(self, most: int = 1000) -> Iterator[deque[Seen]]:
        """A queue of all that arrives. Beyond `most` items, the oldest are dropped."""
        seen: deque[Seen] = deque(maxlen=most)
        with self._ticking:
            self._observers += (seen,)
        try:
            yield seen
        finally:
            with self._ticking:
                self._observers = tuple(other for other in self._observers if other is not seen)

    def use(self, calibration: CalibrationFile | None) -> None:
        """Label with this calibration from now on."""
        with self._changing:
            if self.take:
                raise UserError("A take is being recorded. Stop it before changing the calibration.")
            make = self._maker(calibration)
            labels = self._live(make, time.monotonic(), None) if make else None
            self.calibration = calibration
            self._relabel(labels)

    def _maker(self, calibration: CalibrationFile | None) -> Callable[[], Estimator] | None:
        if calibration is None:
            return None
        streams, mountings = motion_streams(self.streams), labeller.Calibration.from_dict(calibration.data)
        return lambda: labeller.estimator(streams, mountings, self.rig.method)

    def _live(self, make: Callable[[], Estimator], zero: float, take: LiveTake | None) -> LiveLabels:
        def deliver(labels: storage.Labels) -> None:
            if take:
                take.writer.labels(labels)
            self.latest = labels
            for seen in self._observers:
                seen.append((zero, labels))

        return LiveLabels(make, zero, deliver, self.pool)

    def _relabel(self, labels: LiveLabels | None) -> None:
        """One labeller at a time, since they share the nodes."""
        with self._ticking:
            old, self.labels, self.latest = self.labels, labels, None
            self._labelled = {stream.name for stream in motion_streams(self.streams)}
        if old:
            old.finish()
        if labels:
            labels.start()

    def start(self, path: Path, about: Take, labelled: bool = True) -> list[str]:
        """Begin a take. Gives what the operator should be told."""
        with self._changing:
            if self.take:
                raise UserError(f"{self.take.path} is being recorded. Stop that take first.")
            if not self.channels:
                raise UserError("No device delivers samples. Check the rig with `myokin doctor RIG`.")
            about, warnings = place(about, path)
            calibration, info = self.calibration if labelled else None, None
            if make := self._maker(calibration):
                assert calibration
                warnings += calibration.check_wearer(about.subject, about.side, about.fitting)
                info = label_info(self.rig.method, make(), False, [])
            elif labelled:
                warnings.append("There is no calibration, so this take is raw only. `myokin label` can label it later.")
            warnings += [f"{name} is not connected." for name in self.rig.streams if name not in self.channels]
            take = LiveTake(path, about, dict(self.channels), info, calibration)
            for warning in warnings:
                take.writer.remark(f"Warning: {warning}")
            self._relabel(None)
            with self._ticking:
                now = time.monotonic()
                for channel in self.channels.values():
                    channel.flush()
                # The next sample of any stream was taken after the last that has come.
                take.zero = min([now, *(c.clock.newest for c in self.channels.values() if now - c.clock.newest < 1)])
                self.take, self.stopped = take, None
                self.labels = self._live(make, take.zero, take) if make else None
            if self.labels:
                self.labels.start()
            return warnings

    def mark(self, text: str, kind: str = "mark", duration: float = 0.0) -> Event:
        if (take := self.take) is None:
            raise UserError("No take is being recorded. Start one before marking an event.")
        return take.event(time.monotonic(), kind, text, duration)

    def cue(self, kind: str, seconds: float, target: str | None = None) -> None:
        """Tell a simulated subject what the real one is being asked to do."""
        for source in self.sources:
            source.cue(kind, seconds, target)

    def stop(self, why: str | None = None) -> Manifest | None:
        """End the take, if there is one. `why` is for a stop that nobody asked for."""
        with self._changing:
            with self._ticking:
                if (take := self.take) is None:
                    return None
                self._pass_on(
                    time.monotonic(), {n: c for n, channel in self.channels.items() if (c := channel.flush())}
                )
                for name, channel in self.channels.items():
                    take.clock(name, channel.clock.segments())
                labels, self.labels, self.take, self.stopped = self.labels, None, None, why
            if labels:
                labels.finish()
            rates = {name: 1 / channel.clock.period / channel.info.rate_hz for name, channel in self.channels.items()}
            odd = [
                f"{name} ran at {share:.0%} of its stated rate. Correct `rate_hz`."
                for name, share in rates.items()
                if abs(share - 1) > 0.03
            ]
            for text in (
                *filter(None, [why]),
                *odd,
                *(labels.problems if labels else ()),
                *(self.pool.remarks() if self.pool else ()),
            ):
                take.writer.remark(f"Warning: {text}")
            manifest = take.writer.close()
            if take.writer.error:
                self.stopped = f"Writing {take.path} failed: {take.writer.error}. What was recorded before is safe."
            self.use(self.calibration)
            return manifest

    def _run(self) -> None:
        notifier, due, ticks = Notifier(), 0.0, 0
        while not self._ending.is_set():
            started = time.monotonic()
            with self._ticking:
                try:
                    self._tick(started)
                    if started > due:
                        due, ticks = started + _CHORES_S, ticks + 1
                        self._chores(started, ticks % 4 == 0)
                        notifier.alive()
                except Exception as error:  # a take must not go on as if all were well
                    self._abort(f"The recorder failed: {error!r}.")
            time.sleep(max(started + _TICK_S - time.monotonic(), 0.001))

    def _tick(self, now: float) -> None:
        chunks: dict[str, Chunk] = {}
        arrived, take = now, self.take
        for link in self.links:
            fresh, packets = link.poll(now)
            for name, live in fresh.items():
                self.channels.setdefault(name, Channel(live)).clock.reconnected()
            for packet in packets:
                name, channel = packet.stream, self.channels[packet.stream]
                if take:
                    take.samples(packet, channel)
                lost, arrived = channel.clock.lost, max(arrived, float(packet.arrival[-1]))
                if chunk := channel.take(packet, now):
                    chunks[name] = chunk
                if take and (take.needs_clock(name) or channel.clock.lost != lost):
                    take.clock(name, channel.clock.segments())
        self._pass_on(arrived, chunks)

    def _pass_on(self, now: float, chunks: dict[str, Chunk]) -> None:
        if chunks:
            for seen in self._observers:
                seen.append(chunks)
        if self.labels and (own := {name: chunk for name, chunk in chunks.items() if name in self._labelled}):
            silent = {name: self.channels[name].silent_until(now) for name in self._labelled if name not in own}
            self.labels.push(now, own, silent)

    def _chores(self, now: float, clocks: bool) -> None:
        take = self.take
        for name, channel in self.channels.items():
            if channel.received and channel.is_silent(now) != (name in self._silent):
                self._silent ^= {name}
                if take:
                    take.event(
                        max(channel.heard, take.zero),
                        "device",
                        f"{name} {'fell silent' if name in self._silent else 'is back'}",
                    )
            if clocks and (segments := channel.clock.segments()) and take:
                take.clock(name, segments)
        if take and take.writer.error:
            self._abort("Writing failed.")
        elif take and not seconds_left(take.path, self.streams.values()):
            self._abort(
                f"The disk is nearly full, so {take.path} was stopped. What was recorded is safe. Free some space."
            )

    def _abort(self, why: str) -> None:
        def stop() -> None:
            try:
                self.stop(why)
            except Exception as error:
                self.stopped = str(error)

        if self.take and not self.stopped:
            self.stopped = why
            threading.Thread(target=stop, name="stop").start()
