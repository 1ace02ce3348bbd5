import json
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest

from storage import Event, Session
from tests.helpers import started, until
from tests.training_export.sessions import elbow, make, rows_of
from training_export import Dataset, DatasetError
from training_export import export as exporting


def splits_of(dataset):
    sources = json.loads((dataset / "dataset.json").read_text())["sources"]
    return {source["subject"]: source["blocks"][0]["split"] for source in sources}


def files_of(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def people(tmp_path):
    return [make(tmp_path / "study" / f"t{n}", f"s{n:02d}", 3, seed=n) for n in range(1, 11)]


def test_sequences_are_gapless_stored_once_and_labelled_on_the_emgs_clock(myokin, tmp_path):
    make(
        tmp_path / "s",
        seconds=30,
        spoil=lambda time, _: (time < 10) | (time > 10.5),
        events=[Event(3, "cue", "lift", 2)],
    )
    myokin("export", tmp_path / "s", "--out", tmp_path / "d", "--lead-ms", 80)
    rows = rows_of(tmp_path / "d").sort_values("start_time")
    assert (rows.start_time.to_numpy()[1:] > rows.end_time.to_numpy()[:-1]).all()
    assert not ((rows.start_time < 10.5) & (rows.end_time > 10)).any()
    assert rows[rows.cue == "lift"][["start_time", "end_time"]].agg(["min", "max"]).to_numpy().diagonal().tolist() == [
        3,
        4.999,
    ]
    for row in rows.itertuples():
        time = np.linspace(row.start_time, row.end_time, len(row.emg[0]))
        assert np.allclose(np.diff(time), 0.001)
        np.testing.assert_allclose(row.elbow_flexion[time < 29.9], elbow(time + 0.08)[time < 29.9], atol=0.002)
        assert np.isnan(row.flexion).all()


def test_no_raw_sample_has_a_say_in_another_split(myokin, tmp_path):
    myokin("export", make(tmp_path / "s", seconds=30), "--out", tmp_path / "d", "--window-ms", 200, "--stride-ms", 10)
    rows = {split: rows_of(tmp_path / "d", split) for split in ("train", "validation", "test")}

    def spoil(time, values):
        values[time <= rows["train"].end_time.max()] *= 50

    myokin(
        "export",
        make(tmp_path / "t", seconds=30, spoil=spoil),
        "--out",
        tmp_path / "e",
        "--window-ms",
        200,
        "--stride-ms",
        10,
    )
    for split in ("validation", "test"):
        np.testing.assert_array_equal(
            *(np.stack(own.emg.map(np.stack)) for own in (rows[split], rows_of(tmp_path / "e", split)))
        )
    assert (Dataset(tmp_path / "e").std / Dataset(tmp_path / "d").std).min() > 49


def test_the_audit_finds_one_recording_under_two_names(myokin, tmp_path):
    sessions = make(tmp_path / "a", "s01"), make(tmp_path / "b", "s02")
    assert "audit failed" in myokin("export", *sessions, "--out", tmp_path / "d", fails=True).err
    assert {path.name for path in tmp_path.iterdir()} == {"a", "b"}


def test_splits_stay_as_subjects_are_added_and_can_be_overridden(myokin, people, tmp_path):
    def export(sessions, *options):
        myokin(
            "export",
            *sessions,
            "--out",
            out := tmp_path / f"d{len(list(tmp_path.iterdir()))}",
            "--workers",
            1,
            *options,
        )
        return splits_of(out)

    few, more = export(people[:3]), export(people)
    assert sorted(few.values()) == ["test", "train", "validation"]
    assert few.items() <= more.items()
    assert [name for name, split in export(people, "--split", "s05=test").items() if split == "test"] == ["s05"]
    assert export(people, "--splits-like", tmp_path / "d3")["s05"] == "test"
    tested = [name for k in (1, 2, 3) for name, split in export(people, "--fold", f"{k}/3").items() if split == "test"]
    assert sorted(tested) == sorted(more)


def test_other_channels_are_refused_and_other_rates_resampled(myokin, tmp_path):
    a, b, c = (
        make(tmp_path / "a"),
        make(tmp_path / "b", "s02", rate=1259.259),
        make(tmp_path / "c", "s03", channels="abx"),
    )
    assert "only one of them has c, x" in myokin("export", a, c, "--out", tmp_path / "d", fails=True).err
    myokin("export", a, b, "--out", tmp_path / "d", "--workers", 1)
    assert all(
        len(row.emg[0]) == pytest.approx(1000 * (row.end_time - row.start_time) + 1)
        for row in rows_of(tmp_path / "d").itertuples()
    )


def test_dead_channels_are_masked_and_named(myokin, tmp_path):
    def spoil(time, values):
        values[:, 0], values[time > 6, 2] = 0, 77

    said = myokin("export", make(tmp_path / "s", spoil=spoil), "--out", tmp_path / "d").out
    assert "channel a is flat" in said
    assert "channel c is frozen for 6 s" in said
    assert all(
        row.emg_valid.tolist() == [False, True, row.end_time <= 6] for row in rows_of(tmp_path / "d").itertuples()
    )


@pytest.mark.parametrize("layout", ["parquet", "webdataset", "bids"])
def test_the_same_bytes_in_parallel_and_after_an_interruption(myokin, people, tmp_path, monkeypatch, layout):
    common = ["export", *people[:4], "--format", layout]
    myokin(*common, "--out", tmp_path / "whole", "--workers", 2)
    run = exporting._run
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(exporting, "_run", lambda staging, job: run(staging, job) if job.number < 2 else 1 / 0)
        myokin(*common, "--out", tmp_path / "resumed", "--workers", 1)
    assert not (tmp_path / "resumed").exists()
    assert "Resumed: 2" in myokin(*common, "--out", tmp_path / "resumed", "--workers", 1).err
    assert files_of(tmp_path / "whole") == files_of(tmp_path / "resumed")


def test_a_dask_cluster_that_loses_a_worker(myokin, tmp_path):
    sessions = [make(tmp_path / f"t{n}", f"s{n:02d}", 60, seed=n) for n in range(8)]
    myokin("export", *sessions, "--out", tmp_path / "here", "--workers", 1)
    dask, quiet = Path(sys.executable).with_name("dask"), {"stderr": subprocess.DEVNULL}
    local = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        tmp_path / "at",
    ]
    cluster = [subprocess.Popen([dask, "scheduler", "--port", "0", *local], **quiet)]
    try:
        address = json.loads(until(lambda: (tmp_path / "at").exists() and (tmp_path / "at").read_text()))["address"]
        worker = [dask, "worker", "--no-nanny", "--nthreads", "1", "--local-directory", tmp_path, *local]
        cluster.append(subprocess.Popen(worker, **quiet))
        with started("export", *sessions, "--out", tmp_path / "there", "--scheduler", address) as export:
            until(lambda: list(tmp_path.glob(".there*/*/receipts/*.json")))
            cluster[1].kill()
            assert not (tmp_path / "there").exists()
            cluster.append(subprocess.Popen(worker, **quiet))
            assert export.wait(120) == 0, export.stderr.read()
    finally:
        for process in cluster:
            process.kill()
            process.wait()
    assert files_of(tmp_path / "here") == files_of(tmp_path / "there")


