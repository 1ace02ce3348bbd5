import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

from edge.cli import main
from edge.sim import Simulator, Subject
from edge.sim.session import write_session
from storage.durable import locked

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


@pytest.fixture(scope="session")
def once(tmp_path_factory):
    """`once(name, make)` gives a folder that `make(folder)` has filled, once for all workers. Only read it."""
    base = tmp_path_factory.getbasetemp()
    base = base.parent if os.environ.get("PYTEST_XDIST_WORKER") else base

    def made(name, make):
        (folder := base / f"once-{name}").mkdir(exist_ok=True)
        with locked(folder):
            if not (base / f"done-{name}").exists():
                make(folder)
                (base / f"done-{name}").touch()
        return folder

    return made


@pytest.fixture(scope="session")
def opensim_poses(shared):
    """Angles in radians, segment quaternions, and the places of elbow and wrist."""
    table = np.loadtxt(shared / "model/opensim_poses.csv", delimiter=",", skiprows=1, usecols=range(2, 31))
    return np.radians(table[:, :7]), table[:, 7:23].reshape(-1, 4, 4), table[:, 23:]


@pytest.fixture(scope="session")
def simulated(once):
    """A folder with the calibrated, labelled sessions s01 to s05, of five subjects."""

    def make(folder):
        for number in range(1, 6):
            sim = Simulator(Subject.named(f"s{number:02d}"), seed=number)
            write_session(sim, folder / f"s{number:02d}", 30, moves=number == 1)

    return once("simulated", make)


@pytest.fixture
def session(simulated, tmp_path):
    """A copy of s01 that may be changed."""
    return Path(shutil.copytree(simulated / "s01", tmp_path / "s01"))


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


@pytest.fixture
def validate_bids(isolated, tmp_path):
    """The official validator must find no error."""

    def validate(folder):
        program = Path(sys.executable).with_name("bids-validator-deno")
        environment = os.environ | {"DENO_NO_UPDATE_CHECK": "1", "DENO_DIR": str(tmp_path / "deno")}
        done = subprocess.run([*isolated, program, folder], capture_output=True, text=True, env=environment)
        assert done.returncode == 0, done.stdout + done.stderr
        assert "Summary" in done.stdout

    return validate


@pytest.fixture(scope="session")
def isolated(need):
    """What to put before a command so that it has a network of its own, with loopback alone."""
    need("ip", "iproute2")
    prefix = [
        "unshare",
        "--net",
        *["--map-root-user"] * bool(os.getuid()),
        "sh",
        "-c",
        'ip link set lo up && exec "$@"',
        "-",
    ]
    if subprocess.run([*prefix, "true"], capture_output=True).returncode:
        pytest.skip("this user may not make a network namespace")
    return prefix
