"""One IMU's stream, from whichever of its quantities a file has."""

from collections.abc import Callable

import numpy as np

from storage.errors import StorageError
from storage.importing import screening
from storage.importing.feeds import Feed, Units, lanes, listed, matches
from storage.importing.timeline import Timing
from storage.readers.model import Floats, Recording, Signal

_AXES = {group: list("xyz") for group in ("gyr", "acc", "mag", "acc2", "euler", "dv")}
_AXES |= {"quat": list("wxyz"), "dq": list("wxyz"), "mat": [row + column for row in "123" for column in "123"]}
#: Each stored group, its unit, and the groups that can give it, best first.
_STORED = {
    "acc": ("m/s²", ("acc", "dv")),
    "gyr": ("rad/s", ("gyr", "dq")),
    "mag": ("a.u.", ("mag",)),
    "quat": ("", ("quat", "mat", "euler")),
    "acc2": ("m/s²", ("acc2",)),
}
_QUANTITY = {"acc": "acc", "acc2": "acc", "gyr": "gyr"}


def _rotations(make: str) -> Callable[[Floats, float], Floats]:
    def convert(values: Floats, rate_hz: float) -> Floats:
        from scipy.spatial.transform import Rotation

        quats, known = np.full((len(values), 4), np.nan), np.isfinite(values.sum(axis=1))
        if make == "mat":
            known[known] = np.abs(np.linalg.det(values[known].reshape(-1, 3, 3)) - 1) < 0.1
        if known.any():
            kept = values[known]
            turns = (
                Rotation.from_matrix(kept.reshape(-1, 3, 3))
                if make == "mat"
                else Rotation.from_euler("xyz", kept, True)
            )
            quats[known] = turns.as_quat()[:, [3, 0, 1, 2]]
        return quats

    return convert


def _rates(increments: Floats, rate_hz: float) -> Floats:
    half = np.arctan2(np.linalg.norm(increments[:, 1:], axis=1), np.abs(increments[:, 0]))
    rates: Floats = increments[:, 1:] * (2 * rate_hz * np.sign(increments[:, 0]) / np.sinc(half / np.pi))[:, None]
    return rates


_CONVERT: dict[str, Callable[[Floats, float], Floats]] = {
    "mat": _rotations("mat"),
    "euler": _rotations("euler"),
    "dq": _rates,
    "dv": lambda dv, rate: dv * rate,
}


def _sensor(recording: Recording, segment: str, pattern: str | None) -> dict[str, Signal]:
    """The signals of the one sensor that is meant, by role."""
    sensors: dict[str, dict[str, Signal]] = {}
    for signal in recording.signals:
        if signal.role and sensors.setdefault(signal.sensor, {}).setdefault(signal.role, signal) is not signal:
            raise StorageError(f"{recording.path} has two columns for {signal.role}. Delete or rename one.")
    if not sensors:
        raise StorageError(
            f"{recording.path} has no IMU columns (acc_x..z and gyr_x..z, or quat_w..z). "
            f"It has: {listed([signal.name for signal in recording.signals])}."
        )
    fitting = [name for name in sensors if matches(name, [pattern or segment])]
    fitting = fitting or [
        name for name in sensors if (pattern.lower() in name.lower() if pattern else len(sensors) == 1)
    ]
    if len(fitting) != 1:
        raise StorageError(
            f"{recording.path}: which sensor is on the {segment}? Give --sensor {segment}=NAME, "
            f"one of: {listed(fitting or [*sensors])}."
        )
    return sensors[fitting[0]]


def imu_feed(recording: Recording, segment: str, pattern: str | None, units: Units, timing: Timing) -> Feed:
    roles = _sensor(recording, segment, pattern)
    whole = {group for group, axes in _AXES.items() if all(f"{group}_{axis}" in roles for axis in axes)}
    for group in ("acc", "gyr", "mag", "quat"):
        missing = [f"{group}_{axis}" for axis in _AXES[group] if f"{group}_{axis}" not in roles]
        if 0 < len(missing) < len(_AXES[group]):
            raise StorageError(f"{recording.path} has no column {', '.join(missing)}. Export it with all of its axes.")
    sources = {name: next(filter(whole.__contains__, groups), "") for name, (_, groups) in _STORED.items()}
    sources = {name: group for name, group in sources.items() if group}
    if not sources.keys() & {"acc", "quat"}:
        raise StorageError(f"{recording.path} has neither accelerations nor orientations. Export it with one of them.")
    order = sorted(sources.values(), key=lambda group: group not in ("gyr", "dq"))  # the first sets the times
    chosen = [roles[f"{group}_{axis}"] for group in order for axis in _AXES[group]]
    scales = []
    for signal in chosen:
        quantity = (_QUANTITY | {"euler": "angle"}).get(str(signal.role).split("_")[0])
        scales.append(units.scale(recording, signal, quantity) if quantity else 1.0)
    found = lanes(recording, chosen, scales, timing)
    place = {signal.role: index for index, signal in enumerate(s for lane in found for s in lane.signals)}

    def convert(values: Floats) -> Floats:
        parts = ((group, values[:, [place[f"{group}_{axis}"] for axis in _AXES[group]]]) for group in sources.values())
        return np.hstack([_CONVERT[g](part, found[0].timeline.rate_hz) if g in _CONVERT else part for g, part in parts])

    channels = [f"{name}_{axis}" for name in sources for axis in _AXES[name]]
    field = "µT" if "mag" in sources and roles["mag_x"].unit == "uT" else "a.u."
    stored = [field if name == "mag" else _STORED[name][0] for name in sources for _ in _AXES[name]]
    feed = Feed(found, channels, stored, convert, follow=True)
    name = recording.path.name
    if sources.get("quat") == "euler":
        feed.notes.append(f"{name}: its angles are taken for roll, pitch and yaw about the fixed x, y and z.")
    for lane in found:
        doubts = screening.imu_doubts([str(signal.role) for signal in lane.signals], lane.sample)
        feed.notes += [f"Warning: {name}: {doubt}." for doubt in doubts]
        if abs(lane.timeline.rate_hz / feed.rate_hz - 1) > 0.01:
            rates = f"at {lane.timeline.rate_hz:g} Hz, and is stored as its nearest sample at {feed.rate_hz:g} Hz"
            feed.notes.append(f"{name}: {str(lane.signals[0].role)[:-2]} runs {rates}.")
    return feed
