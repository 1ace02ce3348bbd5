"""The times of a live stream's samples, from its stored clock segments."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from storage.errors import StorageError
from storage.manifest import Stream
from storage.parts import read_parts
from storage.schema import ClockSegment
from storage.tables import column, numbers


def in_force(segments: pa.Table) -> pa.Table:
    """The segments, given in the order written, that no later one has replaced."""
    first = column(segments, "sample")
    lowest_later = np.minimum.accumulate(first[::-1])[::-1][1:]
    return segments.take(numbers(np.flatnonzero(np.append(first[:-1] < lowest_later, True))))


@dataclass(frozen=True)
class Clock:
    """The fields of `ClockSegment`, as arrays sorted by `sample`."""

    sample: NDArray[np.int64]
    time: NDArray[np.float64]
    period: NDArray[np.float64]
    lost: NDArray[np.int64]

    @classmethod
    def load(cls, session: Path, name: str, stream: Stream) -> "Clock":
        tables = list(read_parts(session / "clocks" / name, stream.clock_parts))
        if not tables:
            raise StorageError(f"The stream {name} of {session} has no clock yet. Run `myokin recover` on it.")
        segments = in_force(pa.concat_tables(tables))
        return cls(*(column(segments, field) for field in ClockSegment._fields))

    def times(self, samples: NDArray[np.int64]) -> NDArray[np.float64]:
        index = np.maximum(np.searchsorted(self.sample, samples, side="right") - 1, 0)
        return self.time[index] + (samples - self.sample[index]) * self.period[index]

    def sample_bounds(self, start: float, end: float) -> tuple[float, float]:
        """Sample numbers between which lie all the samples from `start` to `end` seconds."""

        def near(time: float) -> float:
            index = max(int(np.searchsorted(self.time, time, side="right")) - 1, 0)
            following = self.sample[index + 1] if index + 1 < len(self.sample) else np.inf
            return float(min(self.sample[index] + (time - self.time[index]) / self.period[index], following))

        return near(start) - 1, near(end) + 1
