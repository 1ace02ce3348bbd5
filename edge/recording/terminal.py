"""`myokin record`: one take, watched and marked from a terminal."""

import os
import select
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from edge.errors import UserError
from edge.labelling import load_calibration
from edge.recording.recorder import Recorder
from edge.recording.status import status_of
from edge.rig import Rig
from edge.systemd_notify import Notifier
from edge.text import printable, tell, warn
from storage import Session
from storage.calibration import CalibrationFile
from storage.durable import refuse_existing
from storage.manifest import Take


@contextmanager
def until_signal() -> Iterator[threading.Event]:
    """An event that Ctrl-C, SIGTERM or a closed terminal sets, in place of ending the program."""
    asked = threading.Event()
    kinds = [
        kind
        for kind in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
        if kind != signal.SIGHUP or signal.getsignal(kind) != signal.SIG_IGN
    ]
    before = [signal.signal(kind, lambda *_: asked.set()) for kind in kinds]
    try:
        yield asked
    finally:
        for kind, handler in zip(kinds, before, strict=True):
            signal.signal(kind, handler)


def calibration_of(recorder: Recorder, given: Path | None) -> CalibrationFile | None:
    """The one given, or the rig's, or that which a simulated or replayed device brings."""
    if path := given or recorder.rig.calibration:
        return load_calibration(path)
    return next(filter(None, (source.calibration() for source in recorder.sources)), None)


@contextmanager
def running(
    rig: Rig, subject: str | None, calibration: Callable[[Recorder], CalibrationFile | None]
) -> Iterator[Recorder]:
    """A recorder whose devices all deliver, labelling if it can."""
    recorder = Recorder(rig, subject)
    found = calibration(recorder)
    with recorder:
        recorder.wait_ready()
        recorder.use(found)
        yield recorder


def duration(seconds: float) -> str:
    return (
        f"{seconds / 3600:.0f} h"
        if seconds > 36_000
        else f"{seconds // 3600:.0f}:{seconds % 3600 // 60:02.0f}:{seconds % 60 // 1:02.0f}"
    )


def status_lines(status: dict[str, Any]) -> list[str]:
    streams = (
        f"{name.removeprefix('imu.')} " + (f"{s['rate_hz']:.0f} Hz" if s["ok"] else "SILENT") + f" lost {s['lost']}"
        for name, s in status["streams"].items()
    )
    angles = "  ".join(f"{name} {'-' if value is None else round(value)}" for name, value in status["angles"].items())
    nodes = "".join(f"  node {name}: {state}" for name, state in status["nodes"].items())
    clock = duration(status["take"]["seconds"]) if status["take"] else "-"
    return [
        f"{clock}  disk: {duration(status['disk_seconds_left'])} left{nodes}",
        " | ".join(streams),
        angles if status["calibrated"] else "raw only",
    ]


class _Keyboard:
    """Each line that is typed, or piped in, marks an event."""

    def __init__(self) -> None:
        self._rest = b""
        try:
            self._input: int | None = sys.stdin.fileno()
        except (AttributeError, OSError, ValueError):
            self._input = None

    def lines(self) -> list[str]:
        try:
            if self._input is None or (os.isatty(self._input) and os.tcgetpgrp(self._input) != os.getpgrp()):
                return []  # reading from the background would suspend the recorder
            data = os.read(self._input, 4096) if select.select([self._input], [], [], 0)[0] else None
        except OSError:
            data = b""
        if data == b"":
            self._input = None
        *lines, self._rest = (self._rest + (data or b"")).split(b"\n")
        return [line.decode(errors="replace").strip() or "mark" for line in lines]


def _draw(lines: list[str]) -> None:
    """Three lines above the one that is being typed. A terminal that has gone does not end a take."""
    try:
        width = max(os.get_terminal_size(sys.stderr.fileno()).columns, 40) - 1
        sys.stderr.write("\x1b7\x1b[3A" + "".join(f"\r\x1b[K{printable(line)[:width]}\n" for line in lines) + "\x1b8")
        sys.stderr.flush()
    except OSError:
        return


def record(
    rig: Rig, out: Path, about: Take, seconds: float | None, calibration: Path | None
) -> tuple[Session, float | None]:
    """Record until told to stop. Gives the session, and the 99th percentile of the live labels' latency in ms."""
    if seconds is not None and not seconds > 0:
        raise UserError(f"--seconds {seconds:g} is no length. Give more than 0, or leave it out to stop with Ctrl-C.")
    refuse_existing(out)
    with running(rig, about.subject, partial(calibration_of, given=calibration)) as recorder, until_signal() as asked:
        warn(recorder.start(out, about))
        take, labels, keyboard, visible = recorder.take, recorder.labels, _Keyboard(), sys.stderr.isatty()
        assert take
        Notifier().ready(f"Recording {out}")
        tell([f"Recording {out}. Type a note and Enter to mark an event; Ctrl-C stops.", *[""] * 3 * visible])
        end, drawn, said = take.zero + (seconds or float("inf")), 0.0, set[str]()
        while not asked.wait(min(0.05, end - time.monotonic())) and (now := time.monotonic()) < end:
            if recorder.stopped or all(source.finished for source in recorder.sources):
                break
            for text in keyboard.lines():
                take.event(now, "mark", text)
                tell([""] * 3 * visible)
            if now - drawn > 0.5:
                drawn, status = now, status_of(recorder, out)
                problems = {stream["problem"] for stream in status["streams"].values()} - {None}
                if visible:
                    _draw(status_lines(status))
                else:
                    warn(problems - said)
                said = problems
        recorder.stop(recorder.stopped)
    if recorder.stopped:
        raise UserError(recorder.stopped)
    return Session(out), labels.latency_ms() if labels else None
