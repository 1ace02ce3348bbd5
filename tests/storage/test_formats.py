"""Every sample file, against its raw text or an independent reader; and the formats without a sample."""

import csv
import struct
import warnings

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from storage import Session
from storage.readers.openbci import board_shim

G, DEG = 9.80665, np.pi / 180


@pytest.fixture
def imported(myokin, tmp_path):
    def run(*options):
        myokin("import", "--out", out := tmp_path / f"s{len(list(tmp_path.iterdir()))}", *options)
        session = Session(out)
        name = next(iter(session.streams))
        return session.streams[name], session.read_whole(name, masked=False)

    return run


def raw_rows(path, skip, delimiter=","):
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        return list(csv.reader(file, delimiter=delimiter))[skip:]


DOT, NORAXON = "../arm-imu-optical/pose/hand.csv", "../elbow-emg-noraxon/Noraxon Ultium-RT LAT. TRICEPS.csv"
#: The file, its option and others, its rate and channels; then the lines to skip and {channel: (column, factor)}.
TEXTS = [
    (DOT, "--imu=hand=", [], 120, 13, 2, {"acc_x": (6, 1), "gyr_z": (11, DEG), "mag_x": (12, 1), "quat_w": (2, 1)}),
    (NORAXON, "--emg=", [], 2000, 1, 1, {"Noraxon Ultium-RT LAT. TRICEPS": (1, 1)}),
    ("../arm-emg-xsens/DATASET_MAESTRO.csv", "--emg=", ["--emg-channels=EMG_*"], 100, 10, 1, {"EMG_RT_EXT": (2, 1)}),
    (
        "../arm-emg-xsens/MT_0120116E_000-000_10B4151A.txt",
        "--imu=thorax=",
        ["--imu-rate=100"],
        100,
        4,
        13,
        {"quat_x": (3, 1)},
    ),
    (
        "apdm-csv/imuData01.csv",
        "--imu=hand=",
        ["--sensor=hand=Upper"],
        128,
        13,
        4,
        {"acc_x": (16, 1), "quat_w": (25, 1)},
    ),
    (
        "apdm-csv/apdm_format7.csv",
        "--imu=thorax=",
        ["--sensor=thorax=chest"],
        128,
        13,
        3,
        {"gyr_y": (61, 1), "quat_w": (67, 1)},
    ),
    ("delsys/discover142.csv", "--emg=", [], 1259.2593, 7, 6, {"EMG 02 04284: EMG 1": (7, 1e3)}),
    (
        "delsys/discover142.csv",
        "--imu=hand=",
        ["--sensor=hand=EMG 02"],
        148.1481,
        6,
        6,
        {"acc_y": (9, G), "gyr_x": (11, DEG)},
    ),
    ("delsys/discover164_link.csv", "--emg=", [], 1925.9259, 8, 7, {"EMG 02 04284: EMG 1": (9, 1e3)}),
    (
        "delsys/discover170.csv",
        "--emg=",
        ["--emg-channels=EMG 0*: EMG*"],
        1259.2593,
        6,
        7,
        {"EMG 01 03558: EMG 1": (0, 1e3)},
    ),
    (
        "delsys-emgworks/truncated_trigno_sample.csv",
        "--emg=",
        [],
        1259.259,
        2,
        18,
        {"Mini sensor 11: EMG 11": (15, 1e6)},
    ),
    (
        "delsys-emgworks/truncated_trigno_sample.csv",
        "--imu=hand=",
        ["--sensor=hand=*10"],
        148.1481,
        6,
        18,
        {"acc_x": (3, G), "gyr_z": (13, DEG)},
    ),
    ("openbci-gui/OpenBCI_GUI-v6-blinks-jawClench-alpha.txt", "--emg=", [], 250, 8, 5, {"EXG Channel 7": (8, 1)}),
    ("ximu3/Inertial.csv", "--imu=hand=", [], 49.85, 13, 1, {"gyr_x": (1, DEG), "acc_z": (6, G)}),
    ("ximu3/Quaternion.csv", "--imu=hand=", [], 49.85, 4, 1, {"quat_w": (1, 1)}),
    ("xsens-mt/MT_012005D6_031-000_00B421AF.txt", "--imu=hand=", [], 100, 13, 6, {"acc_x": (14, 1), "gyr_x": (17, 1)}),
]


