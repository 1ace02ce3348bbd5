"""Every command meets a wrong file or option with one message, and leaves nothing behind."""

import shlex

import pytest

from edge.labelling import Span, calibrate_spans
from labeller import LabelError

READERS = [
    "info X",
    "verify X",
    "recover X",
    "angles X",
    "label X",
    "label SESSION --calibration X",
    "report X --out out.html",
    "export X --out out",
    "export SESSION --out out --splits-like X",
    "train X --out out.onnx",
    "check X SESSION",
    "check MODEL X",
    "predict X sim --seconds 1",
    "amend X --subject a",
    "calibrate --out out --pose X",
    "record X --out out --seconds 1",
    "record sim --out out --seconds 1 --calibration X",
    "label SESSION --node X",
]


@pytest.fixture
def refusal(myokin, simulated, once, tmp_path, monkeypatch):
    def make(folder):
        myokin("export", simulated / "s01", "--out", folder / "d")
        myokin("train", folder / "d", "--out", folder / "m.onnx")

    names = {"SESSION": simulated / "s01", "MODEL": once("model", make) / "m.onnx"}
    monkeypatch.chdir(tmp_path)
    (tmp_path / "empty").touch()
    (tmp_path / "junk").write_bytes(bytes(range(256)) * 9)
    (tmp_path / "folder").mkdir()

    def run(line):
        said = myokin(*(names.get(word, word) for word in shlex.split(line)), fails=True)
        assert sorted(path.name for path in tmp_path.rglob("*")) == ["empty", "folder", "junk"]
        return said.out + said.err

    return run


@pytest.mark.parametrize("line", READERS)
def test_a_wrong_file_is_named(refusal, line):
    for name in ("missing", "empty", "junk", "folder"):
        assert name in refusal(line.replace("X", name))


@pytest.mark.parametrize(
    ("line", "named"),
    [
        ("simulate --out empty/s --seconds 1", "empty is a file, where a folder is needed"),
        ("predict MODEL sim --seconds 1 --udp 127.0.0.1:99999", "--udp"),
        ("check MODEL SESSION --targets elbow_flexion", "Leave out --targets"),
        ("export SESSION --out out --window-ms nan", "--window-ms"),
        ("record sim --out out --seconds nan", "--seconds"),
    ],
)
def test_a_wrong_option_is_named(refusal, line, named):
    assert named in refusal(line)


def test_a_moment_of_a_move_is_not_taken_for_a_unit_mistake(simulated):
    session = simulated / "s01"
    for start in (2, 3, 4):
        with pytest.raises(LabelError, match="half a second"):
            calibrate_spans(Span(session, 0, 1), [("elbow", Span(session, start, start + 0.1))])


def test_one_reach_is_not_taken_for_swapped_sensors(myokin, tmp_path):
    myokin("simulate", "--out", tmp_path / "s", "--seconds", 3, "--emg-channels", 0)
    assert "swapped" not in myokin("label", tmp_path / "s").err
