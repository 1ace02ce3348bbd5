from typing import Annotated

from typer import Option

from edge.commands._shared import ModelPath, Reference, Resample, RigName, Seconds, Subject, Targets, TrainedOn


def command(
    model: ModelPath,
    rig: RigName,
    seconds: Seconds = None,
    udp: Annotated[str | None, Option(metavar="HOST:PORT", help="Send JSON datagrams, not CSV.")] = None,
    lsl: Annotated[str | None, Option(metavar="NAME", help="Send an LSL stream, not CSV.")] = None,
    subject: Subject = None,
    dataset: TrainedOn = None,
    targets: Targets = None,
    reference: Reference = None,
    resample: Resample = False,
) -> None:
    """Run a model on EMG alone, and stream its angles with a validity flag."""
    from edge.predicting import predict
    from edge.rig import load_rig
    from storage import Session
    from training_export.model import Model

    loaded = Model(model, dataset, targets.split(",") if targets else None)
    predict(loaded, load_rig(rig), seconds, udp, lsl, subject, Session(reference) if reference else None, resample)
