"""Lab Streaming Layer: streams in, and angles out."""

import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from edge.errors import UserError
from edge.sources.base import LiveStream, Packet, Source, SourceError, describe_stream
from storage import ANGLES
from storage.readers import names

if TYPE_CHECKING:
    from edge.recording.recorder import Recorder
    from edge.rig.devices import Setting
    from edge.rig.hardware import Lsl


def library() -> Any:
    try:
        import pylsl
    except (ImportError, RuntimeError):
        raise UserError(
            "Lab Streaming Layer needs myokin's `lsl` extra; on a Pi also liblsl, named by PYLSL_LIB."
        ) from None
    return pylsl


class LslSource(Source):
    """Its stamps, moved on to this machine's clock, stand in for arrival times. It has no counter."""

    def __init__(self, device: "Lsl", setting: "Setting") -> None:
        self.name, self._device, self._setting = setting.name, device, setting
        self._inlet: Any = None
        self._count = 0

    def open(self) -> Mapping[str, LiveStream]:
        lsl, device = library(), self._device
        found = lsl.resolve_byprop("name", device.name, 1, 3.0)
        if len({info.uid() for info in found}) != 1:
            cause = "Several streams have that name. Rename one." if found else "Start its program, or correct `name`."
            raise SourceError(f"{self.name}: no single LSL stream is called {device.name!r}. {cause}")
        self._inlet = lsl.StreamInlet(found[0], max_buflen=30, recover=False, processing_flags=lsl.proc_clocksync)
        about = self._inlet.info(5.0)
        count, rate = about.channel_count(), device.rate_hz or about.nominal_srate()
        if not rate or about.channel_format() == lsl.cf_string:
            raise SourceError(
                f"{self.name}: the LSL stream {device.name!r} holds text or states no rate. Give `rate_hz`."
            )
        node, described = about.desc().child("channels").child("channel"), []
        for index in range(count):
            described.append((node.child_value("label") or f"ch{index + 1}", node.child_value("unit")))
            node = node.next_sibling()
        labels = device.channels or [label for label, _ in described]
        if device.stream == "emg":
            places = {name: number - 1 for name, number in self._setting.inputs.items()} or {
                n: i for i, n in enumerate(labels)
            }
        else:
            roles = (label.lower() if label.lower() in ("x", "y", "z") else names.role(label) for label in labels)
            places = {role: index for index, role in enumerate(roles) if role}
        if not places or max(places.values()) >= count or len(labels) != count:
            raise SourceError(
                f"{self.name}: the LSL stream has {', '.join(n for n, _ in described)}. Name each in `channels`."
            )
        scales = []
        for channel, index in places.items():
            quantity = "emg" if device.stream == "emg" else "length" if len(channel) == 1 else channel[:3]
            stated = next((unit for key, unit in device.units.items() if key == quantity), described[index][1])
            known = names.UNITS.get(quantity)
            if known and stated and names.unit(stated) not in known:
                raise SourceError(f"{self.name}: {channel} is in {stated}. Give units.{quantity}: {', '.join(known)}.")
            scales.append(known[str(names.unit(stated))] if known and stated else 1.0)
        self._places, self._scales = list(places.values()), np.array(scales)
        self._inlet.open_stream(5.0)
        self._inlet.time_correction(5.0)
        source = {"device": "lsl", "name": device.name, "source_id": about.source_id()}
        info = describe_stream(list(places), rate, source, lost_exact=False, emg=device.stream == "emg")
        if device.envelope:
            info.signal = "envelope"
        self._apart = time.monotonic() - lsl.local_clock()
        return {device.stream: LiveStream(info, has_counter=False, latency_s=device.latency_ms / 1000)}

    def read(self) -> list[Packet]:
        try:
            values, stamps = self._inlet.pull_chunk(0.0, 4096)
        except RuntimeError:
            raise SourceError(f"{self.name}: the LSL stream {self._device.name!r} was lost. Start it again.") from None
        if not len(stamps):
            return []
        numbers, self._count = np.arange(self._count, self._count + len(stamps)), self._count + len(stamps)
        scaled = (np.asarray(values, np.float64)[:, self._places] * self._scales).astype(np.float32)
        return [Packet(self._device.stream, numbers, np.asarray(stamps) + self._apart, scaled)]

    def close(self) -> None:
        self._inlet = None


def outlet(name: str, kind: str, channels: Sequence[str], rate_hz: float) -> Callable[[float, Sequence[float]], None]:
    """A function that sends one sample, with its time on `time.monotonic()`."""
    lsl = library()
    info = lsl.StreamInfo(name, kind, len(channels), rate_hz, lsl.cf_float32, f"{name}-{kind}")
    info.set_channel_labels(list(channels))
    opened, apart = lsl.StreamOutlet(info), lsl.local_clock() - time.monotonic()
    return lambda moment, values: opened.push_sample(values, moment + apart)


@contextmanager
def send_labels(recorder: "Recorder") -> Iterator[None]:
    """The live angles and their deviations, in degrees. NaN is invalid."""
    send = outlet(recorder.rig.lsl.name, "JointAngles", [*ANGLES, *(f"{angle}_sd" for angle in ANGLES)], 0.0)
    ending = threading.Event()

    def run() -> None:
        with recorder.observe() as seen:
            while not ending.wait(0.005):
                while seen:
                    if isinstance(item := seen.popleft(), tuple):
                        for moment, row in zip(
                            item[1].time + item[0], np.hstack([item[1].angles, item[1].sd]), strict=True
                        ):
                            send(moment, row.tolist())

    thread = threading.Thread(target=run, name="lsl labels", daemon=True)
    thread.start()
    try:
        yield
    finally:
        ending.set()
        thread.join()
