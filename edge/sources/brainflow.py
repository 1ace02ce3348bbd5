"""Any board of BrainFlow's."""

import math
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from edge.sources.base import LiveStream, Packet, Source, SourceError, describe_stream
from storage.readers.openbci import board_shim

if TYPE_CHECKING:
    from edge.rig.devices import Setting
    from edge.rig.hardware import BrainFlow

GAINS = (1, 2, 4, 6, 8, 12, 24)
#: The rates that a Cyton's WiFi shield can carry, in the order of the command `~N`.
WIFI_RATES = (16000, 8000, 4000, 2000, 1000, 500, 250)
_INPUTS = "12345678QWERTYUI"
_MOTION = (
    ("acc", "accel_channels", 9.80665),
    ("gyr", "gyro_channels", math.pi / 180),
    ("mag", "magnetometer_channels", 1.0),
)


class BrainFlowSource(Source):
    def __init__(self, device: "BrainFlow", setting: "Setting") -> None:
        self.name, self._device, self._setting = setting.name, device, setting
        self._board: Any = None
        #: For each stream: its preset, its rows, what they are multiplied by, and the counter's row.
        self._layout: dict[str, tuple[int, list[int], Any, int | None]] = {}
        self._counts: dict[str, int] = {}

    def _commands(self, inputs: list[int]) -> Iterator[str]:
        device = self._device
        if device.is_cyton:
            if "wifi" in device.board:
                yield f"~{WIFI_RATES.index(int(device.rate_hz or 1000))}"
            gain, shared = GAINS.index(device.gain or 24), int(device.bipolar is False)
            yield from (f"x{_INPUTS[number - 1]}0{gain}01{shared}0X" for number in inputs)
        yield from device.commands

    def _describe(self, shim: Any, board_id: int) -> tuple[dict[str, LiveStream], list[str]]:
        device, about = self._device, shim.BoardShim.get_board_descr(board_id)
        rows = about.get("emg_channels") or about.get("eeg_channels") or []
        inputs = dict(self._setting.inputs) or {f"ch{number}": number for number in range(1, len(rows) + 1)}
        if device.emg and not 0 < max(inputs.values(), default=0) <= len(rows):
            raise SourceError(f"{self.name}: a {device.board} has {len(rows)} EMG inputs. Correct [emg.channels].")
        commands = list(self._commands(list(inputs.values()) * device.emg))
        source = {"device": "brainflow", **device.model_dump(mode="json", exclude_none=True), "sent": commands}
        modulus = device.counter_modulus or (256 if device.is_cyton or device.board == "synthetic" else None)
        step, streams = 2 if device.board == "cyton_daisy" else 1, {}

        def add(name: str, preset: int, own: Mapping[str, Any], channels: Mapping[str, tuple[int, float]]) -> None:
            counted = bool(modulus) and not preset
            rate = (not preset and device.rate_hz) or own["sampling_rate"]
            info = describe_stream(list(channels), rate, source, lost_exact=counted, emg=name == "emg")
            if name == "emg" and device.is_cyton:
                info.limits = dict.fromkeys(channels, 4.5e6 / (device.gain or 24))
            streams[name] = LiveStream(
                info, modulus if counted else None, step if counted else 1, counted, device.latency_ms / 1000
            )
            places, scales = zip(*channels.values(), strict=True)
            self._layout[name] = preset, list(places), np.array(scales), own["package_num_channel"] if counted else None

        if device.emg:
            add("emg", 0, about, {name: (rows[number - 1], 1.0) for name, number in inputs.items()})
        if device.imu:
            presets = {
                int(p): shim.BoardShim.get_board_descr(board_id, p) for p in shim.BoardShim.get_board_presets(board_id)
            }
            if (preset := next((p for p, own in sorted(presets.items()) if own.get("accel_channels")), None)) is None:
                raise SourceError(f"{self.name}: a {device.board} has no IMU. Remove its key `imu`.")
            scale = {"acc": 1.0} if device.acc_unit == "m/s2" else {}
            scale |= {"gyr": 1.0} if device.gyr_unit == "rad/s" else {}
            axes = (
                (group, axis, row, unit)
                for group, key, unit in _MOTION
                for axis, row in zip("xyz", presets[preset].get(key, ()), strict=False)
            )
            add(
                f"imu.{device.imu}",
                preset,
                presets[preset],
                {f"{g}_{axis}": (row, scale.get(g, unit)) for g, axis, row, unit in axes},
            )
        return streams, commands

    def open(self) -> Mapping[str, LiveStream]:
        shim, device = board_shim(), self._device
        if device.port and not Path(device.port).exists():
            raise SourceError(f"{self.name} cannot be opened on {device.port}. Plug it in, or correct its port.")
        params = shim.BrainFlowInputParams()
        for key, value in ({"serial_port": device.port or ""} | device.params).items():
            if not hasattr(params, key):
                raise SourceError(
                    f"{self.name}: BrainFlow has no parameter {key!r}. Choose from: {', '.join(vars(params))}."
                )
            setattr(params, key, value)
        try:
            board_id = shim.BoardIds[f"{device.board.upper()}_BOARD"].value
        except KeyError:
            boards = ", ".join(board.name.lower().removesuffix("_board") for board in shim.BoardIds)
            raise SourceError(
                f"devices.{self.name}.board: BrainFlow has no {device.board!r}. Choose from: {boards}."
            ) from None
        try:
            # The last shim is dropped before this one connects: collecting it later would release this one's session.
            self._board = shim.BoardShim(board_id, params)
            streams, commands = self._describe(shim, board_id)
            self._board.prepare_session()
            for command in commands:
                if "Failure" in (answer := self._board.config_board(command) or ""):
                    raise SourceError(f"{self.name} refused the setting {command}: {answer[:80]}")
            self._board.start_stream()
        except shim.BrainFlowError as error:
            raise SourceError(
                f"{self.name} does not answer ({error}). Check its power, its port and its `board`."
            ) from None
        return streams

    def read(self) -> list[Packet]:
        if self._device.port and not Path(self._device.port).exists():  # the driver would only spin
            raise SourceError(f"{self.name} on {self._device.port} was unplugged. Plug it in again.")
        tables = {
            preset: self._board.get_board_data(preset=preset) for preset in {own[0] for own in self._layout.values()}
        }
        arrival, packets = time.monotonic(), []
        for name, (preset, rows, scales, counter) in self._layout.items():
            if count := tables[preset].shape[1]:
                first = self._counts.get(name, 0)
                self._counts[name] = first + count
                numbers = (
                    np.arange(first, first + count) if counter is None else tables[preset][counter].astype(np.int64)
                )
                packets.append(
                    Packet(name, numbers, np.full(count, arrival), (tables[preset][rows].T * scales).astype(np.float32))
                )
        return packets

    def close(self) -> None:
        board, self._board = self._board, None
        if board:
            with suppress(Exception):
                board.release_session()
