"""What a column's title says: its unit, and its role in an IMU."""

import math
import re
import unicodedata

#: For each quantity, what one of each unit is in the unit that sessions store.
UNITS: dict[str, dict[str, float]] = {
    "time": {"s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60},
    "emg": {"uV": 1, "mV": 1e3, "V": 1e6, "nV": 1e-3},
    "acc": {"m/s2": 1, "g": 9.80665, "mg": 9.80665e-3, "mm/s2": 1e-3},
    "gyr": {"rad/s": 1, "deg/s": math.pi / 180},
    "angle": {"deg": 1, "rad": 180 / math.pi},
    "length": {"m": 1, "cm": 1e-2, "mm": 1e-3},
}
_SPELLINGS = {
    "s": "sec secs second seconds",
    "ms": "msec millis millisecond milliseconds",
    "us": "usec micros microsecond microseconds",
    "ns": "nanos nanosecond nanoseconds",
    "min": "minutes",
    "uV": "microvolt microvolts",
    "mV": "millivolt millivolts",
    "V": "volt volts",
    "m/s2": "m/s/s ms-2 mps2 m_s2 ms2",
    "rad/s": "rad/sec rads-1 rad_s radps rads",
    "deg/s": "deg/sec dps deg_s degs-1 degrees/s degrees/second degps",
    "deg": "degree degrees",
    "rad": "radian radians",
    "m": "meter meters metre metres",
}
_KNOWN = {unit.lower(): unit for units in UNITS.values() for unit in units} | {"ut": "uT", "a.u.": "a.u."}
_KNOWN |= {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()}

_GROUPS = {
    "acc": r"a|acc|accel|accelerometer|acceleration",
    "acc2": r"acc2|accel2",
    "gyr": r"g|w|as|gyr|gyro|gyroscope|angularvelocity|angularrate",
    "mag": r"h|m|mag|magn|magnetometer|magneticfield",
    "quat": r"q|quat|quatq|quaternions?|orientation",
    "euler": r"euler|angle",
    "dq": r"dq|oriincq",
    "dv": r"dv|velinc",
}
_TIME = r"(time|t|timestamps?|times|zeit|temps|tiempo|datetime|date|seconds|elapsed(time)?|(unix|epoch)(time)?|x)"
_COUNTER = r"(packet|sample|frame|row)?(counter|index|number|no|num)|samples?|frames?|unnamed0|n"


def unit(text: str) -> str | None:
    """The usual spelling of a unit that is known."""
    plain = unicodedata.normalize("NFKC", text).lower().replace("μ", "u").replace("°", "deg").replace("−", "-")
    return _KNOWN.get(re.sub(r"[\s^*·()\[\]]", "", plain))


def split_unit(title: str) -> tuple[str, str | None]:
    """`biceps (mV)`, `biceps [mV]`, `biceps,mV` or `biceps_mV` as a name and a unit."""
    title = " ".join(title.split())
    if found := re.fullmatch(r"(.*?) ?[(\[]([^(\[]*)[)\]]", title):
        if not found[2].strip() or found[2].strip() in ("%", "-", "counts", "raw", "N", "Nm"):
            return found[1], found[2].strip(" -") or None
        if known := unit(found[2]):
            return found[1], known
    for found in (re.fullmatch(r"(.+?)[_,]\s*((?:rad|deg|m)_s2?)", title), re.fullmatch(r"(.+)[_,] ?(.+)", title)):
        # One letter after an underscore is as likely to be part of a name: `emg_v`, `biceps_m`.
        if found and (known := unit(found[2])):
            plain = len(found[2]) > 1 or "," in title or found[2] == "V"
            if plain or (known == "s" and is_time(found[1])) or (known == "g" and role(found[1])):
                return found[1], known
    return title, None


def squeezed(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def is_time(title: str) -> bool:
    """Whether a column's whole title names the time. `X` does only with a unit of time, as in `X[s]`."""
    name, given = split_unit(title) if re.search(r"[_,(\[]", title) else (title, None)
    name = re.sub(r"(?<=time)(in)?(s|ms|us)$", "", squeezed(name))
    return bool(re.fullmatch(_TIME, name)) and (name != "x" or given in UNITS["time"])


def time_unit(title: str) -> str | None:
    name, given = split_unit(title)
    glued = re.fullmatch(r"time(?:in)?(ms|us)", squeezed(name))
    return given or (glued[1] if glued else None)


def is_counter(name: str) -> bool:
    return bool(re.fullmatch(_COUNTER, squeezed(name)))


def role(name: str) -> str | None:
    """`acc_x` for `Acc_X`, `AccX`, `ax` or `Accelerometer X`, and so on."""
    short = squeezed(name)
    if short in (turns := {"roll": "euler_x", "pitch": "euler_y", "yaw": "euler_z"}):
        return turns[short]
    if found := re.fullmatch(r"mat([123])([123])", short):
        return f"mat_{found[1]}{found[2]}"
    for group, spellings in _GROUPS.items():
        if found := re.fullmatch(rf"(?:{spellings})([wxyz0-3]|scalar|s)", short):
            axis = found[1]
            if group in ("quat", "dq"):
                return f"{group}_{'wxyz'[int(axis)] if axis.isdigit() else 'w' if axis[0] == 's' else axis}"
            if group == "dv" and axis in "123":
                return f"dv_{'xyz'[int(axis) - 1]}"
            if axis in "xyz":
                return f"{group}_{axis}"
    return None


def sensor_and_role(name: str) -> tuple[str, str | None]:
    """`("forearm", "acc_x")` for `forearm_acc_x` or `forearm/Acceleration/X`."""
    if found := role(name):
        return "", found
    for gap in re.finditer(r"[\s_/:.-]+", name[:200]):
        sensor, rest = name[: gap.start()], name[gap.end() :]
        if len(squeezed(rest)) > 2 and (found := role(rest)) and not re.search(r"(?i)free|linear|earth", sensor):
            return sensor, found
    return "", None
