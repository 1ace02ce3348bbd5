import json
import shutil
import subprocess

import numpy as np
import pyarrow.parquet as pq
import pytest

from storage import Session, verify
from tests.helpers import MYOKIN, mounting, started, until, write_csv
from tests.training_export.sessions import make, rows_of


@pytest.fixture
def study(tmp_path):
    for number in range(1, 5):
        make(tmp_path / "study" / f"take{number}", f"s{number:02d}", 20, seed=number, task="lift")
    return tmp_path / "study"


def test_amendments_reach_the_export_and_a_withdrawal_finds_everything(myokin, study, tmp_path):
    myokin("export", study, "--out", study / "old", "--workers", 1)
    myokin("train", study / "old", "--out", tmp_path / "m.onnx")
    myokin("amend", study / "take2", "--subject", "s01", "--reject", "5:7.5", "--reason", "a slip")
    myokin("amend", study / "take4", "--reject-take")
    assert "a slip" in myokin("info", study / "take2").out
    myokin("export", study, "--out", tmp_path / "d", "--workers", 1)
    assert sorted(rows_of(tmp_path / "d", split).subject.unique().tolist() for split in ("train", "test")) == [
        ["s01"],
        ["s03"],
    ]
    rows = rows_of(tmp_path / "d").query("session == 'take2'")
    assert len(rows)
    assert not ((rows.start_time <= 7.5) & (rows.end_time >= 5)).any()
    myokin("study", "backup", study, tmp_path / "usb")
    found = json.loads(myokin("study", "find", study, "s01", tmp_path / "m.onnx", tmp_path / "d", "--json").out)
    assert sorted(item["kind"] for item in found) == [
        "copy",
        "copy",
        "dataset",
        "dataset",
        "model",
        "session",
        "session",
    ]


def test_calibrations_belong_to_a_person_and_a_fitting(myokin, session, simulated, tmp_path):
    assert "subject 's02'" in myokin("label", session, "--calibration", simulated / "s02", fails=True).err
    myokin("amend", session, "--fitting", "second")
    assert "fitting 'second'" in myokin("label", session).err
    myokin("amend", session, "--swap-sensors", "upper_arm", "forearm")
    for command in (["angles"], ["export", "--out", tmp_path / "d"]):
        assert "outdated" in myokin(*command, session, fails=True).err
    assert "seem to be swapped" in myokin("label", session).err


def test_a_calibration_follows_the_id_of_its_own_take(myokin, session, tmp_path):
    myokin("amend", session, "--subject", "S01")
    myokin("label", session)
    myokin("calibrate", "--out", tmp_path / "own.json", "--pose", f"{session}@0:1")
    myokin("amend", session, "--subject", "s09")
    assert "subject 's01'" in myokin("label", session, fails=True).err
    myokin("label", session, "--calibration", tmp_path / "own.json")
    assert "outdated" not in myokin("angles", session).err


@pytest.mark.parametrize("layout", ["parquet", "webdataset", "bids"])
def test_a_published_dataset_holds_nothing_private(myokin, tmp_path, layout):
    study, time = tmp_path / "Zelda_clinic", np.arange(8000) / 1000
    planted = ["Zelda", "Quixote", "SN4471", "2031-07-09", "sore elbow", str(tmp_path), "s02"]
    for number, consent in enumerate(["--consent", "--no-consent", "--consent"], 1):
        myokin("study", "participant", study, subject := f"s{number:02d}", consent, *["--age", 41] * (number == 1))
        emg = write_csv(
            tmp_path / "Quixote SN4471.csv", "time,value", time, np.random.default_rng(number).normal(0, 50, 8000)
        )
        angle = write_csv(tmp_path / "Zelda.csv", "time,value", time, 9 * time)
        files = ["--emg", emg, "--angle", f"elbow_flexion={angle}"]
        myokin(
            "import",
            "--out",
            take := study / f"2031-07-09 Zelda {number}",
            *files,
            "--subject",
            subject,
            "--notes",
            "sore elbow",
        )
        myokin("label", take, "--name", "Quixote")
        myokin("amend", take, "--reject", "1:2", "--reason", "Zelda sneezed")
        planted.append(Session(take).manifest.created[:10])
    assert (
        "s02 has not consented"
        in myokin("export", study, "--out", tmp_path / "d", "--publish", "--format", layout, "--workers", 1).err
    )
    for path in (path for path in (tmp_path / "d").rglob("*") if path.is_file()):
        content = str(path.relative_to(tmp_path)).encode() + path.read_bytes()
        content += str(pq.read_table(path).select(range(4)).to_pydict()).encode() if path.suffix == ".parquet" else b""
        assert [text for text in planted if text.encode() in content] == [], path
    assert json.loads((tmp_path / "d/dataset.json").read_text())["participants"] == {"s01": {"age": 41}, "s03": {}}


def contents(folder):
    return {path: path.read_bytes() for path in folder.glob("take*/**/*") if path.is_file()}


def test_a_backup_that_is_killed_or_runs_out_of_room_resumes(myokin, study, tmp_path):
    before = contents(study)
    with started("study", "backup", study, tmp_path / "usb") as process:
        until(lambda: process.poll() is not None or any((tmp_path / "usb").rglob("*.parquet")))
    script = """cd "$1"; shift; mkdir disk; mount -t tmpfs -o size=700k none disk; "$@" disk/copy; echo "first $?"
    mount -o remount,size=9m disk; "$@" disk/copy; echo "second $?"; cp -r disk/copy ."""
    said = mounting(script, tmp_path, *MYOKIN, "study", "backup", study).stdout
    assert "first 1" in said
    assert "second 0" in said
    myokin("study", "backup", study, tmp_path / "usb")
    myokin("verify", tmp_path / "usb", tmp_path / "copy")
    assert contents(study) == before


def test_only_a_session_whose_copy_verifies_is_freed(myokin, study, tmp_path):
    myokin("study", "backup", study, tmp_path / "usb")
    next(tmp_path.glob("usb/take1/raw/emg/*")).write_bytes(b"rot")
    source = next(study.glob("take2/raw/emg/*"))
    source.write_bytes(source.read_bytes()[:-1] + b"?")
    myokin("amend", study / "take3", "--task", "push")
    myokin("study", "backup", study, tmp_path / "usb", "--free", fails=True)
    assert [path.name for path in study.glob("take*")] == ["take2"]
    assert [verify(path) for path in tmp_path.glob("usb/take*")] == [[]] * 4
    assert Session(tmp_path / "usb/take3").task == "push"
    sessions = json.loads(myokin("study", "overview", study, "--json").out)["sessions"]
    assert sorted(entry["copy"] for entry in sessions).count("freed") == 3


def test_the_overview(myokin, study):
    myokin("amend", study / "take1", "--reject", "0:8")
    shutil.copytree(study / "take2", study / "broken")
    (study / "broken/session.json").write_text("{")
    data = json.loads(myokin("study", "overview", study, "--check", "--json").out)
    cells = {
        cell["subject"]: (round(cell["usable_minutes"] * 60), cell["verdicts"], cell["without_copy"])
        for cell in data["cells"]
    }
    assert (cells["s01"], cells["s02"], cells[None]) == (
        (12, {"good": 1}, 1),
        (20, {"good": 1}, 1),
        (0, {"damaged": 1}, 1),
    )
    assert (
        subprocess.run([*MYOKIN, "study", "overview", study], capture_output=True, text=True).stdout.count("0.3 min")
        == 3
    )
