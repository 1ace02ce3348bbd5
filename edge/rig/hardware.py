"""The kinds of device that are real."""

from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from edge.rig.devices import Device, Segment, Setting
from edge.rig.toml import Mistake, choose
from edge.sources.base import LiveStream, Source, SourceError, describe_stream

StreamName = Literal["emg", "robot", "imu.thorax", "imu.upper_arm", "imu.forearm", "imu.hand"]
_RAW = [f"{group}_{axis}" for group in ("acc", "gyr") for axis in "xyz"]
_QUAT = [f"quat_{axis}" for axis in "wxyz"]
_MOTION = [*_RAW, *(f"{group}_{axis}" for group in ("mag", "acc2") for axis in "xyz"), *_QUAT]


class Hardware(Device):
    latency_ms: float = Field(default=0.0, ge=-2000, le=2000)
    """From taking a sample to its earliest arrival. `myokin doctor --taps` measures it."""


class BrainFlow(Hardware):
    kind: Literal["brainflow"]
    board: str
    port: str | None = None
    params: dict[str, str | int] = {}
    """Further fields of BrainFlowInputParams, such as ip_address or mac_address."""
    emg: bool = True
    imu: Segment | None = None
    gain: Literal[1, 2, 4, 6, 8, 12, 24] | None = None
    bipolar: bool | None = None
    rate_hz: float | None = Field(default=None, gt=0)
    commands: list[str] = []
    counter_modulus: int | None = Field(default=None, ge=2)
    acc_unit: Literal["g", "m/s2"] = "g"
    gyr_unit: Literal["deg/s", "rad/s"] = "deg/s"

    @field_validator("board")
    @classmethod
    def _plain(cls, board: str) -> str:
        return board.strip().lower().replace(" ", "_").replace("-", "_").removesuffix("_board")

    @property
    def is_cyton(self) -> bool:
        return self.board.startswith("cyton")

    @property
    def stream_names(self) -> list[str]:
        return ["emg"] * self.emg + [f"imu.{self.imu}"] * bool(self.imu)

    @model_validator(mode="after")
    def _check(self) -> Self:
        from edge.sources.brainflow import WIFI_RATES

        if not self.stream_names:
            raise Mistake("emg", "this board would deliver nothing. Turn `emg` on, or give `imu`.")
        if self.board in ("streaming", "playback_file"):
            raise Mistake("board", "this is no board of its own. Use a device of kind lsl or replay.")
        for key in ("gain", "bipolar"):
            if getattr(self, key) is not None and not self.is_cyton:
                raise Mistake(key, "only a Cyton's can be set by name. Put this board's own commands in `commands`.")
        rates = WIFI_RATES if "wifi" in self.board else (125 if "daisy" in self.board else 250,)
        if self.is_cyton and self.rate_hz not in (None, *rates):
            raise Mistake("rate_hz", f"a {self.board} cannot stream at that rate. {choose(self.rate_hz, rates)}")
        if self.rate_hz and not (self.is_cyton or self.commands):
            raise Mistake("rate_hz", "only a Cyton's can be set by name. Add the command that sets it to `commands`.")
        if self.board in ("cyton", "cyton_daisy") and not self.port:
            raise Mistake("port", "this key is missing. Give the dongle's serial port.")
        return self

    def sources(self, setting: Setting) -> list[Source]:
        from edge.sources.brainflow import BrainFlowSource

        return [BrainFlowSource(self, setting)]


class WitMotion(Hardware):
    kind: Literal["witmotion"]
    port: str
    segment: Segment
    baud: int = Field(default=115200, gt=0)
    rate_hz: Literal[10, 20, 50, 100, 200] = 100
    magnetometer: bool = True

    @property
    def stream_names(self) -> list[str]:
        return [f"imu.{self.segment}"]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (needed := self.rate_hz * 110 * (2 + self.magnetometer)) > self.baud:
            raise Mistake(
                "baud", f"{self.rate_hz} Hz needs {needed} baud. Set the sensor to 115200, or lower `rate_hz`."
            )
        return self

    def sources(self, setting: Setting) -> list[Source]:
        from edge.sources.witmotion import WitMotionSource

        latency = self.latency_ms / 1000
        return [
            WitMotionSource(setting.name, self.port, self.baud, self.segment, self.rate_hz, self.magnetometer, latency)
        ]


class Lines(Hardware):
    kind: Literal["lines"]
    port: str
    stream: StreamName
    rate_hz: float = Field(gt=0)
    baud: int = Field(default=115200, gt=0)
    channels: list[str] = []
    """In the order sent. Default: acc and gyr, a robot's pose, or the montage's channels."""
    counter_modulus: int | None = Field(default=65536, ge=2)
    checksum: bool = False

    @property
    def stream_names(self) -> list[str]:
        return [self.stream]

    @model_validator(mode="after")
    def _check(self) -> Self:
        valid = [*"xyz", *_QUAT] if self.stream == "robot" else _MOTION
        for channel in self.channels:
            if self.channels.count(channel) > 1 or (self.stream != "emg" and channel not in valid):
                raise Mistake("channels", f"{channel!r} is unknown or given twice. {choose(channel, valid)}")
        return self

    def sources(self, setting: Setting) -> list[Source]:
        from edge.sources.lines import LineSource

        usual = {"emg": sorted(setting.inputs, key=setting.inputs.__getitem__), "robot": [*"xyz", *_QUAT]}
        if not (channels := self.channels or usual.get(self.stream, _RAW)):
            raise SourceError(f"devices.{setting.name}.channels: name the EMG channels here, or in [emg.channels].")
        info = describe_stream(channels, self.rate_hz, {"device": "lines", "port": self.port}, emg=self.stream == "emg")
        live = LiveStream(info, self.counter_modulus, latency_s=self.latency_ms / 1000)
        return [LineSource(setting.name, self.port, self.baud, self.stream, live, self.checksum)]


class Lsl(Hardware):
    kind: Literal["lsl"]
    name: str
    stream: StreamName
    channels: list[str] = []
    """In place of the stream's own labels."""
    units: dict[Literal["emg", "acc", "gyr", "length"], str] = {}
    rate_hz: float | None = Field(default=None, gt=0)
    envelope: bool = False

    @property
    def stream_names(self) -> list[str]:
        return [self.stream]

    def sources(self, setting: Setting) -> list[Source]:
        from edge.sources.lsl import LslSource

        return [LslSource(self, setting)]
