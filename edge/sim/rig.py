"""What the simulated person wears."""

import math
from collections.abc import Mapping
from dataclasses import astuple, dataclass, field
from typing import Self

from edge.errors import UserError
from edge.sim.subject import MUSCLES
from ik_core import SEGMENTS


@dataclass(frozen=True)
class SensorErrors:
    """Standard deviations on each axis. The defaults are those of a consumer MEMS sensor."""

    gyro_noise: float = math.radians(0.01)  #: rad/s/√Hz
    gyro_bias: float = math.radians(0.5)  #: rad/s, at turn-on
    gyro_wander: float = math.radians(0.03)  #: rad/s, over minutes
    gyro_warm_up: float = math.radians(0.1)  #: rad/s, reached with a time constant of five minutes
    gyro_scale: float = 0.005  #: scale and cross-axis error
    acc_noise: float = 0.003  #: m/s²/√Hz
    acc_bias: float = 0.05  #: m/s²
    acc_scale: float = 0.003
    mag_noise: float = 0.03  #: µT/√Hz
    mag_bias: float = 0.2  #: µT, what a hard-iron calibration leaves
    mag_scale: float = 0.003
    robot_noise: float = 0.0002  #: m, and rad

    @classmethod
    def none(cls) -> Self:
        """Perfect sensors."""
        return cls(*(0.0 for _ in astuple(cls())))


@dataclass(frozen=True)
class SimRig:
    """The sensors. By default 16 EMG channels at 2 kHz and four 9-axis IMUs at 200 Hz."""

    segments: tuple[str, ...] = SEGMENTS
    imu_rate: float | Mapping[str, float] = 200.0  #: Hz, for all or by segment
    magnetometer: bool = True
    #: "standard": strapped on by hand, with the thorax sensor's +z forward. "random": any way round, anywhere.
    mounting: str = "standard"
    errors: SensorErrors = field(default_factory=SensorErrors)
    #: Each device's clock is fast or slow by up to this, or by exactly the value given for its stream.
    skew_ppm: float | Mapping[str, float] = 80.0
    emg_channels: int = 16
    emg_rate: float = 2000.0
    mains_hz: float = 50.0
    second_accelerometer: bool = False  #: `acc2_x..z` in the upper arm's stream
    robot: bool = False  #: the stream `robot`: the wrist's position, and the orientation of the handle
    robot_rate: float = 200.0
    #: m from the shoulder to the upper arm's sensor, along the arm. By default a little beyond the middle.
    upper_arm_sensor_at: float | None = None

    def __post_init__(self) -> None:
        if unknown := [segment for segment in self.segments if segment not in SEGMENTS]:
            raise UserError(f"there is no segment {unknown[0]!r}; choose from {', '.join(SEGMENTS)}")
        if self.mounting not in ("standard", "random"):
            raise UserError(f"there is no mounting {self.mounting!r}; choose standard or random")
        if not 0 <= self.emg_channels <= 64:
            raise UserError(f"{self.emg_channels} EMG channels cannot be simulated; give 0 to 64")
        if not 100 <= self.emg_rate <= 8000:
            raise UserError(f"EMG cannot be simulated at {self.emg_rate:g} Hz; give a rate from 100 to 8000")
        for rate in (*map(self.rate_of, self.segments), self.robot_rate):
            if not 20 <= rate <= 2000:
                raise UserError(f"movement cannot be sampled at {rate:g} Hz; give a rate from 20 to 2000")

    def rate_of(self, segment: str) -> float:
        """The nominal rate of a segment's IMU, in Hz."""
        return float(self.imu_rate.get(segment, 200.0) if isinstance(self.imu_rate, Mapping) else self.imu_rate)

    @property
    def montage(self) -> dict[str, str]:
        """Each EMG channel's muscle. Beyond 16 channels a muscle has several sites: `biceps_brachii_2`."""
        places = (divmod(channel, len(MUSCLES)) for channel in range(self.emg_channels))
        return {MUSCLES[i] + (f"_{site + 1}" if site else ""): MUSCLES[i] for site, i in places}
