"""Mistakes that a take's raw samples give away: units, and sensors on the wrong segments."""

from collections.abc import Iterable
from itertools import combinations

import numpy as np

from labeller.frames import groups, imus
from labeller.values import Chunks, Floats, LabelError, Stream

#: rad/s. Below the first a segment is at rest, and no arm keeps up the second.
_MOVING, _FASTEST = 0.15, 20.0
_THINNED_HZ = 20


def columns(stream: Stream, group: str) -> list[int]:
    return [stream.channels.index(f"{group}_{axis}") for axis in ("wxyz" if group == "quat" else "xyz")]


class _Sums:
    """One sensor's totals over pairs of samples a twentieth of a second apart."""

    def __init__(self) -> None:
        self.count = self.force = self.speed = self.fast = 0.0
        self.expected = self.agreed = self.tilted = 0.0


class Watch:
    """Sees a take's chunks go by."""

    def __init__(self, streams: Iterable[Stream]) -> None:
        self._sensors = imus(streams)
        self._sums = {segment: _Sums() for segment in self._sensors}

    def push(self, chunks: Chunks) -> None:
        for segment, stream in self._sensors.items():
            time, values = chunks.get(stream.name, (np.empty(0), np.empty((0, len(stream.channels)))))
            step = max(round(stream.rate_hz / _THINNED_HZ), 1)
            time, values, sums = time[::step], values[::step], self._sums[segment]
            if groups(stream) >= {"acc", "gyr"}:
                acc, gyr = values[:, columns(stream, "acc")], values[:, columns(stream, "gyr")]
                force, speed = np.linalg.norm(acc, axis=1), np.linalg.norm(gyr, axis=1)
                sound = (force > 0) & np.isfinite(force + speed)
                sums.force += np.log(force[sound]).sum()
                self._compare(sums, time[sound], acc[sound] / force[sound, None], gyr[sound])
            else:
                quats = values[:, columns(stream, "quat")]
                with np.errstate(invalid="ignore", divide="ignore"):
                    quats = quats / np.linalg.norm(quats, axis=1, keepdims=True)
                    speed = 2 * np.arccos(np.minimum(np.abs(np.sum(quats[1:] * quats[:-1], axis=1)), 1)) / np.diff(time)
                sound = np.isfinite(speed)
                sums.force += np.log(9.81) * sound.sum()
            sums.count += sound.sum()
            sums.speed += np.minimum(speed[sound], _FASTEST).sum()
            sums.fast += (speed[sound] > _FASTEST).sum()

    @staticmethod
    def _compare(sums: _Sums, time: Floats, up: Floats, gyr: Floats) -> None:
        """Over a second, gravity's direction must turn in the sensor's frame about as far as the gyroscope says."""
        lag = _THINNED_HZ
        if len(time) > lag:
            turn = np.cumsum(np.cross(up, gyr) * np.minimum(np.diff(time, prepend=time[0]), 0.2)[:, None], axis=0)
            expected, found = turn[lag:] - turn[:-lag], up[lag:] - up[:-lag]
            sums.expected += np.sum(expected**2)
            sums.tilted += np.sum(found**2)
            sums.agreed += np.sum(expected * found)

    def refuse_wrong_units(self) -> None:
        for segment, sums in self._sums.items():
            if not sums.count:
                continue
            start = f"The {segment} sensor's"
            if not 6 < (force := np.exp(sums.force / sums.count)) < 20:
                likely = "it is likely in g. Import it with --acc-unit g" if 0.6 < force < 2 else "check its unit"
                raise LabelError(f"{start} acceleration is about {force:.3g} m/s², not 9.8: a unit mistake; {likely}.")
            moved = sums.tilted > 0.02 * sums.count and sums.agreed > 0.5 * np.sqrt(sums.expected * sums.tilted)
            if sums.fast > 0.1 * sums.count or (moved and sums.expected > 400 * sums.tilted):
                raise LabelError(
                    f"{start} gyroscope reads far too much: a unit mistake; it is likely in deg/s, not rad/s. "
                    "Import it with --gyr-unit deg/s."
                )
            if moved and 400 * sums.expected < sums.tilted:
                raise LabelError(
                    f"{start} gyroscope reads far too little: a unit mistake; it is likely in rad/s, not deg/s. "
                    "Import it with --gyr-unit rad/s."
                )

    def speeds(self) -> dict[str, float]:
        """Each segment's mean rate of turn, in rad/s."""
        return {segment: sums.speed / sums.count for segment, sums in self._sums.items() if sums.count}

    def swapped(self) -> str | None:
        """A segment carries all those beyond it, so it hardly turns more than they do."""
        speeds = self.speeds()
        ratios = {(a, b): speeds[a] / max(speeds[b], 1e-9) for a, b in combinations(speeds, 2) if speeds[a] > _MOVING}
        if not ratios or ratios[pair := max(ratios, key=ratios.__getitem__)] < 1.25:
            return None
        return swap_message(*pair, f"the {pair[0]} sensor turns {min(ratios[pair], 99):.1f} times as much as the other")


def swap_message(first: str, second: str, reason: str) -> str:
    return (
        f"The {first} and {second} sensors seem to be swapped: {reason}. "
        f"If so, run `myokin amend SESSION --swap-sensors {first} {second}` on each take of this fitting."
    )
