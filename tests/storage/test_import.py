"""Plain files as people save them, wrong files, and time."""

import shutil
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge.importing import import_files
from storage import Session, StorageError
from storage.importing.request import Request
from storage.manifest import Take
from storage.readers import decoding
from tests.helpers import write_csv

TIME, VALUES = np.arange(400) / 1000, np.random.default_rng(0).normal(0, 80, (400, 2)).round(3)
IMU = "time,acc_x,acc_y,acc_z,gyr_x,gyr_y,gyr_z"
TIMES = {
    "time": repr,
    "Time (s)": repr,
    "TIME [ms]": lambda t: f"{t * 1e3:.0f}",
    "time_us": lambda t: f"{t * 1e6:.0f}",
    "timestamp": lambda t: f"{1.7e12 + t * 1e3:.0f}",
    "Time": lambda t: (datetime(2024, 2, 29, 23, 59, 59, 900000) + timedelta(seconds=t)).isoformat(" ", "milliseconds"),
    "Zeit": lambda t: (datetime(2024, 2, 1, 23, 59, 59, 900000) + timedelta(seconds=t)).strftime(
        "%d/%m/%Y %H:%M:%S.%f"
    ),
}


def emg_of(path, **options):
    shutil.rmtree(out := path.with_name("session"), ignore_errors=True)
    return import_files(Request(emg=[path], **options), out, Take())


@settings(max_examples=150)
@given(
    marks=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from([[], ["Müller's trial 3", ""], ["Rate,1000", "Time,12:00:00"], ["# 2024-05-01"]]),
    clock=st.sampled_from(list(TIMES)),
    unit=st.sampled_from([("", 1), (" (µV)", 1), (" [mV]", 1e-3), ("_V", 1e-6)]),
    cell=st.sampled_from(["{}", " {} ", '"{}"']),
    batch=st.sampled_from([1, 1, 8]),
    tail=st.integers(0, 7),
)
def test_a_file_as_people_save_it(tmp_path_factory, marks, encoding, end, title, clock, unit, cell, batch, tail):
    rows = [[clock, f"biceps{unit[0]}", f"triceps{unit[0]}"]]
    for i, values in enumerate(VALUES):
        rows.append(
            [
                c.replace(".", marks[1])
                for c in (TIMES[clock](float(TIME[i // batch * batch])), *(f"{v * unit[1]:.9g}" for v in values))
            ]
        )
    lines = [marks[0].join(map(cell.format, row)) + marks[0] * (tail & 1) for row in rows]
    lines[100:100] = ["", marks[0] * 2] * (tail >> 1 & 1)
    (path := tmp_path_factory.mktemp("saved") / "emg.csv").write_bytes(
        (end.join(title + lines) + end * (tail >> 2)).encode(encoding)
    )
    session = emg_of(path)
    assert (session.streams["emg"].channels, session.streams["emg"].rate_hz) == (["biceps", "triceps"], 1000)
    np.testing.assert_allclose(session.read_whole("emg").time, TIME, atol=1e-9)
    np.testing.assert_allclose(session.read_whole("emg").values, VALUES, 1e-6)


@pytest.mark.parametrize("size", [601, 4096])
def test_block_boundaries_do_not_show(tmp_path, monkeypatch, size):
    monkeypatch.setattr(decoding, "_BLOCK", size)
    values = VALUES.copy()
    values[100:300, 1] = 0
    path = write_csv(tmp_path / "emg.csv", "time,a,b", TIME, values)
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode("utf-16"))
    session = emg_of(path)
    np.testing.assert_allclose(session.read_whole("emg", masked=False).values, values, 1e-6)
    assert [(s.start, s.end, s.channels) for s in session.streams["emg"].invalid] == [(0.1, 0.299, ["b"])]


GOOD = "time,a,b\n" + "".join(f"{i / 1000},{i % 7}.5,-3.25\n" for i in range(50))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "does not exist"),
        ("", "is empty"),
        ("\n \n", "blank"),
        ("time,a,b\n", "no samples"),
        (GOOD[:-9], "line 51 is cut off"),
        (GOOD.replace("0.02,6.5", "0.02,oops"), "line 22 has 'oops'"),
        (GOOD.replace("0.02,6.5", "0.02,6.5,1"), "line 22 has 4 cells"),
        (GOOD.replace("0.02,", "0.002,"), "goes back"),
        (GOOD.replace("0.02,", ","), "sample 21 has no time"),
        (GOOD.replace("0.02,", "#DIV/0!,"), "line 22 has '#DIV/0!'"),
        (GOOD.partition("\n")[2], "no header"),
        ("a,b\n1,2\n3,4\n", "--emg-rate"),
        ("time,a\n0,1\n1,2\n2,3\n3,1\n", "--time-unit"),
        ("time\ta\n0\t1,234\n0\t2,345\n", "--decimal"),
        ("Dear all,\nsee the attached.\n", "not a recording"),
        ("\x00\x01\x02\x03" * 99, "neither text"),
        ("PK\x03\x04", "Excel"),
        ("time," + "a" * (1 << 21), "over 1 MB"),
        (("1," * 20_000 + "\n") * 3, "columns"),
    ],
    ids=lambda value: str(value)[-16:].encode("unicode_escape").decode(),
)
def test_a_wrong_file_is_named_and_leaves_nothing(myokin, tmp_path, content, cause):
    if content is not None:
        (tmp_path / "emg.csv").write_text(content)
    message = myokin("import", "--out", tmp_path / "s", "--emg", tmp_path / "emg.csv", fails=True).err
    assert cause in message
    assert message.count("\n") == 1
    assert {path.name for path in tmp_path.iterdir()} <= {"emg.csv"}


