"""Running a protocol on a recorder. The terminal and the console only show its `state`."""

import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

import labeller
from edge.errors import UserError, describe
from edge.labelling import Span, calibrate_spans, calibration_lines, motion_streams
from edge.protocol.plan import INSTRUCTIONS, Protocol
from edge.recording.recorder import Recorder, joined
from labeller.calibrating.judging import judge
from storage import Session
from storage.study import free_name
from training_export import recipe, reference

STAGES = ("calibration", "reference", "tasks")
CALIBRATION_FILE = "calibration.json"
#: The segment that each move shows. A rig without it is not asked for the move.
_SHOWS = {"elbow": "forearm", "pronation": "forearm", "wrist_flexion": "hand", "wrist_deviation": "hand"}
_LEAST_SNR_DB = 10.0


class _CancelledError(Exception):
    pass


class Engine:
    """Its takes go into `folder`. `about` gives their subject and fitting."""

    def __init__(
        self,
        recorder: Recorder,
        protocol: Protocol,
        folder: Path,
        about: dict[str, Any],
        stages: Sequence[str] = STAGES,
    ) -> None:
        self._recorder, self._protocol, self._folder, self._about, self._stages = (
            recorder,
            protocol,
            folder,
            about,
            stages,
        )
        self._cancel = threading.Event()
        self._step: dict[str, Any] = {"phase": "busy", "title": "Starting", "instruction": ""}
        self._until = 0.0
        self.results: list[dict[str, Any]] = []
        self.error: str | None = None
        self.thread = threading.Thread(target=self._run, name="protocol", daemon=True)

    def state(self) -> dict[str, Any]:
        """Plain data. `phase` is `ready` in a countdown, `go`, `busy`, `done` or `failed`."""
        left = max(self._until - time.monotonic(), 0.0)
        return self._step | {"seconds_left": left, "results": list(self.results), "running": self.thread.is_alive()}

    def cancel(self) -> None:
        self._cancel.set()
        self.thread.join()

    def _run(self) -> None:
        try:
            for stage in self._stages:
                {"calibration": self._calibrate, "reference": self._reference, "tasks": self._tasks}[stage]()
            self._show("done", "Done")
        except _CancelledError:
            self._show("failed", "Cancelled")
        except Exception as error:
            self.error = describe(error) or repr(error)
            self._show("failed", "Stopped", self.error)

    def _show(self, phase: str, title: str, instruction: str = "", seconds: float = 0.0) -> None:
        self._step, self._until = (
            {"phase": phase, "title": title, "instruction": instruction, "seconds": seconds},
            time.monotonic() + seconds,
        )
        while (left := self._until - time.monotonic()) > 0:
            if self._cancel.wait(min(left, 0.2)):
                raise _CancelledError
            if self._recorder.stopped:
                raise UserError(self._recorder.stopped)

    def _say(self, good: bool, text: str) -> None:
        self.results.append({"good": good, "text": text})

    @contextmanager
    def _take(self, task: str, labelled: bool) -> Iterator[Path]:
        about = self._recorder.rig.take(**self._about, task=task)
        path = free_name(self._folder, about.subject, task)
        for warning in self._recorder.start(path, about, labelled):
            self._say(False, warning)
        try:
            yield path
        finally:
            self._recorder.stop()

    def _cue(self, name: str, instruction: str, seconds: float) -> tuple[float, float]:
        """Count down and let the subject do it. Gives when they did, in session seconds."""
        kind, _, target = name.partition(":")
        title = name.replace("_", " ").replace(":", " of ").capitalize()
        self._recorder.cue(kind, self._protocol.countdown_seconds + seconds, target or None)
        self._show("ready", title, instruction, self._protocol.countdown_seconds)
        start = self._recorder.mark(name, "cue", seconds).time
        self._show("go", title, instruction, seconds)
        return start, start + seconds

    def _calibrate(self) -> None:
        recorder, protocol = self._recorder, self._protocol
        if not (streams := motion_streams(recorder.streams)):
            raise UserError("The rig has no IMU to calibrate. Check its devices.")
        kinds = [kind for kind in protocol.moves if f"imu.{_SHOWS.get(kind, 'upper_arm')}" in recorder.streams]
        spans = {}
        with self._take(reference.CALIBRATION, labelled=False) as path:
            for kind in ("pose", *kinds):
                instruction, seconds = INSTRUCTIONS[kind]
                for left in reversed(range(protocol.tries)):
                    with recorder.observe(1 << 16) as seen:
                        span = self._cue(kind, instruction, protocol.move_seconds or seconds)
                    end = time.monotonic()
                    clip = labeller.Clip(labeller.Take(streams, joined(seen)), end - (span[1] - span[0]), end)
                    fault = judge(kind, clip)
                    self._say(
                        not fault,
                        f"{kind}: {fault or 'good.'}{' It is left out.' * bool(fault and not left and kind != 'pose')}",
                    )
                    if not fault:
                        spans[kind] = Span(path, *span)
                        break
                    recorder.mark(f"The last {kind} was not used. {fault}")
                if "pose" not in spans:
                    raise UserError(f"No pose was good. {fault}")
        self._show("busy", "Calibrating")
        calibration = calibrate_spans(spans.pop("pose"), list(spans.items()))[0]
        calibration.save(path / CALIBRATION_FILE)
        recorder.use(calibration)
        made = labeller.Calibration.from_dict(calibration.data)
        for line in calibration_lines(made):
            self._say(line not in made.notes and ": poor" not in line, line)
        self._say(True, f"Calibrated: {path.name}/{CALIBRATION_FILE}")

    def _reference(self) -> None:
        if "emg" not in self._recorder.streams or not self._protocol.reference:
            return
        emg, montage, seconds = (
            self._recorder.streams["emg"],
            self._recorder.rig.montage,
            self._protocol.contraction_seconds,
        )
        muscles = [getattr(montage.channels.get(channel), "muscle", "") or channel for channel in emg.channels]
        with self._take(reference.REFERENCE, labelled=False) as path:
            self._cue("rest", "Let the arm hang, and relax completely.", seconds)
            for muscle in dict.fromkeys(muscles):
                self._cue(f"contraction:{muscle}", "Tense this muscle hard, against resistance, and hold it.", seconds)
        self._show("busy", "Measuring")
        rest, strong = reference.levels(Session(path), recipe.choose([emg], [montage.mains_hz], recipe.Wishes()))
        for channel, ratio in zip(emg.channels, 20 * np.log10(strong / rest), strict=True):
            figure = f"signal-to-noise {ratio:.0f} dB" if np.isfinite(ratio) else "no signal"
            self._say(
                good := bool(ratio >= _LEAST_SNR_DB),
                f"{channel}: {figure}.{' Check its electrode and its place.' * (not good)}",
            )

    def _tasks(self) -> None:
        for task in self._protocol.tasks:
            with self._take(task.name, labelled=True) as path:
                for repeat in range(task.repeats):
                    if repeat and task.rest_seconds:
                        self._cue("rest", "Rest.", task.rest_seconds)
                    self._cue(task.name, task.instruction, task.seconds)
            self._say(True, f"Recorded {path.name}.")
