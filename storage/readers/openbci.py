"""The OpenBCI GUI's text files, and BrainFlow's raw files, which are the same table without a header."""

import re
import warnings
from dataclasses import replace
from typing import Any

from storage.errors import StorageError
from storage.readers import cells, names
from storage.readers.model import Recording, Signal
from storage.readers.plain import Sheet, find_header
from storage.readers.text import Table, Text


def read_gui(text: Text) -> Recording | None:
    if not text.find(r"^\W*%OpenBCI Raw", within=10):
        return None
    if header := text.find(r"^\W*Sample Index"):
        sheet = Sheet.at(text, header[0])
    else:  # before version 5: index, channels, accelerometer, time of day and perhaps a time stamp
        first = next((i for i, line in enumerate(text.lines) if not line.startswith("%")), len(text.lines))
        count = int(text.stated("Number of channels") or 8)
        row = text.row(first)
        titles = ["Sample Index", *(f"EXG Channel {i}" for i in range(min(count, len(row))))]
        titles += [*[""] * (len(row) - len(titles) - 1), "Timestamp"]
        sheet = Sheet(Table(text, first, len(titles)), titles)
    time, signals = sheet.index("timestamp"), []
    for signal in sheet.signals():
        if found := re.fullmatch(r"(EXG|Accel) Channel (\d+)", signal.name, re.IGNORECASE):
            if found[1].upper() == "EXG":
                signals.append(replace(signal, unit="uV"))
            elif int(found[2]) < 3:
                signals.append(replace(signal, unit="g", role=f"acc_{'xyz'[int(found[2])]}", emg=False))
    # A Ganglion's index repeats and does not run to 255, so only its times can show a loss.
    counter = None if text.find("^%.*Ganglion") else sheet.index("sampleindex")
    track = sheet.track(signals, time, counter, rate_hz=text.stated("Sample Rate"), counter_wrap=256, arrival=True)
    return Recording("OpenBCI GUI", text.path, [track])


def read_brainflow(text: Text) -> Recording | None:
    row = [cell for cell in text.row(0) if cell]
    stamped = [i for i, cell in enumerate(row) if 1e9 < (cells.number(cell.replace(",", "."), ".") or 0) < 5e9]
    if not (text.options.board or (len(row) > 5 and stamped)) or find_header(text) is not None:
        return None
    boards = _boards()
    if text.options.board:
        wanted = names.squeezed(text.options.board).removesuffix("board")
        fitting = {name: b for name, b in boards.items() if wanted in (names.squeezed(name), str(abs(b["id"])))}
        if not fitting:
            raise StorageError(f"BrainFlow has no board {text.options.board!r}. Choose from: {', '.join(boards)}.")
    else:
        fitting = {n: b for n, b in boards.items() if b["num_rows"] == len(row) and b["timestamp_channel"] in stamped}
        fitting = _by_rate(text, fitting)
    layouts = {(b["sampling_rate"], tuple(b["exg"]), tuple(b.get("accel_channels", ()))) for b in fitting.values()}
    if len(layouts) != 1:
        choices = ", ".join(fitting or boards)
        raise StorageError(f"{text.path} looks like BrainFlow's, but does not name its board. Give --board: {choices}.")
    name, board = next(iter(fitting.items()))
    if board["num_rows"] != len(row):
        raise StorageError(
            f"{text.path} has {len(row)} columns, and a {name} writes {board['num_rows']}. Check --board."
        )
    text.note(f"read as BrainFlow's raw file of a {name} board; --board names another.")
    signals = [Signal(f"EXG Channel {i}", key, "uV", emg=True) for i, key in enumerate(board["exg"])]
    for group, key in (("acc", "accel_channels"), ("gyr", "gyro_channels"), ("mag", "magnetometer_channels")):
        unit = "g" if group == "acc" and name.startswith(("cyton", "ganglion")) else None
        for axis, index in zip("xyz", board.get(key, ()), strict=False):
            signals.append(Signal(f"{group}_{axis}", index, unit, f"{group}_{axis}"))
    counter = board["package_num_channel"] if name.startswith(("cyton", "synthetic")) else None
    sheet = Sheet(Table(text, 0, len(row)), [""] * len(row))
    facts = {"rate_hz": float(board["sampling_rate"]), "tick_s": 1.0, "counter_wrap": 256, "arrival": True}
    return Recording("BrainFlow", text.path, [sheet.track(signals, board["timestamp_channel"], counter, None, **facts)])


def board_shim() -> Any:
    """BrainFlow's module of that name, with its native library loaded and silent."""
    try:
        with warnings.catch_warnings(action="ignore"):  # it uses pkg_resources
            from brainflow import board_shim as shim

            shim.BoardShim.disable_board_logger()
    except (ImportError, OSError) as error:
        raise StorageError(
            f"BrainFlow cannot be loaded ({error}). Its wheel holds x86 libraries only: on a Raspberry Pi, build it "
            "from source as its documentation describes."
        ) from None
    return shim


def _boards() -> dict[str, dict[str, Any]]:
    """BrainFlow's own description of each board that has electrodes."""
    shim, boards = board_shim(), {}
    for board in shim.BoardIds:
        try:
            described = shim.BoardShim.get_board_descr(board.value)
        except shim.BrainFlowError:
            continue
        exg = described.get("emg_channels") or described.get("eeg_channels")
        if exg and {"timestamp_channel", "sampling_rate", "package_num_channel"} <= set(described):
            boards[board.name.lower().removesuffix("_board")] = described | {"exg": exg, "id": board.value}
    return boards


def _by_rate(text: Text, boards: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
    """Those whose rate the file's stamps bear out, or all if none's is."""

    def fits(board: dict[str, Any]) -> bool:
        ends = ("".join(text.row(i)[board["timestamp_channel"] :][:1]) for i in (0, max(len(text.lines) - 2, 0)))
        first, last = (cells.number(cell.replace(",", "."), ".") or 0.0 for cell in ends)
        return bool(abs((last - first) * board["sampling_rate"] - len(text.lines)) < 0.2 * len(text.lines))

    return {name: board for name, board in boards.items() if fits(board)} or boards
