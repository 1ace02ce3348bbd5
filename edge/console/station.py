"""All that the console can do, apart from HTTP. The state lives here, so any browser that opens sees the truth."""

import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from edge.console.monitor import Monitor, figure
from edge.doctor.machine import undervoltage
from edge.errors import UserError, describe
from edge.protocol.engine import CALIBRATION_FILE, STAGES, Engine
from edge.protocol.plan import Protocol
from edge.recording.recorder import Recorder
from edge.recording.status import status_of
from edge.recording.terminal import calibration_of
from edge.rig import Rig
from edge.sim import Fault
from edge.sources.sim import SimSource
from labeller import LabelError
from storage import Session, StorageError, recover
from storage.calibration import CalibrationFile
from storage.documents import Document
from storage.durable import make_folder
from storage.manifest import MANIFEST, clean_id
from storage.study import free_name, load_participants, walk

_REMEMBERED = ".console.json"


class _Remembered(Document):
    """What a restart of the service must not forget."""

    KIND = "console"

    subject: str | None = None


class Station:
    def __init__(self, recorder: Recorder, monitor: Monitor, data: Path, protocol: Protocol) -> None:
        self.recorder, self.data, self._monitor, self._protocol = recorder, data, monitor, protocol
        self.subject = (_Remembered.sniff(data / _REMEMBERED) or _Remembered()).subject
        self.engine: Engine | None = None
        self.notices: list[str] = []
        self.brought: CalibrationFile | None = None
        """The rig's own calibration."""
        self._watching: tuple[str, threading.Event] | None = None
        self._prediction: tuple[float, dict[str, float]] = (0.0, {})
        self._lock, self._supply = threading.RLock(), (0.0, "")

    def inside(self, name: str, what: str = "session") -> Path:
        """The session or file of that name in the data folder. No name, and no link, leads out of it."""
        with suppress(OSError, ValueError, RuntimeError):
            path = (self.data / name).resolve()
            within = self.data.resolve() in path.parents and not any(part.startswith(".") for part in Path(name).parts)
            if within and (path / MANIFEST if what == "session" else path).is_file():
                return path
        raise FileNotFoundError(2, f"There is no such {what}", name)

    def state(self) -> dict[str, Any]:
        status, now = status_of(self.recorder, self.data), time.monotonic()
        if now - self._supply[0] > 2:
            self._supply = now, undervoltage() or ""
        channels = self._monitor.channels()
        problems = [stream["problem"] and f"{name}: {stream['problem']}" for name, stream in status["streams"].items()]
        problems += [
            channel["problem"]
            for channel in channels
            if channel["fault"] != "missing" or status["streams"]["emg"]["ok"]
        ]
        problems += [f"The node {name} is {state}." for name, state in status["nodes"].items() if state != "ok"]
        problems += [
            status["stopped"],
            self._supply[1],
            "The disk is nearly full." * (status["disk_seconds_left"] < 600),
        ]
        return status | {
            "subject": self.subject,
            "side": self.recorder.rig.side,
            "simulated": any(isinstance(source, SimSource) for source in self.recorder.sources),
            "channels": channels,
            "arm": figure(self.recorder.latest) if any(a is not None for a in status["angles"].values()) else None,
            "problems": list(filter(None, problems)),
            "notices": self.notices,
            "protocol": self.engine and self.engine.state(),
            "tasks": [task.name for task in self._protocol.tasks],
            "model": self._watching and self._watching[0],
            "prediction": self._prediction[1] if self._watching and now - self._prediction[0] < 1 else {},
        }

    @contextmanager
    def _idle(self) -> Iterator[None]:
        with self._lock:
            if self.recorder.take or (self.engine and self.engine.thread.is_alive()):
                raise UserError("A take or a protocol is running. Stop it first.")
            yield

    def name_subject(self, subject: str | None) -> None:
        """Also takes up that person's last calibration of their current fitting, and drops any other's."""
        with self._idle():
            self.subject, self.notices = clean_id(subject), []
            _Remembered(subject=self.subject).save(self.data / _REMEMBERED)
            own = self.subject, self.recorder.rig.side, load_participants(self.data).fitting(self.subject)
            files = sorted(self.data.glob(f"*/{CALIBRATION_FILE}"), reverse=True)
            kept = ((path, found) for path in files if (found := CalibrationFile.sniff(path)))
            path, last = next(
                ((p, c) for p, c in kept if self.subject and (c.subject, c.side, c.fitting) == own), (None, None)
            )
            if path:
                self.notices = [f"Using {path.parent.name}. If the sensors were moved since, calibrate again."]
            brought = self.brought if self.brought and self.brought.subject in (None, self.subject) else None
            self.recorder.use(last or brought)

    def start(self, task: str | None, notes: str) -> str:
        with self._idle():
            if self.recorder.calibration is None:  # its sensors may have been away when the subject was named
                with suppress(LabelError):
                    self.name_subject(self.subject)
            about = self.recorder.rig.take(subject=self.subject, task=task, notes=notes)
            self.notices, self.engine = (
                self.recorder.start(path := free_name(self.data, about.subject, about.task), about),
                None,
            )
            return path.name

    def stop(self) -> str | None:
        """Whatever is running."""
        with self._lock:
            take = self.recorder.take
            if self.engine and self.engine.thread.is_alive():
                self.engine.cancel()
            self.recorder.stop()
            return take.path.name if take else None

    def guide(self, stages: Sequence[str]) -> None:
        with self._idle():
            self.notices = []
            self.engine = Engine(
                self.recorder, self._protocol, self.data, {"subject": self.subject}, [s for s in STAGES if s in stages]
            )
            self.engine.thread.start()

    def models(self) -> list[str]:
        return sorted(
            str(path.relative_to(self.data))
            for pattern in ("*.onnx", "models/*.onnx")
            for path in self.data.glob(pattern)
        )

    def watch(self, name: str | None) -> None:
        """Run a model beside the live labels, or none."""
        from edge.predicting import emg_chunks, warm_up
        from training_export import reference
        from training_export.inference import Predictor
        from training_export.model import Model
        from training_export.recipe import REFERENCE_UNIT

        with self._lock:
            if self._watching:
                self._watching[1].set()
            self._watching = None
            if name is None:
                return
            if "emg" not in self.recorder.streams:
                raise UserError("No EMG is arriving, so no model can run.")
            model, normal = Model(self.inside(name, "model")), None
            if model.card.recipe.unit == REFERENCE_UNIT:
                takes = (Session(path) for path in sorted(self.data.glob(f"*{reference.REFERENCE}*/"), reverse=True))
                normal = next(
                    (take for take in takes if take.task == reference.REFERENCE and take.subject == self.subject), None
                )
            warm_up()
            predictor, ended = (
                Predictor(model, self.recorder.streams["emg"], "the rig", self.subject, normal),
                threading.Event(),
            )

            def run() -> None:
                try:
                    with self.recorder.observe() as seen:
                        for made in predictor.run(emg_chunks(seen, ended.is_set, pause_s=0.05)):
                            values = zip(model.card.targets, made.values.astype(float).round(1).tolist(), strict=True)
                            self._prediction = time.monotonic(), dict(values) if made.valid else {}
                except Exception as error:
                    self.notices, self._watching = [describe(error) or repr(error)], None

            self._watching = name, ended
            threading.Thread(target=run, name="model", daemon=True).start()

    def provoke(self, kind: str, target: str) -> None:
        """On the simulated rig: a fault, `unplug`, or `repair`."""
        if not (sim := next((source for source in self.recorder.sources if isinstance(source, SimSource)), None)):
            raise UserError("Only the simulated rig can be given faults.")
        if kind == "repair":
            sim.unplugged = set()
            sim.simulator.repair(sim.now)
        elif kind == "unplug":
            sim.unplugged = sim.unplugged | {target}
        else:
            sim.simulator.inject(Fault(kind, target, sim.now))


