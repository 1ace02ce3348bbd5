"""OpenSim's files: `.mot` angles, OpenSense's `.sto` quaternions, and `.trc` markers."""

from dataclasses import replace

from storage.errors import StorageError
from storage.readers import names
from storage.readers.model import Recording, Signal
from storage.readers.plain import Sheet
from storage.readers.text import Table, Text


def read_storage(text: Text) -> Recording | None:
    end = text.find(r"^\W*endheader")
    if not end:
        return None
    header = end[0] + 1
    if header >= len(text.lines):
        raise StorageError(f"{text.path} has a header but no samples. Export or copy it again.")
    if text.find(r"DataType\s*=\s*Quaternion"):
        text.delimiter = "\t" if text.delimiter == "," else text.delimiter
        sensors = [title for title in text.row(header)[1:] if title]
        signals = [
            Signal(f"{sensor}/{axis}", 1 + 4 * i + j, None, f"quat_{axis}", sensor)
            for i, sensor in enumerate(sensors)
            for j, axis in enumerate("wxyz")
        ]
        sheet = Sheet(Table(text, header + 1, 1 + len(signals), packed=True), ["time (s)"])
        return Recording("OpenSense quaternions", text.path, [sheet.track(signals, 0)])
    sheet, said = Sheet.at(text, header), text.find(r"inDegrees\s*=\s*(yes|no)")
    unit = ("deg" if said[1][1].lower() == "yes" else "rad") if said else None
    signals = [replace(signal, unit=unit, role=None, sensor="", emg=not unit) for signal in sheet.signals()]
    return Recording("OpenSim motion", text.path, [sheet.track(signals, sheet.index("time"), tick_s=1.0)])


def read_trc(text: Text) -> Recording | None:
    keys, header = text.find(r"^\W*DataRate\W.*Units", within=10), text.find(r"^\W*Frame#", within=10)
    if not (keys and header):
        return None
    facts = dict(zip(map(str.lower, text.row(keys[0])), text.row(keys[0] + 1), strict=False))
    markers = [title for title in text.row(header[0])[2:] if title]
    signals = [
        Signal(f"{marker}_{axis}", 2 + 3 * i + j, names.unit(facts.get("units", "")))
        for i, marker in enumerate(markers)
        for j, axis in enumerate("xyz")
    ]
    sheet = Sheet(Table(text, header[0] + 2, 2 + len(signals)), ["", "time (s)"])
    return Recording("TRC markers", text.path, [sheet.track(signals, 1)])