@pytest.mark.parametrize(("file", "option", "others", "rate", "count", "skip", "columns"), TEXTS)
def test_text_samples(shared, imported, file, option, others, rate, count, skip, columns):
    path = shared / "data/formats" / file
    stream, (_, values) = imported(f"{option}{path}", *others)
    assert (stream.rate_hz, len(stream.channels), stream.lost) == (
        pytest.approx(rate, 1e-4),
        count,
        pytest.approx(0, abs=9 * ("ximu3" in file)),
    )
    rows = raw_rows(path, skip, "\t" if "MT_" in file else ",")
    for channel, (column, factor) in columns.items():
        expected = [float(row[column]) * factor for row in rows if len(row) > column and row[column].strip()]
        np.testing.assert_allclose(values[:, stream.channels.index(channel)], expected, 1e-6)


def test_xsens_matrices_and_euler_angles_agree(shared, imported):
    files = sorted((shared / "data/formats/xsens-mt").glob("MT2022*"))
    for path, delimiter in zip(files, "\t;", strict=True):
        _, (_, values) = imported("--imu", f"hand={path}", "--imu-rate", 100)
        cells = np.array(raw_rows(path, 13, delimiter)[0][12:], float)
        true = Rotation.from_euler("ZYX", cells[::-1], True).as_matrix() if len(cells) == 3 else cells.reshape(3, 3).T
        np.testing.assert_allclose(Rotation.from_quat(values[0, [7, 8, 9, 6]]).as_matrix(), true, atol=1e-5)


def test_opensense(shared, imported):
    path = next((shared / "data/formats/opensim-sto").glob("*.sto"))
    stream, (time, values) = imported("--imu", f"thorax={path}", "--sensor", "thorax=pelvis")
    assert (stream.rate_hz, time[0]) == (100, 0)
    np.testing.assert_allclose(values, [np.array(row[2].split(","), float) for row in raw_rows(path, 7, "\t")], 1e-6)


def test_edf_and_bdf(shared, imported, myokin, tmp_path):
    import edfio

    edf, bdf = (next((shared / "data/formats" / kind).glob(f"*.{kind}")) for kind in ("edf", "bdf"))
    stream, (_, values) = imported("--emg", edf)
    assert stream.rate_hz == 2000
    np.testing.assert_allclose(values.T, [signal.data for signal in edfio.read_edf(edf).signals], 1e-5, 1e-3)
    assert "differ in rate" in myokin("import", "--out", tmp_path / "x", "--emg", bdf, fails=True).err
    for signal in edfio.read_bdf(bdf).signals:
        stream, (_, values) = imported("--emg", bdf, "--emg-channels", signal.label)
        assert stream.rate_hz == pytest.approx(signal.sampling_frequency)
        np.testing.assert_allclose(values[:, 0], signal.data, 1e-5, 1e-3)


def test_c3d(shared, imported):
    with warnings.catch_warnings(action="ignore"):
        import ezc3d

    other = ezc3d.c3d(str(path := shared / "data/formats/c3d-emg/markers_analogs.c3d"))["data"]
    stream, (_, values) = imported("--emg", path)
    assert stream.rate_hz == 2000
    np.testing.assert_allclose(values.T, other["analogs"][0] * 1e6, 1e-5, 1e-3)
    stream, (_, values) = imported("--markers", path)
    np.testing.assert_allclose(values, other["points"][:3].T.reshape(len(values), -1) / 1000, 1e-5)


def test_xdf(shared, imported):
    stream, (_, values) = imported("--emg", shared / "data/formats/xdf/minimal.xdf")
    assert (stream.rate_hz, values[:2].tolist()) == (10, [[192, 255, 238], [12, 22, 32]])
    stream, (time, values) = imported("--emg", path := shared / "data/formats/xdf/clock_resets.xdf")
    assert struct.pack("<8f", *values[0]) in path.read_bytes()
    assert (len(stream.channels), len(time)) == (8, 27815)
    assert np.diff(time).min() > 0
    assert np.diff(time).max() > 100  # the reset is a gap


