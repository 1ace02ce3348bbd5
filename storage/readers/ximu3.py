"""x-IMU3's logger, which writes a folder with one CSV file for each kind of message."""

from dataclasses import replace

from storage.readers import names
from storage.readers.model import Recording, Track
from storage.readers.plain import Sheet
from storage.readers.text import Text

MAIN = "Inertial.csv"
_BESIDE = ("Quaternion.csv", "Magnetometer.csv")


def read(text: Text) -> Recording | None:
    if not (track := _track(text)):
        return None
    tracks = [track]
    for path in (text.path.with_name(name) for name in _BESIDE if text.path.name == MAIN):
        if path.is_file() and path.stat().st_size and len((other := Text(path, text.options)).lines) > 2:
            other.notes = text.notes
            tracks += filter(None, [_track(other)])
            text.note(f"{path.name} beside it was read too.")
    return Recording("x-IMU3", text.path, tracks)


def _track(text: Text) -> Track | None:
    found = text.find(r"^\W*Timestamp \(us\)\W+(Gyroscope X|W\b|X \(a\.u\.\)|Roll)")
    if not found:
        return None
    sheet = Sheet.at(text, found[0])
    group = "quat" if found[1][1].upper() == "W" else "mag"
    signals = [
        replace(signal, role=signal.role or names.role(f"{group} {signal.name[:1]}"), emg=False)
        for signal in sheet.signals()
        if signal.role
        or signal.name.upper() in ("W", "X", "Y", "Z", "W ELEMENT", "X ELEMENT", "Y ELEMENT", "Z ELEMENT")
    ]
    return sheet.track(signals, 0)
