"""What tests of several packages need."""

import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import pytest

from storage import Labels, Session

MYOKIN = [sys.executable, "-m", "edge"]


def all_labels(path, name=None):
    chunks = list(Session(path).labels(name))
    fields = ("time", "angles", "sd", "flags", "swing", "solved_by")
    points = {point: np.concatenate([c.positions[point] for c in chunks]) for point in chunks[0].positions}
    return Labels(*(np.concatenate([getattr(c, field) for c in chunks]) for field in fields), points)


def wrap(degrees):
    return (degrees + 180) % 360 - 180


def rms(values, axis=0):
    return np.sqrt(np.nanmean(np.square(values), axis))


def write_csv(path, header, *columns):
    np.savetxt(path, np.column_stack(columns), "%.9g", ",", header=header, comments="")
    return path


def until(condition, seconds=60):
    """What `condition` gives, once that is true. The limit only keeps a broken test from hanging."""
    end = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < end, "it never happened"
        time.sleep(0.02)
    return found


@contextmanager
def started(*arguments, prefix=(), **options):
    """A command in a process of its own, which does not outlive the block."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*prefix, *MYOKIN, *map(str, arguments)], **pipes | options) as process:
        try:
            yield process
        finally:
            process.kill()


def mounting(script, *arguments):
    """Run a shell script that may mount things."""
    if subprocess.run(["unshare", "--mount", "true"], capture_output=True).returncode:
        pytest.skip("mounting needs root")
    command = ["unshare", "--mount", "sh", "-c", script, "-", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, stdin=subprocess.DEVNULL)
