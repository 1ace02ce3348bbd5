"""The last seconds of the live streams, as the page shows them. Nothing is computed while nobody looks."""

import threading
import time
from collections import deque
from typing import Any

import numpy as np

from edge.recording.recorder import Recorder, Seen
from ik_core import model
from ik_core.quaternion import rotate
from storage import Chunk, Labels
from training_export import quality

_TRACE_S, _BIN_S, _JUDGED_S, _JUDGE_EVERY_S = 4.0, 0.04, 0.8, 0.45


class Monitor:
    """`seen` is an observer's queue."""

    def __init__(self, recorder: Recorder, seen: deque[Seen]) -> None:
        self._recorder, self._seen, self._lock = recorder, seen, threading.Lock()
        self._recent: Chunk | None = None
        self._bins: deque[np.ndarray] = deque(maxlen=round(_TRACE_S / _BIN_S))
        self._unbinned, self._judged = 0, 0.0
        self._look: quality.Look | None = None

    def _take_in(self, rate_hz: float) -> None:
        items = (self._seen.popleft() for _ in range(len(self._seen)))
        if not (fresh := [item["emg"] for item in items if not isinstance(item, tuple) and "emg" in item]):
            return
        times, values = map(np.concatenate, zip(*([self._recent] if self._recent else []), *fresh, strict=True))
        size, waiting = max(round(_BIN_S * rate_hz), 1), self._unbinned + sum(len(chunk.time) for chunk in fresh)
        self._unbinned = waiting % size
        whole = values[len(values) - waiting : len(values) - self._unbinned].reshape(-1, size, values.shape[1])
        if self._recorder.streams["emg"].signal == "raw" and size > 1:
            whole = whole - whole.mean(axis=1, keepdims=True)
        self._bins.extend(np.nan_to_num(np.abs(whole).max(axis=1)))
        kept = max(round(_JUDGED_S * rate_hz), 24)
        self._recent = Chunk(times[-kept:], values[-kept:])

    def channels(self) -> list[dict[str, Any]]:
        """Each EMG channel's verdict, level and trace: its peak µV in each 40 ms."""
        if (emg := self._recorder.streams.get("emg")) is None:
            return []
        with self._lock:
            self._take_in(emg.rate_hz)
            if (
                (now := time.monotonic()) - self._judged > _JUDGE_EVERY_S
                and self._recent
                and len(self._recent.time) >= 24
            ):
                self._judged, self._look = (
                    now,
                    quality.look(self._recent.values, emg, self._recorder.rig.montage.mains_hz),
                )
            if self._look is None:
                return []
            silent = self._recorder.channels["emg"].is_silent(now)
            traces = np.array(self._bins).reshape(-1, len(emg.channels)).T.clip(0, 1e9).round().astype(int).tolist()
            faults = ["missing"] * len(emg.channels) if silent else self._look.faults
            return [
                {
                    "name": name,
                    "fault": fault,
                    "problem": fault and quality.name_fault(name, fault),
                    "rms": round(rms, 1),
                    "trace": trace,
                }
                for name, fault, rms, trace in zip(emg.channels, faults, self._look.rms.tolist(), traces, strict=True)
            ]


def figure(labels: Labels | None) -> list[list[float]] | None:
    """Shoulder, elbow, wrist, fingertips and thumb in metres, as far down the arm as the last label is valid."""
    if labels is None or np.isnan(swing := labels.swing[-1]).any():
        return None
    angles = np.radians([np.degrees(np.arctan2(swing[1], swing[0])), np.hypot(*swing), *labels.angles[-1, 2:]])
    joints, hand = model.positions(angles), model.forward(angles)[3]
    points = np.vstack(
        [joints.shoulder, joints.elbow, joints.wrist, joints.wrist + rotate(hand, [(0, -0.15, 0), (0.06, -0.06, 0)])]
    )
    return points[np.isfinite(points).all(axis=1)].round(3).tolist()  # type: ignore[no-any-return]
