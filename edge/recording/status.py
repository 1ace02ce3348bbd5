"""A recorder's state, as the terminal and the console show it."""

import time
from pathlib import Path
from typing import Any

import storage
from edge.recording.recorder import Recorder
from edge.recording.takes import seconds_left


def status_of(recorder: Recorder, folder: Path) -> dict[str, Any]:
    """Plain data. `folder` is where the next take would go."""
    now, take, latest, labels = time.monotonic(), recorder.take, recorder.latest, recorder.labels
    problems = {link.source.name: link.problem for link in recorder.links}
    streams = {}
    for name, device in recorder.rig.streams.items():
        channel = recorder.channels.get(name)
        well = channel is not None and not channel.is_silent(now)
        streams[name] = {
            "device": device,
            "ok": well,
            "problem": None if well else problems[device] or f"{name} is silent. Check its cable and battery.",
            "rate_hz": round(1 / channel.clock.period, 1) if channel and well else 0.0,
            "lost": channel.clock.lost - (take.lost_before.get(name, channel.clock.lost) if take else 0)
            if channel
            else 0,
        }
    angles = (
        latest.angles[-1].tolist() if latest and any(s["ok"] for n, s in streams.items() if n != "emg") else [None] * 7
    )
    return {
        "take": take
        and {
            "name": take.path.name,
            "seconds": now - take.zero,
            "subject": take.about.subject,
            "task": take.about.task,
        },
        "stopped": recorder.stopped,
        "label_latency_ms": labels and labels.latency_ms(),
        "calibrated": recorder.calibration is not None,
        "streams": streams,
        "nodes": recorder.pool.states() if recorder.pool else {},
        "angles": {
            name: round(a, 1) if a is not None and a == a else None
            for name, a in zip(storage.ANGLES, angles, strict=True)
        },
        "disk_seconds_left": seconds_left(take.path if take else folder, recorder.streams.values()),
    }