def test_bad_rows_can_be_skipped_aloud(myokin, tmp_path):
    (tmp_path / "emg.csv").write_text(GOOD.replace("0.02,6.5", "0.02,oops")[:-9])
    assert "line 22" in myokin("import", "--out", tmp_path / "s", "--emg", tmp_path / "emg.csv", "--skip-bad-rows").err
    assert (Session(tmp_path / "s").streams["emg"].samples, Session(tmp_path / "s").streams["emg"].lost) == (48, 1)


def test_fuzzed_samples_are_refused_or_read(shared, tmp_path):
    rng, outcomes = np.random.default_rng(0), set()
    texts = [
        path
        for path in sorted((shared / "data/formats").glob("*/*"))
        if path.suffix in (".csv", ".txt", ".sto") and "LIC" not in path.name
    ]
    for path in [*texts, shared / "data/arm-imu-optical/pose/hand.csv"] * 20:
        data = bytearray(b"\n".join(path.read_bytes().split(b"\n")[:28]))
        for _ in range(rng.integers(1, 5)):
            at = int(len(data) * rng.random() ** 3)
            junk = [b"", b",", b"\t", b"\n", b'"', b"-", b"9e999", b"\xff", b"0", b":"][rng.integers(10)]
            data[at : at + rng.choice([0, 1, 5, 300, 10**6], p=[0.3, 0.3, 0.2, 0.15, 0.05])] = junk
        (file := tmp_path / "fuzzed").write_bytes(data)
        for request in (
            Request(emg=[file]),
            Request(
                imu={"hand": file},
                sensor={"hand": "*1*"} if "elsys" in str(path) else {},
                imu_rate=100 if "MT2" in path.name else None,
            ),
        ):
            try:
                session = import_files(request, tmp_path / "s", Take())
                assert all(np.all(np.diff(session.read_whole(name).time) >= 0) for name in session.streams)
                shutil.rmtree(tmp_path / "s")
                outcomes.add("read")
            except StorageError:
                outcomes.add("refused")
    assert outcomes == {"read", "refused"}


