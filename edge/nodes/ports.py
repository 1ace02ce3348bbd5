"""The way to a node: a serial port, or an emulator of our own."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

from edge.sources.serial_port import open_port
from ik_core.firmware import build


class SerialPort:
    emulated = False

    def __init__(self, path: str, baud: int) -> None:
        self._where = path, baud

    def open(self) -> tuple[int, int]:
        """Descriptors to read and to write, which never block."""
        self._port = open_port(*self._where, "The node")
        return self._port.fileno(), self._port.fileno()

    def close(self) -> None:
        self._port.close()

    def discard(self) -> None:
        """It is not going to be opened again."""


class Emulator:
    emulated = True

    def __init__(self, board: str) -> None:
        self._folder = Path(tempfile.mkdtemp(prefix="myokin-node-"))
        try:
            self._command = build.emulator(board, self._folder / "node.elf")
            build.build(board, self._folder / "node.elf")
        except BaseException:
            self.discard()
            raise

    def open(self) -> tuple[int, int]:
        # It must not get the terminal's Ctrl-C, nor outlive us.
        bound = ["setpriv", "--pdeathsig", "KILL"] * bool(shutil.which("setpriv"))
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        self.process = subprocess.Popen([*bound, *self._command], start_new_session=True, **pipes)  # type: ignore[call-overload]
        ends = self.process.stdout.fileno(), self.process.stdin.fileno()
        for end in ends:
            os.set_blocking(end, False)
        return ends

    def close(self) -> None:
        with self.process:
            self.process.kill()

    def discard(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)


def port_for(name: str, baud: int) -> SerialPort | Emulator:
    if name == "qemu" or (name.startswith("qemu-") and not Path(name).exists()):
        return Emulator("qemu-m4" if name == "qemu" else name)
    return SerialPort(name, baud)
