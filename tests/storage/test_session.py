import json

import numpy as np
import pandas as pd
import pytest

from storage import Session, StorageError, verify
from storage.amending import amend
from storage.manifest import Take
from storage.writer import write_labels, write_session
from tests.storage.helpers import EMG, LABELS, counts, make_session, ramp_labels


def test_what_is_written_is_read_by_us_and_by_pandas(tmp_path):
    session = Session(make_session(tmp_path / "s"))
    np.testing.assert_array_equal(session.read_whole("emg").values, counts(2000) * EMG.scale)
    np.testing.assert_array_equal(pd.read_parquet(tmp_path / "s/raw/emg")[EMG.channels], counts(2000))
    assert len(session.read_whole("emg", 0.5, 1.0).time) == 500
    assert session.events()[0].text == "=1+1 <b> é"
    assert verify(tmp_path / "s") == []


def test_chunking_does_not_show_in_the_files(tmp_path):
    time, values = np.arange(700_000) / 1000, counts(700_000)
    for size in (700_000, 33_333):
        with write_session(tmp_path / str(size), Take()) as writer:
            stream = writer.add_stream("emg", EMG)
            for at in range(0, len(time), size):
                stream.append(time[at : at + size], values[at : at + size])
    first, second = (Session(tmp_path / name).streams["emg"].parts for name in ("700000", "33333"))
    assert first == second
    assert len(first) > 1


@pytest.mark.parametrize("seed", range(3))
def test_a_flipped_bit_in_any_file_is_found(tmp_path, seed):
    path, rng = make_session(tmp_path / "s"), np.random.default_rng(seed)
    amend(path, subject="s02")
    for file in [file for file in path.rglob("*") if file.is_file()]:
        data = bytearray(intact := file.read_bytes())
        data[rng.choice([at for at, byte in enumerate(data) if byte not in b" \n"])] ^= 1
        file.write_bytes(data)
        assert verify(path), file
        file.write_bytes(intact)


def test_nothing_is_overwritten_or_left_half_made(tmp_path):
    make_session(tmp_path / "s")
    with pytest.raises(StorageError, match="never overwritten"):
        make_session(tmp_path / "s")
    with pytest.raises(StorageError, match="backwards"), write_session(tmp_path / "t", Take()) as writer:
        writer.add_stream("emg", EMG).append(np.array([1.0, 0.0]), counts(2))
    assert [path.name for path in tmp_path.iterdir()] == ["s"]


def test_a_newer_format_is_refused(tmp_path):
    manifest = make_session(tmp_path / "s") / "session.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"version": 2}))
    with pytest.raises(StorageError, match="Upgrade myokin"):
        Session(tmp_path / "s")


def test_the_newest_labels_are_the_default(tmp_path):
    session = Session(make_session(tmp_path / "s"))
    with write_labels(session, LABELS, name="again") as writer:
        writer.append(ramp_labels(np.arange(3.0)))
    assert session.default_labels == "again"


def test_amendments_change_what_is_read_and_no_raw_byte(tmp_path):
    path = make_session(tmp_path / "s")
    before = {file: file.read_bytes() for file in path.rglob("*") if file.is_file()}
    amend(path, swap_channels=("biceps", "flexor"), reject_spans=[(0.5, 0.6)], bad_channels=["triceps"])
    session = amend(path, swap_sensors=("upper_arm", "forearm"), subject="s09")
    values = session.read_whole("emg").values
    np.testing.assert_array_equal(values[:500, 0], counts(2000)[:500, 2] * 2)
    assert np.isnan(values[:, 1]).all()
    assert np.isnan(values[500:601]).all()
    assert session.read_whole("imu.upper_arm").values[0, 0] == 2
    assert "outdated" in session.outdated()
    assert amend(path, undo=2).subject == "s01"
    assert Session(path).outdated() is None
    assert all(file.read_bytes() == data for file, data in before.items())
