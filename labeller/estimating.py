"""Choosing a method, and running it over a take."""

import importlib
from collections.abc import Iterator, Sequence

from labeller.calibration import Calibration
from labeller.tracking import Tracking, silence
from labeller.values import Estimate, Estimator, LabelError, Source, Stream

#: `ik` is the default. Each of the others is a module of `labeller.methods`.
METHODS = ("ik", "ukf", "zhou", "gamma", "mihelj", "markers")


def estimator(
    streams: Sequence[Stream], calibration: Calibration, method: str = "ik", source: Source | None = None
) -> Estimator:
    """A method, ready for chunks. With `source` it works offline, and may read the whole take beforehand."""
    if method not in METHODS:
        raise LabelError(f"There is no method {method!r}. Choose from: {', '.join(METHODS)}.")
    make = Tracking if method == "ik" else importlib.import_module(f"labeller.methods.{method}").Method
    made: Estimator = make(streams, calibration, source)
    return made


def run(method: Estimator, source: Source) -> Iterator[Estimate]:
    """All estimates of a take whose streams are read in step."""
    for chunks in source():
        yield method.push(chunks, silence(chunks))
    yield method.finish()
