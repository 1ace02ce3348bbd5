"""Segment orientations to the arm's seven joint angles, and back."""

from ik_core.model import ANGLES, SEGMENTS, forward
from ik_core.solver import Flag, Solution, relative, solve, solve_relative

__all__ = ["ANGLES", "SEGMENTS", "Flag", "Solution", "forward", "relative", "solve", "solve_relative"]
