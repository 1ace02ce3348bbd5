"""The simulator: one take of one subject in one rig, as streams that can be read anywhere."""

import math
import threading
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from edge.errors import UserError
from edge.sim import emg
from edge.sim.body import View, joint_angles, place
from edge.sim.imu import Imu
from edge.sim.motion import Motion
from edge.sim.muscles import LEAD_S, Muscles
from edge.sim.rig import SimRig
from edge.sim.script import EMG_FAULTS, Cue, Fault, Script
from edge.sim.signals import TICK_HZ, Floats, ReadAhead, generator, white
from edge.sim.subject import MUSCLES, Subject
from ik_core.quaternion import about, product

ROBOT_CHANNELS = ("x", "y", "z", "quat_w", "quat_x", "quat_y", "quat_z")

#: The robot's base, in a frame under the subject's hips with x forward and z up; and how its handle is held.
_ROBOT_BASE = np.array([0.7, 0.0, 0.75])
_GRIP = about((0.0, 0.6, 0.8), 1.9)
#: Values rendered at once. More would fall out of the processor's cache, and keep other threads waiting.
_PIECE = 65536


@dataclass(frozen=True)
class Stream:
    """One device. It believes that it samples at `rate_hz`, and really does at `true_rate_hz`."""

    name: str
    channels: tuple[str, ...]
    rate_hz: float
    true_rate_hz: float
    scale: float | None = None  #: µV a count, for EMG

    def times(self, first: int, count: int) -> Floats:
        """The true times of `count` samples from number `first` on."""
        return np.arange(first, first + count) / self.true_rate_hz

    def count(self, time: float) -> int:
        """How many samples are taken before `time`."""
        return max(math.ceil(time * self.true_rate_hz - 1e-9), 0)


@dataclass(frozen=True)
class Truth:
    """The body at n times. The world has x east, y north and z up."""

    angles: Floats  #: (n, 7) radians
    quats: Floats  #: (n, 4, 4) segment to world; a left arm's segments also have x forward, y up, z right
    thorax: Floats  #: (n, 3) m, the top of the breastbone
    shoulder: Floats
    elbow: Floats
    wrist: Floats