def test_the_loader_cuts_the_exported_windows_once_each(myokin, people, tmp_path):
    from torch.utils.data import DataLoader

    myokin("export", *people[:5], make(tmp_path / "long", "s11", 20), "--out", tmp_path / "d", "--workers", 1)
    myokin("export", *people[:5], tmp_path / "long", "--out", tmp_path / "w", "--window-ms", 200, "--workers", 1)
    stored = sorted(np.stack(emg).tobytes() for emg in rows_of(tmp_path / "w", "train").emg)
    for data in map(Dataset, (tmp_path / "d", tmp_path / "w")):
        plain, shuffled = ([emg.tobytes() for emg, _ in data.windows(shuffle=shuffle)] for shuffle in (False, True))
        assert sorted(plain) == sorted(shuffled) == stored
        assert plain != shuffled
        for workers in (2, 3):
            with warnings.catch_warnings(action="ignore"):
                batches = list(DataLoader(data.torch(), batch_size=32, num_workers=workers))
            assert sorted(emg.numpy().tobytes() for batch, _ in batches for emg in batch) == stored
    with pytest.raises(DatasetError, match="Choose from: elbow_flexion"):
        Dataset(tmp_path / "d", ["flexion"])


@pytest.mark.filterwarnings("ignore")
def test_hugging_face_and_webdataset_load_it_whatever_the_names(myokin, tmp_path, monkeypatch):
    monkeypatch.setenv("HF_HUB_OFFLINE", "1")
    import datasets
    import webdataset

    names = ["s01.a", "=1+1", "<b>"]
    sessions = [make(tmp_path / f"t.{n}", name, 3, seed=n) for n, name in enumerate(names)]
    myokin("export", *sessions, "--out", tmp_path / "d", "--workers", 1)
    loaded = datasets.load_dataset(str(tmp_path / "d"), cache_dir=str(tmp_path / "cache"))
    assert sorted(split[0]["subject"] for split in loaded.values()) == sorted(names)
    assert "<b>" not in (tmp_path / "d/README.md").read_text()
    myokin(
        "export",
        *sessions,
        "--out",
        tmp_path / "w",
        "--format",
        "webdataset",
        "--window-ms",
        500,
        "--stride-ms",
        500,
        "--workers",
        1,
    )
    samples = list(
        webdataset.WebDataset([str(path) for path in tmp_path.glob("w/data/*.tar")], shardshuffle=False).decode()
    )
    assert sorted(sample["json"]["subject"] for sample in samples) == sorted(names * 5)
    assert {(sample["emg.npy"].shape, sample["angles.npy"].shape) for sample in samples} == {((3, 500), (7,))}


def test_bids_is_valid_and_holds_the_raw_emg_in_its_place(myokin, tmp_path, validate_bids):
    import edfio

    channels = ["a very long name of a muscle", "a very long name of a tendon", "=µ"]
    first = make(
        tmp_path / "a", "s01.a", rate=1259.259, channels=channels, spoil=lambda time, _: (time < 4) | (time > 5)
    )
    shutil.copytree(make(tmp_path / "b", "s01a", channels=channels, seed=1, task="lift & drink"), tmp_path / "c")
    myokin("export", first, tmp_path / "c", "--out", tmp_path / "d", "--format", "bids", "--workers", 1)
    validate_bids(tmp_path / "d")
    signal = edfio.read_bdf(next(tmp_path.glob("d/sub-s01a/emg/*.bdf"))).signals[1]
    time, values = Session(first).read_whole("emg")
    np.testing.assert_allclose(
        signal.data[np.rint(time * signal.sampling_frequency).astype(int)], values[:, 1], atol=0.01
    )
    motion = np.genfromtxt(next(tmp_path.glob("d/sub-s01a/motion/*motion.tsv")))
    rate = json.loads(next(tmp_path.glob("d/sub-s01a/motion/*motion.json")).read_text())["SamplingFrequency"]
    np.testing.assert_allclose(motion[:, 3], elbow(np.arange(len(motion)) / rate), atol=0.01)
    assert "BAD_no_data" in next(tmp_path.glob("d/sub-s01a/emg/*events.tsv")).read_text()
