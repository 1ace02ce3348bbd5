"""The simulated rig as a device, in real time."""

import time
from collections.abc import Mapping

import numpy as np

from edge.sim import Cue, Simulator
from edge.sim.session import calibration_for, stream_info
from edge.sources.base import LiveStream, Packet, Source
from storage.calibration import CalibrationFile

_MODULUS = 1 << 16


class SimSource(Source):
    def __init__(self, name: str, simulator: Simulator) -> None:
        self.name, self.simulator = name, simulator
        self.unplugged: set[str] = set()
        """Streams whose samples are lost."""
        self._start: float | None = None
        self._next: dict[str, int] = {}

    @property
    def now(self) -> float:
        """In the simulator's own time."""
        return 0.0 if self._start is None else time.monotonic() - self._start

    def open(self) -> Mapping[str, LiveStream]:
        if self._start is None:
            for name in self.simulator.streams:
                self.simulator.read(name, 0, 1)  # the first is slow
            self._start = time.monotonic()
        self._next = {name: stream.count(self.now) for name, stream in self.simulator.streams.items()}
        return {name: LiveStream(stream_info(stream), _MODULUS) for name, stream in self.simulator.streams.items()}

    def read(self) -> list[Packet]:
        now, made = self.now, []
        for name, stream in self.simulator.streams.items():
            first, self._next[name] = self._next[name], stream.count(now)
            if self._next[name] > first and name not in self.unplugged:
                made.append(
                    (
                        name,
                        np.arange(first, self._next[name]),
                        self.simulator.read(name, first, self._next[name] - first),
                    )
                )
        arrival = time.monotonic()
        return [
            Packet(name, numbers % _MODULUS, np.full(len(numbers), arrival), values) for name, numbers, values in made
        ]

    def close(self) -> None:
        self._next = {}

    def calibration(self) -> CalibrationFile | None:
        """Of nobody by name, since any subject may be entered for the simulated person."""
        return calibration_for(self.simulator).model_copy(update={"subject": None}) if self.simulator.imus else None

    def cue(self, kind: str, seconds: float, target: str | None = None) -> None:
        self.simulator.cue(Cue(kind, self.now, seconds, target))