class Simulator:
    """Every sample is a function of its number, so streams can be read in any pieces, order or thread.

    `seed` decides how the sensors are strapped on and how they err, and with `take` the movements and the noise.
    """

    def __init__(
        self,
        subject: Subject | None = None,
        rig: SimRig | None = None,
        seed: int = 0,
        cues: Iterable[Cue] = (),
        faults: Iterable[Fault] = (),
        take: int | str = 0,
    ) -> None:
        self.subject, self.rig, self.seed = subject or Subject.named(), rig or SimRig(), seed
        subject, rig = self.subject, self.rig
        wearing = (subject.name, seed)
        self._take = (*wearing, take)
        self._motion = Motion(subject, self._take)
        self.imus = {f"imu.{s}": Imu(subject, rig, s, wearing, self._take) for s in rig.segments}
        self.streams: dict[str, Stream] = {}
        self._columns: dict[str, slice] = {}
        self._width = 0

        def add(name: str, channels: tuple[str, ...], rate: float, width: int, scale: float | None = None) -> None:
            skew = rig.skew_ppm
            ppm = skew.get(name, 0) if isinstance(skew, Mapping) else skew * generator(*wearing, name).uniform(-1, 1)
            self.streams[name] = Stream(name, channels, rate, rate * (1 + ppm * 1e-6), scale)
            self._columns[name] = slice(self._width, self._width + width)
            self._width += width

        if rig.emg_channels:
            self._muscles, self._emg = Muscles(subject, self._take), emg.Emg(subject, rig, wearing, self._take)
            add("emg", self._emg.channels, float(rig.emg_rate), len(MUSCLES), emg.SCALE)
        for name, imu in self.imus.items():
            add(name, imu.channels, rig.rate_of(imu.segment), len(imu.channels))
        if rig.robot:
            add("robot", ROBOT_CHANNELS, float(rig.robot_rate), 0)
        self._changing = threading.Lock()
        self._follow(tuple(cues), tuple(faults))

    def another_take(self, take: int | str, cues: Iterable[Cue] = (), faults: Iterable[Fault] = ()) -> "Simulator":
        """The same subject with the sensors still on, doing something else."""
        return Simulator(self.subject, self.rig, self.seed, cues, faults, take)

    def read(self, stream: str, first: int, count: int) -> NDArray[Any]:
        """Samples (count, channels) from number `first` on: int32 counts for EMG, float32 for the rest."""
        values = np.empty((count, len(self.streams[stream].channels)), np.int32 if stream == "emg" else np.float32)
        table, step = self._tables[stream], _PIECE // values.shape[1]
        for at in range(0, count, step):
            values[at : at + step] = table(first + at, first + min(at + step, count))
        return values

    def chunks(
        self, seconds: float, chunk_s: float = 30.0, start: float = 0.0
    ) -> Iterator[dict[str, tuple[Floats, NDArray[Any]]]]:
        """`seconds` of every stream from `start` on, as {name: (true times, values as from `read`)} for each chunk."""
        for index in range(math.ceil(seconds / chunk_s)):
            begin, end = start + index * chunk_s, start + min((index + 1) * chunk_s, seconds)
            spans = {s: (s.count(begin), s.count(end) - s.count(begin)) for s in self.streams.values()}
            yield {s.name: (s.times(*span), self.read(s.name, *span)) for s, span in spans.items()}

    def angles(self, time: ArrayLike) -> Floats:
        """The true angles (n, 7) in radians at `time` (n,). Cheaper than `truth`."""
        return joint_angles(self._posture(time))

    def truth(self, time: ArrayLike) -> Truth:
        """The true angles, orientations and joint centres at `time` (n,)."""
        body, view = place(self.subject, self._posture(time)), View(self.subject.side, self.subject.facing)
        return Truth(body.angles, view.orientations(body.quats), *view.points(body.origins).swapaxes(0, 1))

    def cue(self, cue: Cue) -> None:
        """Give a cue during the take. Samples before its start stay as they were."""
        with self._changing:
            self._follow((*self.script.cues, cue), self.script.scheduled)

    def inject(self, fault: Fault) -> None:
        """Add a fault during the take."""
        with self._changing:
            self._follow(self.script.cues, (*self.script.scheduled, fault))

    def repair(self, time: float, target: str | None = None) -> None:
        """End at `time` the faults that are on, or only those of `target`."""
        with self._changing:
            faults = (
                replace(f, seconds=time - f.start) if f.start <= time < f.end and target in (None, f.target) else f
                for f in self.script.scheduled
            )
            self._follow(self.script.cues, tuple(faults))

    def _follow(self, cues: tuple[Cue, ...], faults: tuple[Fault, ...]) -> None:
        """Take up a script, and forget what was rendered ahead under the last."""
        script = Script(cues, faults, self.subject.reaction)
        for fault in faults:
            targets = tuple(self.rig.montage) if fault.kind in EMG_FAULTS else self.rig.segments
            if fault.target not in targets:
                choices = ", ".join(targets) or "none in this rig"
                raise UserError(f"the fault {fault.kind!r} cannot befall {fault.target!r}; choose from: {choices}")
        ticks = ReadAhead(partial(self._render_ticks, script), ahead=int(2 * TICK_HZ), behind=int(45 * TICK_HZ))
        tables = {}
        for name, stream in self.streams.items():
            ahead = min(int(stream.rate_hz), _PIECE // 4 // len(stream.channels))
            tables[name] = ReadAhead(partial(self._render, script, ticks, stream), ahead)
        self.script, self._tables = script, tables

    def _posture(self, time: ArrayLike) -> Floats:
        time = np.atleast_1d(np.asarray(time, dtype=np.float64))
        return self._motion.posture(time, self.script) if len(time) else np.empty((0, 16))

    def _render_ticks(self, script: Script, first: int, stop: int) -> Floats:
        """The muscles' activation and what each IMU feels, side by side."""
        time = np.arange(first - 2, stop + 2) / TICK_HZ
        body = place(self.subject, self._motion.posture(time, script))
        table, faults = np.empty((stop - first, self._width)), script.faults_during(time[0], time[-1])
        if "emg" in self.streams:
            acts = script.acts_during(time[0], time[-1])
            table[:, self._columns["emg"]] = self._muscles.activation(time, body, acts)
        for name, imu in self.imus.items():
            table[:, self._columns[name]] = imu.feel(time, body, faults)
        return table

    def _render(self, script: Script, ticks: ReadAhead, stream: Stream, first: int, stop: int) -> Floats:
        time = stream.times(first, stop - first)
        if stream.name == "robot":
            return self._render_robot(script, first, time)
        faults, columns = script.faults_during(time[0], time[-1] + 0.1), self._columns[stream.name]
        if stream.name != "emg":
            return self.imus[stream.name].measure(first, time, ticks.at(time, columns), faults)
        counts = self._emg.measure(first, time, ticks.at(time + LEAD_S, columns), faults)
        for fault in faults:
            if fault.kind == "frozen":
                last = stream.count(fault.start)
                then, channel = stream.times(last, 1), stream.channels.index(fault.target)
                moment = ReadAhead(partial(self._render_ticks, script), ahead=0).at(then + LEAD_S, columns)
                held = self._emg.measure(last, then, moment, [])[0, channel]
                counts[(time >= fault.start) & (time < fault.end), channel] = held
        return counts

    def _render_robot(self, script: Script, first: int, time: Floats) -> Floats:
        """The wrist's centre and the handle's orientation, in the frame of a robot that stands square to the chair."""
        body, view = place(self.subject, self._motion.posture(time, script)), View(self.subject.side, 0.0)
        position = view.points(body.origins[:, 3]) - _ROBOT_BASE
        quat = product(view.orientations(body.quats[:, 3]), _GRIP)
        noise = self.rig.errors.robot_noise * white((*self._take, "robot"), first, first + len(time), 7)
        return np.concatenate([position + noise[:, :3], quat + noise[:, 3:] / 2], axis=1)
