"""WitMotion's text logs, from its desktop programs, its app and its SDK. One log may mix several sensors' rows."""

from dataclasses import replace

from storage.readers import cells
from storage.readers.model import Recording
from storage.readers.plain import Sheet
from storage.readers.text import Text


def read(text: Text) -> Recording | None:
    found = text.find(r"\b(AsX|Angular velocity X) ?\(.{0,3}/s\)|(chip ?time|address).*\bax\(g\).*\bwx\(")
    if not found:
        return None
    sheet = Sheet.at(text, found[0])
    device, chip = sheet.index("devicename", "address"), sheet.index("chiptime")
    moments = {cells.moment(row[chip]) for row in sheet.table.sample} - {None} if chip is not None else set()
    # The sensor's own clock is the better one, unless it was not sent and its column stands still.
    time = chip if len(moments) > 1 else sheet.index("time")
    signals = [replace(s, emg=False) for s in sheet.signals(device, chip) if s.role and sheet.table.is_filled(s.key)]
    if "quat_w" not in {signal.role for signal in signals}:
        signals = [signal for signal in signals if not (signal.role or "").startswith("quat")]
    rows = (text.row(index) for index in range(sheet.table.first, len(text.lines) - 1))
    sensors = {row[device]: None for row in rows if len(row) > device} if device is not None else {}
    tracks = [
        sheet.track([replace(s, sensor=sensor) for s in signals], time, only=(device, sensor), arrival=time != chip)
        for sensor in sensors
        if device is not None
    ]
    return Recording("WitMotion", text.path, tracks or [sheet.track(signals, time, arrival=time != chip)])
