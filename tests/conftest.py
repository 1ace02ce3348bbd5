import os
import shutil
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

from edge.cli import main

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def shared():
    """The folder of reference recordings and poses, which is not part of the repository."""
    folder = Path(os.environ.get("MYOKIN_SHARED", Path(__file__).parents[2] / "shared"))
    if not folder.is_dir():
        pytest.skip(f"the reference data is not at {folder}; set MYOKIN_SHARED")
    return folder


@pytest.fixture(scope="session")
def need():
    """`need("qemu-aarch64", apt="qemu-user")` gives a program's path, or skips with the package that has it."""

    def find(program, apt):
        return shutil.which(program) or pytest.skip(f"{program} is not installed (Debian package {apt})")

    return find


@dataclass
class Result:
    code: int
    out: str
    err: str


@pytest.fixture
def myokin(capfd):
    """Run a command in this process. It must succeed, or with `fails=True` fail with a message."""

    def run(*arguments, fails=False):
        capfd.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        result = Result(stop.value.code or 0, *capfd.readouterr())
        assert bool(result.code) == fails, result
        assert result.err.strip() or not fails, result
        return result

    return run


def pytest_terminal_summary(terminalreporter):
    if os.environ.get("CI") and terminalreporter.stats.get("skipped"):
        terminalreporter.write_line("In CI a skipped test is a failure.", red=True)


def pytest_sessionfinish(session):
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if os.environ.get("CI") and reporter and reporter.stats.get("skipped"):
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