def apart(*arguments: str | Path) -> str:
    """Run a command in a process of its own, at a low priority, so that its work cannot delay the recorder."""
    command = ["nice", sys.executable, "-P", "-m", "edge", *map(str, arguments)]
    done = subprocess.run(
        command, capture_output=True, text=True, errors="replace", stdin=subprocess.DEVNULL, check=False
    )
    if done.returncode:
        raise UserError(done.stderr.strip().removeprefix("myokin: ")[-2000:])
    return done.stdout + done.stderr


def recover_all(data: Path) -> Iterator[str]:
    for path in (path for path, is_session in walk(data) if is_session):
        try:
            if not recover(path).was_closed:
                yield f"{path.name} had been interrupted, and was recovered."
        except (StorageError, OSError) as error:
            yield str(error)


@contextmanager
def open_station(rig: Rig, data: Path, protocol: Protocol) -> Iterator[Station]:
    """It starts whatever is wrong with the devices, so that the page can say what is."""
    make_folder(data)
    notices, recorder, brought = list(recover_all(data)), Recorder(rig, patient=True), None
    with ExitStack() as stack:

        @contextmanager
        def noting() -> Iterator[None]:
            try:
                yield
            except Exception as error:
                if (message := describe(error)) is None:
                    raise
                notices.append(message)

        with noting():
            brought = calibration_of(recorder, None)
        stack.enter_context(recorder)
        station = Station(recorder, Monitor(recorder, stack.enter_context(recorder.observe(600))), data, protocol)
        station.brought = brought
        with suppress(UserError):
            recorder.wait_ready(most_s=10)
        with noting():
            station.name_subject(station.subject)
        station.notices += notices
        stack.callback(station.stop)
        yield station
