import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from edge.commands._shared import Calibration, Json, ModelPath, Reference, Resample, Subject, Targets, TrainedOn


def command(
    model: ModelPath,
    session: Annotated[Path | None, Argument(help="A labelled session.")] = None,
    live: Annotated[str | None, Option(metavar="RIG", help="Check on a rig, against its live labels.")] = None,
    seconds: Annotated[float, Option(min=1, max=3600, help="With --live: for how long.")] = 10.0,
    calibration: Calibration = None,
    subject: Subject = None,
    labels: Annotated[str | None, Option(help="The label set. Default: the newest.")] = None,
    dataset: TrainedOn = None,
    targets: Targets = None,
    reference: Reference = None,
    resample: Resample = False,
    max_rmse: Annotated[float | None, Option(metavar="DEGREES", help="Fail if an angle's error is larger.")] = None,
    max_ratio: Annotated[float | None, Option(help="Fail if an error is over this share of the constant's.")] = None,
    max_latency_ms: Annotated[float | None, Option(help="Fail if the 99th percentile is larger.")] = None,
    report: Annotated[Path | None, Option(metavar="FILE.html", help="Also write a page with plots.")] = None,
    as_json: Json = False,
) -> None:
    """Stream EMG through a model as the device would, and report its error, latency and memory."""
    from edge.errors import UserError
    from edge.text import show, table, warn
    from storage import Session
    from storage.durable import write_page
    from training_export.inference import check_session
    from training_export.model import Model

    if (session is None) == (live is None):
        raise UserError("Give either a SESSION or --live RIG to check the model on.")
    loaded = Model(model, dataset, targets.split(",") if targets else None)
    normal = Session(reference) if reference else None
    if session:
        score = check_session(loaded, Session(session), labels, normal, resample)
    else:
        from edge.predicting import check_live

        score = check_live(loaded, str(live), seconds, calibration, subject, normal, resample)
    summary = score.summary()
    if summary["latency_ms"]["p99"] > summary["stride_ms"]:
        score.warnings.append("The model is slower than the stride: it cannot keep up on this machine.")
    if report:
        write_page(report, score.html(f"{model.name} on {session.name if session else live}"))
    warn(score.warnings)
    if as_json:
        print(json.dumps(summary, indent=1))
    else:
        show([*table(score.rows()), score.timing()])
    if failures := score.failures(max_rmse, max_ratio, max_latency_ms):
        raise UserError(f"The check failed: {'; '.join(failures)}.")
