"""The gateway itself: its power, its disk and its native libraries."""

import os
import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from edge.doctor import Finding
from edge.errors import describe
from storage.durable import nearest_existing

_SYS = Path("/sys")


def undervoltage(root: Path = _SYS) -> str | None:
    """What a Raspberry Pi's firmware says of its supply. None if all is well, or on another machine."""
    now = since = False
    for name in root.glob("class/hwmon/*/name"):
        with suppress(OSError):
            now |= (
                name.read_text().strip() == "rpi_volt" and name.with_name("in0_lcrit_alarm").read_text().strip() == "1"
            )
    for file in root.glob("devices/platform/soc*/soc*:firmware/get_throttled"):
        with suppress(OSError, ValueError):
            bits = int(file.read_text(), 16)
            now, since = now or bool(bits & 1), bool(bits & 1 << 16)
    when = "now" if now else "at some time since it started"
    return (
        f"The gateway's supply is too weak {when}: USB devices may drop out. Use a stronger battery."
        if now or since
        else None
    )


def _libraries() -> Iterator[Finding]:
    from ik_core import _native
    from ik_core.firmware.build import can_emulate
    from storage.readers.openbci import board_shim

    yield Finding("ok", f"The IK core uses its {_native.BATCH_PATH} path.")
    for name in ("labeller", "pyarrow", "onnxruntime"):
        try:
            __import__(name)
        except (ImportError, OSError) as error:
            yield Finding("error", f"{name} cannot be loaded ({error}). Install myokin again.")
    try:
        board_shim()
        yield Finding("ok", "BrainFlow loads.")
    except Exception as error:
        yield Finding("warning", f"{describe(error) or error} All else works without it.")
    if not can_emulate():
        yield Finding(
            "note", "An emulated node needs: sudo apt install qemu-system-arm gcc-arm-none-eabi libnewlib-arm-none-eabi"
        )


def check_machine(folder: Path) -> Iterator[Finding]:
    """`folder` is where sessions will go."""
    yield from _libraries()
    existing = nearest_existing(folder)
    if not os.access(existing, os.W_OK | os.X_OK):
        yield Finding(
            "error", f"{existing} cannot be written by this user. Change its owner, or choose another with --data."
        )
    if (free := shutil.disk_usage(existing).free / 1e9) < 1:
        yield Finding("warning", f"Only {free * 1e3:.0f} MB are free in {existing}. See `myokin study backup --free`.")
    else:
        yield Finding("ok", f"{free:.0f} GB are free in {existing}.")
    if weak := undervoltage():
        yield Finding("warning", weak)
