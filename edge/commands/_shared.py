"""Options that several commands have."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

SessionPath = Annotated[Path, Argument(metavar="SESSION", help="A session's folder.")]
RigName = Annotated[str, Argument(metavar="RIG", help="A rig file, a session to replay, or sim.")]
Subject = Annotated[str | None, Option(help="The participant's coded id.")]
Side = Annotated[str | None, Option(metavar="right|left", help="The arm.")]
Task = Annotated[str | None, Option(help="What the subject does.")]
Fitting = Annotated[str | None, Option(help="Names one strapping-on of the sensors. Default: the study's current one.")]
Notes = Annotated[str, Option(help="Free text, kept with the session and never published.")]
Json = Annotated[bool, Option("--json", help="Print JSON.")]
Nodes = Annotated[list[str] | None, Option(metavar="PORT", help="A node's serial port, or qemu. Repeat it.")]
Workers = Annotated[int | None, Option(min=1, help="Sessions to work on at once. Default: one for each core.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Work on the Dask cluster of this scheduler.")]
Targets = Annotated[str | None, Option(metavar="NAME,...", help="The model's outputs. Default: the dataset's angles.")]
ModelPath = Annotated[Path, Argument(metavar="MODEL.onnx")]
TrainedOn = Annotated[Path | None, Option(metavar="DIR", help="What a model without a myokin card was trained on.")]
Reference = Annotated[
    Path | None, Option(metavar="SESSION", help="The reference take, for a model trained --normalise.")
]
Resample = Annotated[bool, Option("--resample", help="Accept EMG of a higher rate than in training.")]
Calibration = Annotated[Path | None, Option(metavar="CAL", help="Default: the rig's.")]
Seconds = Annotated[float | None, Option(help="Stop after this long.")]
Data = Annotated[Path, Option(metavar="DIR", help="The folder of sessions.")]
