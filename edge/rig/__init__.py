"""The rig file: which devices there are, how they are set, and where the electrodes sit."""

from edge.rig.model import Rig, load_rig

__all__ = ["Rig", "load_rig"]
