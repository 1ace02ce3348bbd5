"""Where work on many sessions runs: here, in local processes, or on a Dask cluster."""

import ctypes
import os
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing import get_context
from pathlib import Path
from typing import TypeVar

from edge.errors import UserError, describe
from edge.progress import progress

_Result = TypeVar("_Result")


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end with it: an orphan would go on writing."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(1, signal.SIGKILL)  # PR_SET_PDEATHSIG


@contextmanager
def executor(jobs: int, workers: int | None = None, scheduler: str | None = None) -> Iterator[Executor | None]:
    """None where one process is all that is wanted or of use."""
    if scheduler:
        try:
            from distributed import Client
        except ImportError:
            raise UserError("--scheduler needs Dask. Install myokin with its `dask` extra.") from None
        try:
            client = Client(scheduler, timeout=10, set_as_default=False)  # type: ignore[no-untyped-call]
        except (OSError, ValueError) as error:
            raise UserError(f"No Dask scheduler answers at {scheduler} ({error}). Check the address.") from None
        with client:
            yield client.get_executor(pure=False)  # type: ignore[no-untyped-call]
    elif (count := min(jobs, workers or os.cpu_count() or 1)) > 1:
        pool = ProcessPoolExecutor(count, get_context("spawn"), _follow_parent)
        try:
            yield pool
        except BrokenExecutor:
            raise UserError(
                "A worker was killed, perhaps for want of memory. Run it again with fewer --workers."
            ) from None
        finally:
            pool.shutdown(cancel_futures=True)
    else:
        yield None


def each_session(
    title: str, work: Callable[..., _Result], paths: Sequence[Path], workers: int | None, scheduler: str | None
) -> Iterator[tuple[Path, _Result]]:
    """`work(path, progress=)` for each. One that fails does not stop the others, and all failures end it as one."""
    failures = []
    with executor(len(paths), workers, scheduler) as pool:
        futures = [pool.submit(work, path.absolute()) for path in paths] if pool else []
        for index, path in enumerate(paths):
            try:
                with progress(f"{title} {index + 1} of {len(paths)}") as show:
                    result = futures[index].result() if pool else work(path, progress=show)
            except Exception as error:
                if (message := describe(error)) is None:
                    raise
                failures.append(message if len(paths) == 1 else f"{path}: {message}")
            else:
                yield path, result
    if failures:
        raise UserError("\n".join(failures))
