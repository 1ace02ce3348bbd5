"""What every kind of device has, and the two kinds that need no hardware."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, Self

from pydantic import Field, model_validator

from edge.rig.toml import FilePath, Mistake, Table
from edge.sources.base import Source

if TYPE_CHECKING:
    from edge.sim import SimRig

Segment = Literal["thorax", "upper_arm", "forearm", "hand"]


@dataclass(frozen=True)
class Setting:
    """What a device needs to know of the rest of the rig."""

    name: str
    inputs: Mapping[str, int]
    """The amplifier's input, from 1, of each EMG channel. If empty, all inputs are recorded."""
    side: Literal["right", "left"] = "right"
    mains_hz: float | None = None
    subject: str | None = None


class Device(Table):
    """One `[devices.<name>]` table."""

    @property
    @abstractmethod
    def stream_names(self) -> list[str]:
        """The streams that it delivers."""

    @abstractmethod
    def sources(self, setting: Setting) -> list[Source]:
        """Touches no hardware."""


class Sim(Device):
    kind: Literal["sim"]
    seed: int = Field(default=0, ge=0)
    emg_channels: int = Field(default=16, ge=0, le=64)
    emg_rate_hz: float = Field(default=2000.0, ge=100, le=8000)
    imu_rate_hz: float = Field(default=200.0, ge=20, le=2000)
    segments: list[Segment] = ["thorax", "upper_arm", "forearm", "hand"]
    magnetometer: bool = True
    robot: bool = False

    @property
    def stream_names(self) -> list[str]:
        return ["emg"] * bool(self.emg_channels) + [f"imu.{name}" for name in self.segments] + ["robot"] * self.robot

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.stream_names:
            raise Mistake("segments", "this simulates no sensor at all. Add a segment or EMG channels.")
        return self

    def sim_rig(self, mains_hz: float | None = None) -> "SimRig":
        from edge.sim import SimRig

        return SimRig(
            segments=tuple(self.segments),
            imu_rate=self.imu_rate_hz,
            magnetometer=self.magnetometer,
            emg_channels=self.emg_channels,
            emg_rate=self.emg_rate_hz,
            mains_hz=mains_hz or 50.0,
            robot=self.robot,
            second_accelerometer=self.robot,
        )

    def sources(self, setting: Setting) -> list[Source]:
        from edge.sim import Simulator, Subject
        from edge.sources.sim import SimSource

        seated = {"speed": 30.0, "trunk": "still", "girdle": False} if self.robot else {}
        subject = Subject.named(setting.subject or "sim", side=setting.side, **seated)
        return [SimSource(setting.name, Simulator(subject, self.sim_rig(setting.mains_hz), self.seed))]


class Replay(Device):
    kind: Literal["replay"]
    session: FilePath
    loop: bool = False

    @property
    def stream_names(self) -> list[str]:
        from storage import open_session

        return list(open_session(self.session).streams)

    def sources(self, setting: Setting) -> list[Source]:
        from edge.sources.replay import ReplaySource

        return [ReplaySource(setting.name, self.session, self.loop)]
