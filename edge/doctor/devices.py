"""A rig's devices, listened to for a few seconds."""

import os
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import labeller
from edge.doctor import Finding
from edge.errors import UserError
from edge.labelling import load_calibration, motion_streams
from edge.recording.recorder import Recorder, joined
from edge.recording.takes import seconds_left
from edge.recording.terminal import duration
from edge.rig import Rig
from labeller.checks import Watch
from labeller.taps import Jolts, match
from storage import Chunk
from storage.importing.screening import emg_doubt
from training_export import quality


def listen(recorder: Recorder, seconds: float) -> dict[str, Chunk]:
    """All that arrives in the next seconds."""
    with recorder.observe(1 << 16) as seen:
        time.sleep(seconds)
    return joined(seen)


def _ports(rig: Rig) -> Iterator[Finding]:
    for port in rig.ports:
        if Path(port).exists() and not os.access(port, os.R_OK | os.W_OK):
            yield Finding(
                "error", f"This user may not use {port}. Run `sudo usermod -aG dialout $USER`, and log in again."
            )
        if port.startswith(("/dev/ttyUSB", "/dev/ttyACM")) and len(rig.ports) > 1:
            yield Finding(
                "warning",
                f"{port} may be another device after a replug. Use its name in /dev/myokin or /dev/serial/by-path.",
            )


def _streams(recorder: Recorder, heard: dict[str, Chunk]) -> Iterator[Finding]:
    for name, (times, values) in heard.items():
        info, lost = recorder.streams[name], recorder.channels[name].clock.lost
        rate = (len(times) - 1) / max(np.ptp(times), 1e-9)
        if lost or abs(rate / info.rate_hz - 1) > 0.05:
            yield Finding(
                "warning",
                (
                    f"{name} gives {rate:.0f} of {info.rate_hz:g} Hz, and lost {lost} samples. "
                    "Check its link and `rate_hz`."
                ),
            )
        else:
            yield Finding("ok", f"{name}: {len(info.channels)} channels at {info.rate_hz:g} Hz.")
        if name == "emg":
            if info.rate_hz < 1000 and info.signal == "raw":
                yield Finding(
                    "warning",
                    (
                        f"The EMG runs at {info.rate_hz:g} Hz, below 1 kHz: models will be worse. "
                        "Raise `rate_hz`, or use a faster link."
                    ),
                )
            faults = quality.look(values, info, recorder.rig.montage.mains_hz).faults if len(times) > 24 else []
            yield from (
                Finding("warning", quality.name_fault(c, fault))
                for c, fault in zip(info.channels, faults, strict=False)
                if fault
            )
            yield from (
                [Finding("warning", f"The EMG looks wrong: {doubt}.")]
                if (doubt := emg_doubt(values - values.mean(axis=0)))
                else []
            )
    watch = Watch(motion_streams(recorder.streams))
    watch.push(heard)
    try:
        watch.refuse_wrong_units()
    except labeller.LabelError as error:
        yield Finding(
            "error", str(error).partition(" Import it")[0] + " Correct the sensor's firmware or the rig's units."
        )


def check_rig(recorder: Recorder, folder: Path) -> Iterator[Finding]:
    rig = recorder.rig
    yield from _ports(rig)
    for name in rig.devices:
        try:
            recorder.wait_ready([stream for stream, device in rig.streams.items() if device == name])
        except UserError as error:
            yield Finding("error", str(error))
    yield from _streams(recorder, listen(recorder, 2.0))
    yield from (
        Finding("ok" if state == "ok" else "error", f"The node {name} is {state}.")
        for name, state in (recorder.pool.states() if recorder.pool else {}).items()
    )
    yield Finding("ok", f"The disk holds {duration(seconds_left(folder, recorder.streams.values()))} of this rig.")
    if "emg" in rig.streams and not (rig.montage.mains_hz and rig.montage.channels):
        yield Finding("warning", "The rig names no muscles or no mains frequency, which datasets need. Fill in [emg].")
    if rig.calibration:
        recorder.use(load_calibration(rig.calibration))
        yield Finding("ok", f"{rig.calibration} fits the rig's sensors.")


def latency_from_taps(recorder: Recorder, seconds: float) -> Iterator[Finding]:
    """Each IMU that felt the taps, against the EMG."""
    heard = listen(recorder, seconds)
    jolts = {}
    for name, chunk in heard.items():
        if name == "emg" or name.startswith("imu."):
            jolts[name] = Jolts(
                None if name == "emg" else recorder.streams[name].channels, recorder.streams[name].rate_hz
            )
            jolts[name].push(*chunk)
    if "emg" not in jolts or len(jolts) < 2:
        raise UserError(
            "Taps compare an IMU with the EMG, and one of them sends nothing. Run `myokin doctor RIG` first."
        )
    emg, problems = jolts.pop("emg"), []
    for name, own in jolts.items():
        try:
            found, device = match(emg, [own]), recorder.rig.streams[name]
        except labeller.LabelError as error:
            problems.append(Finding("error", str(error)))
            continue
        latency = getattr(recorder.rig.devices[device], "latency_ms", 0.0) + 1000 * found.offset_s
        how = f"{found.taps} taps, ±{1000 * found.spread_s:.0f} ms, confidence {found.confidence:.0%}"
        yield Finding(
            "ok",
            (
                f"{name} is {1000 * found.offset_s:.0f} ms behind the EMG ({how}). "
                f"Set latency_ms = {latency:.0f} in [devices.{device}]."
            ),
        )
    yield from problems[: len(problems) == len(jolts)]


def which_was_shaken(recorder: Recorder, segment: str, seconds: float) -> Finding:
    watch = Watch(motion_streams(recorder.streams))
    watch.push(listen(recorder, seconds))
    speeds = watch.speeds()
    # Shaking a segment shakes those beyond it too, so the first that moves is the one.
    moved = next((name for name, speed in speeds.items() if speed > max(0.7 * max(speeds.values()), 0.7)), None)
    if moved is None:
        return Finding("error", f"No sensor was shaken. Try the {segment} again, harder.")
    device = recorder.rig.streams[f"imu.{moved}"]
    if moved == segment:
        return Finding("ok", f"The sensor on the {segment} is devices.{device}.")
    return Finding(
        "error",
        f"The sensor on the {segment} is devices.{device}, which the rig puts on the {moved}. Correct its segment.",
    )
