"""A model on a live rig."""

import json
import socket
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np

from edge.errors import UserError
from edge.recording.recorder import Recorder, Seen
from edge.recording.terminal import calibration_of, running, until_signal
from edge.rig import Rig, load_rig
from edge.text import warn
from storage import Chunk, Labels, Session
from training_export.inference import Prediction, Predictor, Score, points_of
from training_export.model import Model
from training_export.quality import name_fault
from training_export.targets import LabelTrack

Send = Callable[[Prediction], None]


def _need_emg(rig: Rig) -> None:
    if "emg" not in rig.streams:
        raise UserError("The rig has no EMG to run a model on. Add an amplifier to it.")


def emg_chunks(
    seen: deque[Seen],
    over: Callable[[], bool],
    labels: list[tuple[float, Labels]] | None = None,
    pause_s: float = 0.002,
) -> Iterator[Chunk]:
    """An observer's EMG until `over`. Labels that come by are put into `labels`."""
    while not over():
        if not seen:
            time.sleep(pause_s)
        elif not isinstance(item := seen.popleft(), tuple):
            yield from [item["emg"]] if "emg" in item else []
        elif labels is not None:
            labels.append(item)


def warm_up() -> None:
    """Importing the filters takes a second, which must not fall into a running stream."""
    import scipy.signal  # noqa: F401


def check_live(
    model: Model,
    name: str,
    seconds: float,
    calibration: Path | None,
    subject: str | None,
    normal: Session | None,
    resample: bool,
) -> Score:
    _need_emg(rig := load_rig(name))
    warm_up()
    with running(rig, subject, partial(calibration_of, given=calibration)) as recorder, until_signal() as asked:
        if recorder.labels is None:
            raise UserError("A live check needs live labels. Give --calibration, or name one in the rig.")
        predictor, rate = (
            Predictor(model, recorder.streams["emg"], "the rig", subject, normal, resample),
            recorder.labels.estimator.rate_hz,
        )
        if lacking := set(points := points_of(model.card.targets)) - set(recorder.labels.estimator.positions):
            raise UserError(f"The rig's `method` gives no {', '.join(sorted(lacking))} position. Choose one that does.")
        labels: list[tuple[float, Labels]] = []
        with recorder.observe() as seen:
            end = time.monotonic() + seconds
            made = list(predictor.run(emg_chunks(seen, lambda: asked.is_set() or time.monotonic() > end, labels)))
    for zero, own in labels:
        np.add(own.time, zero, out=own.time)
    return Score.of(model.card, made, LabelTrack((own for _, own in labels), rate, None, points), "the rig")


def _udp(address: str, targets: list[str], zero: float, stack: ExitStack) -> Send:
    host, _, port = address.rpartition(":")
    try:
        if not 0 < int(port) < 65536:  # the resolver would wrap it round
            raise ValueError(port)
        family, kind, _, _, place = socket.getaddrinfo(
            host.strip("[]") or "127.0.0.1", int(port), type=socket.SOCK_DGRAM
        )[0]
    except (OSError, ValueError):
        raise UserError(f"--udp {address} is not a known HOST:PORT. Write it like 127.0.0.1:9000.") from None
    channel = stack.enter_context(socket.socket(family, kind))

    def send(made: Prediction) -> None:
        angles = {
            name: round(float(value), 3) if made.valid else None
            for name, value in zip(targets, made.values, strict=True)
        }
        channel.sendto(json.dumps({"time": round(made.time - zero, 4), "valid": made.valid, **angles}).encode(), place)

    return send


def _csv(targets: list[str], zero: float) -> Send:
    print(",".join(["time", *targets, "valid"]), flush=True)

    def send(made: Prediction) -> None:
        cells = (f"{value:.3f}" * made.valid for value in made.values)
        sys.stdout.write(",".join([f"{made.time - zero:.4f}", *cells, str(int(made.valid))]) + "\n")
        sys.stdout.flush()

    return send


def predict(
    model: Model,
    rig: Rig,
    seconds: float | None,
    udp: str | None,
    lsl: str | None,
    subject: str | None,
    normal: Session | None,
    resample: bool,
) -> None:
    """Send predictions until told to stop. While there is no sound EMG, invalid ones say so."""
    _need_emg(rig)
    warm_up()
    device, targets = rig.streams["emg"], model.card.targets
    alone = rig.model_copy(update={"devices": {device: rig.devices[device]}, "nodes": []})
    with Recorder(alone, subject) as recorder, until_signal() as asked, ExitStack() as stack:
        recorder.wait_ready(["emg"])
        predictor, zero = (
            Predictor(model, recorder.streams["emg"], "the rig", subject, normal, resample),
            time.monotonic(),
        )
        outputs = [_udp(udp, targets, zero, stack)] if udp else []
        if lsl:
            from edge.sources.lsl import outlet

            push = outlet(lsl, "PredictedAngles", [*targets, "valid"], 0.0)
            outputs.append(
                lambda made: push(made.time, [*np.where(made.valid, made.values, np.nan).tolist(), made.valid])
            )
        outputs, recipe = outputs or [_csv(targets, zero)], model.card.recipe
        last, patience, said = (
            zero + recipe.settle_s + recipe.window_ms / 1000,
            recipe.stride_ms / 1000 + 0.1,
            set[tuple[str, str]](),
        )

        def over() -> bool:
            nonlocal last
            if (now := time.monotonic()) - last > patience + recorder.channels["emg"].pause:
                last = now - recorder.channels["emg"].pause
                for send in outputs:
                    send(Prediction(last, np.zeros(len(targets), np.float32), False, 0.0))
            if fresh := {key for key, count in predictor.conditioner.faults.items() if count} - said:
                warn(name_fault(*key) for key in sorted(fresh))
                said.update(fresh)
            return asked.is_set() or now - zero > (seconds or np.inf) or recorder.sources[0].finished

        for made in predictor.run(emg_chunks(stack.enter_context(recorder.observe()), over)):
            last = time.monotonic()
            for send in outputs:
                send(made)
