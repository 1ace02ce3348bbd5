"""Building, flashing and emulating the firmware."""

import shutil
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

_HERE = Path(__file__).parent
_M4 = ("-mcpu=cortex-m4", "-mfpu=fpv4-sp-d16")
_M7 = ("-mcpu=cortex-m7", "-mfpu=fpv5-sp-d16")
_PACKAGES = {
    "arm-none-eabi-gcc": "gcc-arm-none-eabi libnewlib-arm-none-eabi",
    "qemu-system-arm": "qemu-system-arm",
    "openocd": "openocd",
}


class FirmwareError(Exception):
    """A tool is missing or failed. The message names the cause and the remedy."""

    for_user = True


@dataclass(frozen=True)
class Board:
    source: str
    core: tuple[str, ...]
    uart_irq: int
    flash: int
    machine: str | None = None
    """QEMU's name for it."""
    openocd: str | None = None


BOARDS = {
    "stm32f407": Board("stm32f4.c", _M4, 38, 0x08000000, openocd="board/stm32f4discovery.cfg"),
    "stm32f746": Board("stm32f7.c", _M7, 37, 0x08000000, openocd="board/stm32f7discovery.cfg"),
    "qemu-m4": Board("stm32f4.c", _M4, 37, 0x08000000, machine="netduinoplus2"),
    "qemu-m7": Board("mps2.c", _M7, 0, 0, machine="mps2-an500"),
}


def _board(name: str) -> Board:
    if name not in BOARDS:
        raise FirmwareError(f"There is no board {name!r}. Choose from: {', '.join(BOARDS)}.")
    return BOARDS[name]


def _tool(name: str) -> str:
    if not (path := shutil.which(name)):
        raise FirmwareError(
            f"{name} is not installed. On Debian or Raspberry Pi OS: sudo apt install {_PACKAGES[name]}"
        )
    return path


def _run(command: Sequence[str | Path], remedy: str, folder: Path | None = None) -> None:
    done = subprocess.run(command, capture_output=True, text=True, errors="replace", cwd=folder, check=False)
    if done.returncode:
        raise FirmwareError(f"{Path(command[0]).name} failed. {remedy}\n{done.stderr.strip()[-1000:]}")


def build(name: str, out: Path, baud: int = 115200, extra: Sequence[str] = ()) -> None:
    """Write the ELF file for a board. `extra` goes to the compiler."""
    board = _board(name)
    if not 19200 <= baud <= 1_500_000:
        raise FirmwareError(f"A node cannot run at {baud} baud. Give 19200 to 1500000.")
    # Without contraction the node rounds as the gateway does, so their angles match to the bit.
    flags = [
        "-mthumb",
        "-mfloat-abi=hard",
        "-std=c99",
        "-O2",
        "-ffp-contract=off",
        "-fno-math-errno",
        "-Wall",
        "-Wextra",
    ]
    flags += [
        "-ffunction-sections",
        "-nostartfiles",
        "--specs=nano.specs",
        "-Wl,--gc-sections",
        f"-I{_HERE.parent / 'c'}",
    ]
    flags += [f'-DMYOKIN_BOARD="{name}"', f"-DMYOKIN_BAUD={baud}u", f"-DMYOKIN_UART_IRQ={board.uart_irq}"]
    flags += [f"-Wl,--defsym=FLASH_START={board.flash}", f"-T{_HERE / 'node.ld'}"]
    sources = [_HERE / "main.c", _HERE / "node.c", _HERE / "boards" / board.source, _HERE.parent / "c" / "frame_f32.c"]
    command: list[str | Path] = [_tool("arm-none-eabi-gcc"), *board.core, *flags, *extra, *sources, "-o", out]
    _run(command, f"Are {_PACKAGES['arm-none-eabi-gcc']} both installed?")


def sizes(elf: Path) -> tuple[int, int]:
    """Bytes of flash, and of RAM with the stack."""
    size = _tool("arm-none-eabi-gcc").removesuffix("gcc") + "size"
    text, data, bss = map(int, subprocess.check_output([size, elf.absolute()], text=True).splitlines()[1].split()[:3])
    return text + data, data + bss


def flash(name: str, folder: Path, baud: int = 115200) -> None:
    """Build in the empty `folder`, and write it to the board through its ST-LINK."""
    if (config := _board(name).openocd) is None:
        raise FirmwareError(f"{name} is emulated, and needs no flashing. Use it as `--node {name}`.")
    command = [_tool("openocd"), "-f", config, "-c", "gdb_port disabled; tcl_port disabled; telnet_port disabled"]
    build(name, folder / "node.elf", baud)
    _run([*command, "-c", "program node.elf verify reset exit"], "Is the board's ST-LINK plugged in?", folder)


def emulator(name: str, elf: Path) -> list[str]:
    """The command that runs `elf`, with its UART on standard input and output."""
    if (machine := _board(name).machine) is None:
        raise FirmwareError(f"{name} cannot be emulated. Choose from: qemu, qemu-m4, qemu-m7.")
    quiet = ["-display", "none", "-monitor", "none", "-nic", "none"]
    uart = ["-chardev", "stdio,id=uart,signal=off", "-serial", "chardev:uart"]
    return [_tool("qemu-system-arm"), "-M", machine, *quiet, *uart, "-kernel", str(elf)]


def can_emulate() -> bool:
    return all(map(shutil.which, ("arm-none-eabi-gcc", "qemu-system-arm")))
