"""Segment orientations to the arm's seven joint angles, and back."""

from ik_core.model import ANGLES, SEGMENTS, forward

__all__ = ["ANGLES", "SEGMENTS", "forward"]
