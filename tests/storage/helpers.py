"""Small sessions of seeded noise."""

import numpy as np

from storage import Event, Labels
from storage.calibration import CalibrationFile
from storage.manifest import LabelInfo, StreamInfo, Take
from storage.writer import write_session

EMG = StreamInfo(
    channels=["biceps", "triceps", "flexor"], units=["uV"] * 3, rate_hz=1000, dtype="int32", scale=[0.5, 0.25, 2]
)
IMU = StreamInfo(channels=["gyr_x", "gyr_y", "gyr_z"], units=["rad/s"] * 3, rate_hz=100)
LABELS = LabelInfo(method="test", rate_hz=100)


def counts(rows, seed=0):
    return np.random.default_rng(seed).integers(-(2**23), 2**23, (rows, 3), dtype=np.int32)


def ramp_labels(time):
    return Labels.from_angles(time, time[:, None] + np.arange(7.0) * 10, sd=2.0)


def make_session(path, seconds=2, subject="s01", **take):
    """EMG, IMUs on the upper arm (all 1) and forearm (all 2), an event, and calibrated labels."""
    with write_session(path, Take(subject=subject, **take)) as writer:
        writer.add_stream("emg", EMG).append(np.arange(seconds * 1000) / 1000, counts(seconds * 1000))
        time = np.arange(seconds * 100) / 100
        for value, segment in enumerate(["upper_arm", "forearm"], 1):
            writer.add_stream(f"imu.{segment}", IMU).append(time, np.full((len(time), 3), value))
        writer.add_labels("first", LABELS, CalibrationFile(subject=subject, data={"a": 1})).append(ramp_labels(time))
        writer.events.append(Event(0.5, "mark", "=1+1 <b> é"))
    return path