def test_brainflows_own_writer_with_a_loss(imported, tmp_path):
    board_shim()
    from brainflow.data_filter import DataFilter

    index = np.delete(np.arange(3000), np.arange(1000, 1300))
    table = np.zeros((24, len(index)))
    table[0], table[1:9], table[22] = (
        index % 256,
        np.random.default_rng(0).normal(0, 50, (8, len(index))),
        1.7e9 + (index // 8 + 1) * 0.032,
    )
    with warnings.catch_warnings(action="ignore"):
        DataFilter.write_file(table, str(tmp_path / "raw.csv"), "w")
    stream, (time, values) = imported("--emg", tmp_path / "raw.csv")
    assert stream.rate_hz == 250
    assert abs(stream.lost - 300) <= 1
    np.testing.assert_allclose(values, table[1:9].T, atol=1e-4)
    assert np.quantile(np.abs(time - index / 250), 0.99) < 0.004


@pytest.mark.parametrize(
    ("header", "row"),
    [
        (
            "time\tDeviceName\tAccX(g)\tAccY(g)\tAccZ(g)\tAsX(°/s)\tAsY(°/s)\tAsZ(°/s)\tVersion()",
            "2024-5-7 09:10:{s:06.3f}\t{d}\t{v}\t1.2.3",
        ),
        (
            (
                "Time,Device name,Chip Time(),Acceleration X(g),Acceleration Y(g),Acceleration Z(g),Angular "
                "velocity X(°/s),Angular velocity Y(°/s),Angular velocity Z(°/s)"
            ),
            " 09:10:{s:06.3f},{d},null,{v}",
        ),
        (
            (
                "StartTime: 2024-05-07 "
                "09:10:00.000\naddress\tTime(s)\tax(g)\tay(g)\taz(g)\twx(deg/s)\twy(deg/s)\twz(deg/s)"
            ),
            "{d}\t 09:10:{s:06.3f}\t{v}",
        ),
    ],
)
def test_witmotion_logs_of_two_sensors(imported, tmp_path, header, row):
    gap = "," if "," in header else "\t"
    rows = (
        row.format(s=(i // 4 + 1) * 0.04, d=name, v=gap.join(map(str, [0, 0, 1, i % 90, k, 0])))
        for i in range(1000)
        for k, name in enumerate(["0x50", "0x51"])
    )
    (path := tmp_path / "log.txt").write_text("\n".join([header, *rows]) + "\n")
    stream, (time, values) = imported("--imu", f"hand={path}", "--sensor", "hand=0x51")
    assert stream.rate_hz == 100
    np.testing.assert_allclose(time, np.arange(1000) / 100, atol=1e-5)
    np.testing.assert_allclose(values[45], [0, 0, G, 45 * DEG, DEG, 0], 1e-6)


def test_noraxon_with_its_description(imported, tmp_path):
    head = (
        '"type","begin_time","frequency","count"\n"record",0,2000,50\n\n"time","Activity","Marker","RT BICEPS '
        '(uV)","Elbow (deg)"\n'
    )
    (path := tmp_path / "all.csv").write_text(
        head + "".join(f'{i / 2000},"",,{(-1) ** i * 9},{i}\n' for i in range(50))
    )
    stream, (_, values) = imported("--emg", path)
    assert (stream.channels, stream.rate_hz, values[:2, 0].tolist()) == (["RT BICEPS"], 2000, [9, -9])


@pytest.mark.parametrize(("degrees", "value"), [("yes", 90), ("no", np.pi / 2)])
def test_mot(imported, tmp_path, degrees, value):
    rows = "".join(f"      {i / 100:.8f}\t     3.0\t  {value}\n" for i in range(20))
    (path := tmp_path / "ik.mot").write_text(
        f"Coordinates\nnRows=20\ninDegrees={degrees}\n\nendheader\ntime\tpelvis_tx\telbow_flexion\n{rows}"
    )
    stream, (_, values) = imported("--angle", f"all={path}")
    assert (stream.channels, values[0, 0]) == (["elbow_flexion"], pytest.approx(90))


def test_list_shows_sensors_rates_and_units(shared, myokin):
    lines = myokin("import", "--list", shared / "data/formats/delsys/discover170.csv").out.splitlines()
    assert ["acc_x", "148.1481", "Hz", "g"] in [line.split()[-4:] for line in lines]
