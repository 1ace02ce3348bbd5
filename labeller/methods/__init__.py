"""Published methods for rigs with fewer sensors, a robot or optical markers. Each public module is one `--method`."""

from collections.abc import Sequence

from labeller.calibration import Calibration
from labeller.values import Take


def survey(calibration: Calibration, pose: Take, moves: Sequence[tuple[str, Take]]) -> Calibration:
    """`calibration` with the geometry that these methods need, as far as the takes show it."""
    return calibration
