"""From an estimate and its solution to labels."""

import numpy as np

import ik_core
from labeller.values import INVALID, Estimate, Flag, Labels

_INVALID = np.uint16(INVALID)
_UNSEEN = np.uint16(Flag.GAP | Flag.NO_SENSOR | Flag.UNLABELLED)
#: What spoils `elv_angle` with the arm hanging, and leaves the swing sound.
_HANGING = np.uint16(Flag.POLE | Flag.UNCERTAIN)


def to_labels(estimate: Estimate, solution: ik_core.Solution | None = None) -> Labels:
    """`solution` is that of the estimate's orientations, wherever they were solved; by default, here."""
    solution = solution or ik_core.solve(estimate.orientations)
    angles = solution.angles.astype(np.float64, copy=False)
    flags = np.where(estimate.flags & _UNSEEN, estimate.flags, estimate.flags | solution.flags)
    swing = angles[:, 1:2] * np.exp(1j * angles[:, :1]).view(np.float64)
    swing[(flags[:, 0] & ~_HANGING | flags[:, 1] | flags[:, 2] & _HANGING) & _INVALID != 0] = np.nan
    invalid = np.where(flags & _INVALID, np.nan, 0.0)
    return Labels(estimate.time, angles + invalid, swing, estimate.sd + invalid, flags, estimate.positions)
