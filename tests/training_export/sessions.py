"""Small sessions of noise, with labels of our choosing."""

import numpy as np
import pandas as pd

from storage import Labels
from storage.manifest import LabelInfo, StreamInfo, Take
from storage.writer import write_session


def emg_info(rate=1000, channels=("a", "b", "c"), **others):
    return StreamInfo(channels=list(channels), units=["µV"] * len(channels), rate_hz=rate, **{"signal": "raw"} | others)


def elbow(time):
    return 70 + 50 * np.sin(0.9 * time)


def make(path, subject="s01", seconds=12, seed=0, spoil=None, angles=None, events=(), task=None, **info):
    """The EMG's amplitude follows `elbow`. `spoil(time, values)` may change it, and give rows to keep."""
    stream = emg_info(**info)
    time = np.arange(int(seconds * stream.rate_hz)) / stream.rate_hz
    values = (
        np.random.default_rng(seed).normal(size=(len(time), len(stream.channels)))
        * np.exp(elbow(time) / 30)[:, None]
        * 5
    )
    kept = spoil(time, values) if spoil else None
    kept = slice(None) if kept is None else kept
    ticks = np.arange(int(seconds * 100) + 1) / 100
    table = np.full((len(ticks), 7), np.nan)
    table[:, 3] = elbow(ticks)
    with write_session(path, Take(subject=subject, task=task)) as writer:
        writer.add_stream("emg", stream).append(time[kept], values[kept])
        labels = angles(ticks, table) if angles else None
        writer.add_labels("given", LabelInfo(method="test", rate_hz=100)).append(
            labels or Labels.from_angles(ticks, table, 2.0)
        )
        writer.events += events
    return path


def rows_of(dataset, split="*"):
    return pd.concat(
        [pd.read_parquet(path) for path in sorted(dataset.glob(f"data/{split}-*.parquet"))], ignore_index=True
    )
