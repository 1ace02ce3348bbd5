"""Progress of long work, shown on a terminal and nowhere else."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_REDRAW_S = 0.2


@contextmanager
def progress(title: str) -> Iterator[Callable[[float], None]]:
    """Give a function to call with the share of the work done, from 0 to 1."""
    visible = sys.stderr.isatty()
    due = time.monotonic() + _REDRAW_S

    def show(share: float) -> None:
        nonlocal due
        if visible and time.monotonic() >= due:
            due = time.monotonic() + _REDRAW_S
            print(f"\r{title} {min(share, 1.0):4.0%}", end="", file=sys.stderr, flush=True)

    try:
        yield show
    finally:
        if visible:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
