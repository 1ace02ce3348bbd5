"""The whole chain on the simulated rig."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from edge.errors import UserError
from edge.labelling import label_session
from edge.report.page import assess, html
from edge.report.verdict import verdict
from edge.sim import Simulator, Subject
from edge.sim.session import write_session
from edge.text import table
from ik_core.firmware.build import FirmwareError, can_emulate
from storage import ANGLES, Session
from storage.durable import staged_folder, write_page
from training_export import Dataset
from training_export.baseline import train
from training_export.export import export
from training_export.inference import check_session
from training_export.model import Model
from training_export.planning import Choices
from training_export.splits import Splitting
from training_export.targets import LabelTrack, wrap

#: The seconds of each subject's take. The second is held out, and short enough for an emulated node.
_TAKES = {"s01": 60.0, "s02": 15.0, "s03": 60.0}


def label_errors(session: Session) -> list[list[str]]:
    """The default labels against the truth."""
    truth, squares, counts = (
        LabelTrack(session.labels("truth"), session.label_sets["truth"].rate_hz),
        np.zeros(7),
        np.zeros(7),
    )
    for labels in session.labels():
        errors = wrap(labels.angles - truth.at(labels.time)[: len(ANGLES)].T)
        squares, counts = squares + np.nansum(errors**2, axis=0), counts + np.isfinite(errors).sum(axis=0)
    shares = counts / session.label_set()[1].rows
    rows = (
        [name, f"{error:.1f}°", f"{share:.0%}"]
        for name, error, share in zip(ANGLES, np.sqrt(squares / counts), shares, strict=True)
    )
    return [["angle", "RMS error", "valid"], *rows]


def _on_node(session: Path) -> str:
    if not can_emulate():
        return "The gateway solved the angles. With qemu-system-arm and gcc-arm-none-eabi, an emulated node would."
    try:
        name = label_session(session, nodes=["qemu"], name="node")
    except (FirmwareError, UserError) as error:
        return f"The gateway solved the angles, since the emulated node failed: {error}"
    labels = Session(session).label_sets[name]
    return (
        f"An emulated node (an STM32F405 under QEMU) solved {labels.solved_by.get('qemu', 0)} of {labels.rows} "
        f"frames of {session.name}."
    )


def demo(out: Path) -> Iterator[str]:
    """Make it all in `out`, and say what was made."""
    with staged_folder(out) as folder:
        sessions = [folder / "sessions" / name for name in _TAKES]
        for seed, (path, (name, seconds)) in enumerate(zip(sessions, _TAKES.items(), strict=True)):
            write_session(Simulator(Subject.named(name), seed=seed), path, seconds)
            yield f"Simulated, calibrated and labelled {seconds:g} s of {name}: {out / 'sessions' / name}"
        yield _on_node(sessions[1])
        yield "\nLabel error against the truth (simulation):"
        yield from table(label_errors(Session(sessions[0])))
        facts, found = assess(Session(sessions[0]))
        write_page(folder / "report.html", html(facts, found))
        yield f"\nReported on s01 ({verdict(found).level}): {out / 'report.html'}"
        about = export(
            sessions, folder / "dataset", Choices(splitting=Splitting(given={"s01": "train", "s03": "train"}))
        )[0]
        yield f"Exported {len(about.shards)} shards: {out / 'dataset'}. {about.remarks[0]}"
        train(Dataset(folder / "dataset"), folder / "model.onnx")
        yield f"Trained the baseline: {out / 'model.onnx'}\n\nThe check on s02, whom it never saw, in degrees:"
        score = check_session(Model(folder / "model.onnx"), Session(sessions[1]))
        yield from (*table(score.rows()), score.timing())
