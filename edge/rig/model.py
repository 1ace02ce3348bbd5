"""A whole rig, and what must hold between its parts."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationError, model_validator

from edge.errors import UserError
from edge.rig.devices import Replay, Setting, Sim
from edge.rig.hardware import BrainFlow, Lines, Lsl, WitMotion
from edge.rig.toml import FilePath, Mistake, Table, choose, load_toml, lower_kind
from edge.sources.base import Source
from storage import open_session
from storage.manifest import MANIFEST, RESERVED_COLUMNS, Montage, Placement, Take

AnyDevice = Annotated[
    BrainFlow | WitMotion | Lines | Lsl | Sim | Replay, Field(discriminator="kind"), BeforeValidator(lower_kind)
]


class Electrode(Table):
    input: int | None = Field(default=None, ge=1)
    """The amplifier's input, counted from 1. By default, the channel's place in the list."""
    muscle: str = ""
    placement: str = ""


class Emg(Table):
    reference: str | None = None
    mains_hz: Literal[50, 60] | None = None
    channels: dict[str, Electrode] = {}

    @property
    def inputs(self) -> dict[str, int]:
        return {name: electrode.input or place for place, (name, electrode) in enumerate(self.channels.items(), 1)}

    @model_validator(mode="after")
    def _check(self) -> Self:
        numbered = any(electrode.input for electrode in self.channels.values())
        taken: dict[int, str] = {}
        for name, number in self.inputs.items():
            if name in RESERVED_COLUMNS or not name.strip():
                raise Mistake(f"channels.{name}", f"a channel cannot be called {name!r}. Rename it.")
            if numbered and self.channels[name].input is None:
                raise Mistake(f"channels.{name}.input", "other channels name their input. Give this one's too.")
            if taken.setdefault(number, name) != name:
                raise Mistake(f"channels.{name}.input", f"input {number} is {taken[number]}'s. Give each its own.")
        return self


class Outlets(Table):
    labels: bool = False
    """Send the live labels over Lab Streaming Layer."""
    name: str = Field(default="myokin", min_length=1)


class Rig(Table):
    """The devices, the montage and what is done with their samples."""

    version: Literal[1] = 1
    side: Literal["right", "left"] = "right"
    calibration: FilePath | None = None
    method: Literal["ik", "ukf", "zhou", "gamma", "mihelj"] = "ik"
    nodes: list[str] = []
    node_baud: int = Field(default=115200, gt=0)
    node_deadline_ms: float = Field(default=50.0, gt=0, le=1500)
    devices: dict[str, AnyDevice] = {}
    emg: Emg = Emg()
    lsl: Outlets = Outlets()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.devices:
            raise Mistake("devices", "there are none. Add a [devices.<name>] table; `myokin init` writes examples.")
        owners: dict[str, str] = {}
        for name, device in self.devices.items():
            for stream in device.stream_names:
                if stream in owners:
                    problem = f"{stream} already comes from devices.{owners[stream]}. Give each stream one source."
                    raise Mistake(f"devices.{name}", problem)
                owners[stream] = name
        ports = self.ports
        if twice := [port for port in ports if ports.count(port) > 1 and not port.startswith("qemu")]:
            raise Mistake("devices", f"the port {twice[0]} is given twice. Give each device its own.")
        if self.emg.channels and "emg" not in owners:
            raise Mistake("emg.channels", "no device delivers EMG. Add an amplifier, or remove the channels.")
        given = self._given_montage()
        for channel in self.emg.channels:
            if given and channel not in given.channels:
                problem = f"devices.{owners['emg']} has no such channel. {choose(channel, given.channels)}"
                raise Mistake(f"emg.channels.{channel}", problem)
        return self

    @property
    def streams(self) -> dict[str, str]:
        """The name of each stream's device."""
        return {stream: name for name, device in self.devices.items() for stream in device.stream_names}

    @property
    def montage(self) -> Montage:
        given = self._given_montage() or Montage()
        own = {name: Placement(muscle=e.muscle, placement=e.placement) for name, e in self.emg.channels.items()}
        return Montage(
            channels=given.channels | own,
            reference=self.emg.reference or given.reference,
            mains_hz=self.emg.mains_hz or given.mains_hz,
        )

    def _given_montage(self) -> Montage | None:
        """The montage of a device that names its own channels."""
        device = self.devices.get(self.streams.get("emg", ""))
        if isinstance(device, Sim):
            muscles = device.sim_rig().montage
            channels = {name: Placement(muscle=muscle, placement="simulated") for name, muscle in muscles.items()}
            return Montage(channels=channels, reference="simulated", mains_hz=50)
        if isinstance(device, Replay):
            session = open_session(device.session)
            montage = session.manifest.montage
            channels = {name: montage.channels.get(name, Placement()) for name in session.streams["emg"].channels}
            return montage.model_copy(update={"channels": channels})
        return None

    def sources(self, subject: str | None = None) -> list[Source]:
        """The devices, not yet opened. `subject` names the person whom a simulated rig is on."""
        return [
            source
            for name, device in self.devices.items()
            for source in device.sources(Setting(name, self.emg.inputs, self.side, self.emg.mains_hz, subject))
        ]

    @property
    def ports(self) -> list[str]:
        """Of its nodes and devices."""
        return [*self.nodes, *(port for device in self.devices.values() if (port := getattr(device, "port", None)))]

    def changed(self, **options: Any) -> "Rig":
        """With the command line's options, where they were given, in place of its own keys."""
        given = {key: value for key, value in options.items() if value is not None}
        try:
            return Rig.model_validate(dict(self) | given)
        except ValidationError as error:
            first = error.errors()[0]
            raise UserError(f"--{first['loc'][0]}: {first['msg']}." if first["loc"] else f"{first['msg']}.") from None

    def to_data(self) -> dict[str, Any]:
        """Every setting, defaults included, as the plain data that a session keeps."""
        return self.model_dump(mode="json", exclude_none=True)

    def take(self, **about: Any) -> Take:
        """A take recorded on this rig. `about` gives its subject, fitting, task and notes, or another side."""
        given = {key: value for key, value in about.items() if value is not None}
        return Take.entered(
            {"origin": "record", "side": self.side, "rig": self.to_data(), "montage": self.montage, **given}
        )


def load_rig(rig: str | Path) -> Rig:
    """Read a rig file. `sim` is the simulated rig, and a session's folder is a rig that replays it."""
    path = Path(rig)
    if str(rig) == "sim":
        return Rig(devices={"sim": Sim(kind="sim")})
    if (path / MANIFEST).is_file():
        return Rig(side=open_session(path).side, devices={"replay": Replay(kind="replay", session=path)})
    if not path.exists() or path.is_dir():
        cause = "is a folder but not a session" if path.exists() else "does not exist"
        raise UserError(f"{path} {cause}. Give a rig file (`myokin init` writes one), a session to replay, or sim.")
    return load_toml(path, Rig, "rig file")
