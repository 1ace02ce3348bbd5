from pathlib import Path
from typing import Annotated

from typer import Option


def command(
    out: Annotated[Path, Option(metavar="CAL", help="The calibration file to write.")],
    pose: Annotated[str, Option(metavar="SESSION[@START:END]", help="Upright, arm hanging, palm to the thigh.")],
    move: Annotated[
        list[str] | None,
        Option(
            metavar="KIND=SESSION[@START:END]",
            help="elbow, pronation, wrist_flexion, wrist_deviation, shoulder_flexion, shoulder_abduction or free.",
        ),
    ] = None,
    forward: Annotated[str, Option(metavar="AXIS", help="The thorax sensor's axis that points ahead.")] = "+z",
    upper_arm_cm: Annotated[float | None, Option(min=5, max=60, help="Shoulder to elbow, for --method.")] = None,
    forearm_cm: Annotated[float | None, Option(min=5, max=60, help="Elbow to wrist, for --method.")] = None,
) -> None:
    """Find how the sensors sit on the arm, from a held pose and any moves."""
    from edge.labelling import Span, calibrate_spans, calibration_lines
    from edge.options import pairs
    from edge.text import show, warn
    from labeller import Calibration

    moves = [(kind, Span.parse(span)) for kind, span in pairs("--move", move, "KIND=SESSION")]
    lengths = {"upper_arm_length": upper_arm_cm, "forearm_length": forearm_cm}
    geometry = {name: (cm / 100,) for name, cm in lengths.items() if cm}
    calibration, warnings = calibrate_spans(Span.parse(pose), moves, forward, geometry)
    calibration.save_new(out)
    warn(warnings)
    show([*calibration_lines(Calibration.from_dict(calibration.data)), f"Wrote {out}."])