@pytest.mark.parametrize("kind", ["edf", "bdf", "c3d-emg", "xdf"])
def test_a_truncated_binary_file_is_named(shared, myokin, tmp_path, kind):
    path = max((shared / "data/formats" / kind).iterdir(), key=lambda path: path.stat().st_size)
    for size in (300, path.stat().st_size // 2):
        (tmp_path / "cut").write_bytes(path.read_bytes()[:size])
        result = myokin(
            "import", "--out", tmp_path / str(size), "--emg", tmp_path / "cut", fails=kind != "xdf" or size == 300
        )
        assert any(word in result.err for word in ("truncated", "damaged", "no signal"))


def test_streams_are_aligned_by_time_across_a_wrapping_clock(myokin, tmp_path):
    for name, first in (("a", 2**32 - 50_000), ("b", 2**32 + 50_000)):
        rows = "".join(f"1,0,0,0,{i},{(first + 10_000 * i) % 2**32},\n" for i in range(50))
        (tmp_path / name).write_text(f"sep=,\nQuat_W,Quat_X,Quat_Y,Quat_Z,Packet Counter,SampleTimeFine,\n{rows}")
    write_csv(tmp_path / "x.csv", "time,value", TIME[100:], VALUES[100:, 0])
    write_csv(tmp_path / "y.csv", "time,value", np.delete(TIME, 200), np.delete(VALUES[:, 1], 200))
    files = [
        "--imu",
        f"hand={tmp_path}/a",
        "--imu",
        f"forearm={tmp_path}/b",
        "--emg",
        tmp_path / "x.csv",
        "--emg",
        tmp_path / "y.csv",
    ]
    myokin("import", "--out", tmp_path / "s", *files, "--emg-offset", 0.05)
    session = Session(tmp_path / "s")
    assert [(s.start, s.end) for s in session.streams.values()] == [(0.1, 0.59), (0, 0.49), (0.05, 0.449)]
    expected = VALUES.copy()
    expected[:100, 0] = expected[200, 1] = np.nan
    assert session.streams["emg"].channels == ["x", "y"]
    np.testing.assert_allclose(session.read_whole("emg").values, expected, 1e-6)


def test_dated_files_align_themselves(myokin, tmp_path):
    (tmp_path / "imu.csv").write_text(
        "time,quat_x,quat_y,quat_z,quat_w\n" + "".join(f"{1.7e9 + i / 100},0.6,0,0,-0.8\n" for i in range(99))
    )
    (tmp_path / "emg.csv").write_text(
        "time,a\n" + "".join(f"2023-11-14T23:13:20.{250 + i}+01:00,{(-1) ** i}\n" for i in range(99))
    )
    myokin("import", "--out", tmp_path / "s", "--imu", f"hand={tmp_path}/imu.csv", "--emg", tmp_path / "emg.csv")
    assert Session(tmp_path / "s").streams["emg"].start == 0.25
    np.testing.assert_allclose(Session(tmp_path / "s").read_whole("imu.hand").values[0], [-0.8, 0.6, 0, 0], 1e-6)


def test_a_gap_among_batched_stamps_stays_a_gap(tmp_path):
    index = np.delete(np.arange(20_000), np.arange(8000, 8400))
    session = emg_of(write_csv(tmp_path / "emg.csv", "time,a", index // 20 * 20 / 1000, np.sin(index) * 99))
    np.testing.assert_allclose(session.read_whole("emg").time, index / 1000, atol=1e-6)


def test_likely_unit_mistakes_are_named(myokin, tmp_path):
    write_csv(tmp_path / "imu.csv", IMU, TIME, np.tile([0, 0, 1, 90, 0, 0], (400, 1)))
    write_csv(tmp_path / "emg.csv", "time,a,b", TIME, VALUES * 1e-6)
    said = myokin(
        "import", "--out", tmp_path / "s", "--imu", f"hand={tmp_path}/imu.csv", "--emg", tmp_path / "emg.csv"
    ).err
    assert all(text in said for text in ("may be in g", "may be in deg/s", "may be in V", "uV is assumed"))


def test_a_rate_is_never_guessed_or_overruled(shared, myokin, tmp_path):
    stampless, stamped = (
        shared / "data/arm-emg-xsens/MT_0120116E_000-000_10B4151A.txt",
        shared / "data/arm-imu-optical/pose/hand.csv",
    )
    assert "--imu-rate" in myokin("import", "--out", tmp_path / "s", "--imu", f"hand={stampless}", fails=True).err
    assert (
        "120 Hz"
        in myokin("import", "--out", tmp_path / "s", "--imu", f"hand={stamped}", "--imu-rate", 60, fails=True).err
    )


def test_taps_give_the_offset(myokin, tmp_path):
    myokin(
        "simulate",
        "--out",
        tmp_path / "sim",
        "--seconds",
        20,
        "--do",
        "reach=4",
        "--do",
        "taps=6",
        "--no-label",
        "--emg-channels",
        8,
    )
    emg, imu = (Session(tmp_path / "sim").read_whole(name) for name in ("emg", "imu.forearm"))
    write_csv(tmp_path / "imu.csv", IMU, imu.time, imu.values[:, :6])
    write_csv(tmp_path / "emg.csv", "time,a,b,c,d,e,f,g,h", emg.time[4000:] + 71.3, emg.values[4000:])
    write_csv(tmp_path / "late.csv", "time,a,b,c,d,e,f,g,h", emg.time[26000:], emg.values[26000:])
    common = ["import", "--imu", f"forearm={tmp_path}/imu.csv", "--sync", "taps", "--emg"]
    assert "Confidence" in myokin(*common, tmp_path / "emg.csv", "--out", tmp_path / "s").err
    assert Session(tmp_path / "s").streams["emg"].start == pytest.approx(2, abs=0.005)
    assert "taps" in myokin(*common, tmp_path / "late.csv", "--out", tmp_path / "t", fails=True).err


def test_emg_of_two_rates_is_joined_on_request(myokin, tmp_path):
    def wave(time):
        return 100 * np.sin(2 * np.pi * 310 * time)

    slow, fast = np.delete(np.arange(60_000), range(5000, 5100)) / 1259, np.arange(100_000) / 2222
    for name, time in (("slow", slow), ("fast", fast)):
        np.savetxt(tmp_path / f"{name}.csv", np.c_[time, wave(time)], "%.9f", ",", header="time,emg", comments="")
    command = ["import", "--out", tmp_path / "s", "--emg", tmp_path / "slow.csv", "--emg", tmp_path / "fast.csv"]
    assert "--emg-resample" in myokin(*command, fails=True).err
    assert "Interpolated from 1259 to 2222 Hz" in myokin(*command, "--emg-resample", "--emg-offset", 2).err
    time, values = (session := Session(tmp_path / "s")).read_whole("emg")
    assert session.streams["emg"].channels == ["fast", "slow"]
    assert np.nanmax(np.abs(values - wave(time - 2)[:, None])) < 0.2
    assert np.isnan(values[(fast > 5000 / 1259) & (fast < 5099 / 1259), 1]).all()
    assert np.isnan(values).sum() < 230
    np.testing.assert_allclose(session.read_whole("original.emg1").time, slow + 2, atol=1e-6)
    myokin("report", session.path, "--out", tmp_path / "r.html")


def test_ready_made_angles_of_two_rates_form_one_label_set(myokin, tmp_path):
    for name, rate in (("pro_sup", 50), ("elbow_flexion", 100)):
        time = np.arange(2 * rate) / rate
        np.savetxt(tmp_path / name, np.c_[time, rate * time], "%.4f", ",", header="time,angle", comments="")
    myokin("import", "--out", tmp_path / "s", *(f"--angle={n}={tmp_path / n}" for n in ("pro_sup", "elbow_flexion")))
    (labels,) = Session(tmp_path / "s").labels()
    np.testing.assert_allclose(labels.angles[:, 3:5], labels.time[:, None] * (100, 50), atol=0.51)
