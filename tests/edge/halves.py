"""The real EMG recordings as a first part and the rest, and what a model learns of one for the other."""

import json

from ik_core import SEGMENTS

XSENS = dict(zip(SEGMENTS, ("151A", "151C", "215D", "1515"), strict=True))


def cut(path, folder, seconds):
    """The file's rows before `seconds`, and those from there on."""
    header, *rows = path.read_text("utf-8-sig").splitlines()
    for late in (False, True):
        (folder / str(late)).mkdir(exist_ok=True)
        kept = (row for row in rows if (float(row.partition(",")[0]) >= seconds) == late)
        (folder / str(late) / path.name).write_text("\n".join([header, *kept]) + "\n")
        yield folder / str(late) / path.name


def noraxon(myokin, shared, out):
    parts = zip(
        *(cut(path, out, 21) for path in sorted((shared / "data/elbow-emg-noraxon").glob("*.csv"))), strict=True
    )
    for name, (angle, *emg) in zip(("first", "rest"), parts, strict=True):
        myokin("import", "--out", out / name, "--angle", f"elbow_flexion={angle}", *(f"--emg={path}" for path in emg))


def xsens(myokin, shared, out):
    folder = shared / "data/arm-emg-xsens"
    imus = [f"--imu={segment}={folder}/MT_0120116E_000-000_10B4{end}.txt" for segment, end in XSENS.items()]
    options = [*imus, "--imu-rate=100", "--emg-offset=12.8", "--emg-channels=EMG_*"]
    for name, emg in zip(("first", "rest"), cut(folder / "DATASET_MAESTRO.csv", out, 22), strict=True):
        myokin("import", "--out", out / name, *options, "--emg", emg)
        myokin("calibrate", "--out", out / "c.json", "--pose", f"{out / name}@2:6")
        myokin("label", out / name, "--calibration", out / "c.json")


def ratios(printed, first, rest, out):
    """Each angle's error over the constant predictor's. `printed` runs a command and gives its output."""
    printed("export", *first, "--out", out / "d")
    printed("train", out / "d", "--out", out / "m.onnx")
    scores = json.loads(printed("check", out / "m.onnx", rest, "--json"))
    return {name: error / scores["constant_rmse_deg"][name] for name, error in scores["rmse_deg"].items()}
