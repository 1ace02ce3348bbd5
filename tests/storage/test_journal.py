import errno
import os
import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from storage import Event, Session, StorageError, journal, live, recover, verify
from storage.manifest import Take
from storage.schema import ClockSegment
from tests.helpers import until
from tests.storage.helpers import EMG, counts

RECORDS = [(f"name{i}", bytes([i]) * (7 * i) + b"MKJ1") for i in range(12)]
ENCODED = [journal.encode(*record, 5) for record in RECORDS]
ENDS = np.cumsum([len(record) for record in ENCODED])


@given(st.integers(0, int(ENDS[-1]) - 1), st.sampled_from(["cut", "zeros", "flip"]))
def test_every_intact_record_comes_back_and_no_other(at, harm):
    data = bytearray(b"".join(ENCODED))
    data[at:] = {"cut": b"", "zeros": bytes(len(data) - at), "flip": bytes([data[at] ^ 4]) + data[at + 1 :]}[harm]
    hit = int(np.searchsorted(ENDS, at, side="right"))
    assert journal.decode(bytes(data), 5).records == RECORDS[:hit] + RECORDS[hit + 1 :] * (harm == "flip")
    assert journal.decode(bytes(data), 6).records == []


def feed(writer, first, stop):
    for at in range(first, stop, 100):
        writer.samples("emg", np.arange(at, at + 100), np.full(100, at / 1000), counts(5000)[at : at + 100])
        writer.flush()


@pytest.fixture
def interrupted(tmp_path):
    """A copy of a session, made while it was being recorded."""
    writer = live.LiveWriter(tmp_path / "s", Take(), {"emg": EMG})
    writer.clock("emg", [ClockSegment(0, 0.0, 0.001)])
    writer.event(Event(0.1, "cue", "pose"))
    feed(writer, 0, 2000)
    with pytest.raises(StorageError, match="being recorded"):
        recover(tmp_path / "s")
    shutil.copytree(tmp_path / "s", tmp_path / "copy")
    writer.close()
    return tmp_path / "copy"


def test_recovery_is_whole_and_idempotent(interrupted):
    assert "not closed" in verify(interrupted)[0]
    assert not recover(interrupted).was_closed
    assert recover(interrupted).was_closed
    assert verify(interrupted) == []
    np.testing.assert_array_equal(Session(interrupted).read_whole("emg").values, counts(5000)[:2000] * EMG.scale)
    assert Session(interrupted).events() == [Event(0.1, "cue", "pose")]


def test_damage_in_the_middle_is_reported_and_is_a_gap(interrupted):
    data = bytearray((path := journal.journal_path(interrupted, 0)).read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)
    assert "damaged" in recover(interrupted).remarks[0]
    time, values = Session(interrupted).read_whole("emg")
    assert (len(time), Session(interrupted).streams["emg"].lost) == (1900, 100)
    np.testing.assert_array_equal(values, counts(5000)[np.rint(time * 1000).astype(int)] * EMG.scale)


def test_parts_roll_while_recording(tmp_path, monkeypatch):
    monkeypatch.setattr(live, "_ROLL_BYTES", 20_000)
    writer = live.LiveWriter(tmp_path / "s", Take(), {"emg": EMG})
    writer.clock("emg", [ClockSegment(0, 0.0, 0.001)])
    feed(writer, 0, 5000)
    until(lambda: len(list(tmp_path.glob("s/raw/emg/*.parquet"))) > 2)
    writer.close()
    np.testing.assert_array_equal(Session(tmp_path / "s").read_whole("emg").values, counts(5000) * EMG.scale)


def test_a_failing_fsync_is_noticed_and_what_was_written_opens(tmp_path, monkeypatch):
    def fail(_):
        raise OSError(errno.EIO, "Input/output error")

    writer = live.LiveWriter(tmp_path / "s", Take(), {"emg": EMG})
    feed(writer, 0, 1000)
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fail)
        until(lambda: writer.error)
        with pytest.raises(StorageError, match="myokin recover"):
            writer.close()
    recover(tmp_path / "s")
    assert Session(tmp_path / "s").streams["emg"].samples == 1000
