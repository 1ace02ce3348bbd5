"""Sensor samples to trusted labels. Arrays in and out; no files, threads or devices."""

from labeller.calibrating.procedure import calibrate
from labeller.calibration import Calibration
from labeller.estimating import estimator
from labeller.labels import to_labels
from labeller.values import INVALID, Clip, Flag, LabelError, Labels, Stream, Take

__all__ = [
    "INVALID",
    "Calibration",
    "Clip",
    "Flag",
    "LabelError",
    "Labels",
    "Stream",
    "Take",
    "calibrate",
    "estimator",
    "to_labels",
]
