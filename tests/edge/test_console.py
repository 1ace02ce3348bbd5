import io
import json
import re
import shutil
import subprocess
import sys
import tarfile
from contextlib import contextmanager
from http.client import HTTPConnection

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from edge.sources.sim import SimSource
from storage import Session, verify
from storage.live import LiveWriter
from storage.manifest import Take
from tests.helpers import MYOKIN, started
from tests.storage.helpers import EMG
from tests.training_export.sessions import rows_of

QUICK = 'countdown_seconds = 1.5\nmoves = ["elbow"]\nmove_seconds = 3\ncontraction_seconds = 1\n'
QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@contextmanager
def serving(folder, *options, rig="sim"):
    (folder / "protocol.toml").write_text(QUICK)
    with started(
        "serve", rig, "--data", folder / "data", "--port", 0, "--protocol", folder / "protocol.toml", *options
    ) as process:
        yield next(line.split()[-1] for line in process.stdout if "The console is at" in line)
        process.terminate()
        assert process.wait(60) == 0
        assert not process.stderr.read()


def ask(address, method, path, body=None, **headers):
    connection = HTTPConnection(*re.match(r"http://(.*):(\d+)", address).groups())
    try:
        connection.request(method, path, body if isinstance(body, bytes | None) else json.dumps(body), headers)
        response = connection.getresponse()
        return response.status, response.read()
    finally:
        connection.close()


@pytest.mark.parametrize("size", [(390, 844), (1280, 800)], ids=["phone", "laptop"])
def test_a_whole_take_in_chromium(tmp_path, need, size):
    expect.set_options(timeout=60_000)
    with serving(tmp_path) as address, sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=need("chromium", "chromium"), args=QUIET)
        page, logged = browser.new_page(viewport={"width": size[0], "height": size[1]}), []
        page.on("console", lambda message: logged.append(message.text) if message.type == "error" else None)
        page.on("pageerror", logged.append)
        page.on("request", lambda request: request.url.startswith((address, "data:")) or logged.append(request.url))
        page.goto(address)
        page.fill("#subject", name := "<b>s01")
        page.click("#calibrate")
        expect(page.locator("#cue-title")).to_contain_text("Pose")
        expect(page.locator("#results")).to_contain_text("Calibrated:")
        page.fill("#task", "reach")
        page.click("#start")
        page.fill("#note", "<img src=x>")
        page.click("#mark")
        expect(page.locator("#note")).to_have_value("")
        page.reload()
        expect(page.locator("#status")).to_have_class(re.compile("recording"))
        expect(page.locator("#subject")).to_have_value(name)
        expect(page.locator("#angles")).to_contain_text(re.compile(r"elbow_flexion\d+°"))
        assert page.evaluate("document.documentElement.scrollWidth") <= size[0]
        assert page.evaluate(
            "[...document.querySelectorAll('#channels b, button')].every(e => e.scrollWidth <= e.clientWidth)"
        )
        for kind, target, alert in (
            ("flat", "triceps_long", "triceps_long is flat"),
            ("unplug", "imu.hand", "imu.hand is silent"),
        ):
            ask(address, "POST", "/api/simulator", {"kind": kind, "target": target})
            expect(page.locator("#alerts")).to_contain_text(alert)
        ask(address, "POST", "/api/simulator", {"kind": "repair"})
        expect(page.locator("#alerts")).to_be_empty()
        page.click("#stop")
        expect(page.locator("#start")).to_be_visible()
        page.click("#to-study")
        page.locator(".session", has_text="reach").get_by_text("Amend").click()
        page.fill("#amend [name=span]", "0.1:0.2")
        page.click("#amend .main")
        expect(page.locator("#output")).to_contain_text("0.1 to 0.2 s rejected")
        page.locator(".session", has_text="reach").get_by_text("Report").click(timeout=60_000)
        for text in ("Verdict", name, "<img src=x>", "triceps_long is flat", "imu.hand has 1 gaps"):
            expect(page.locator("main")).to_contain_text(text)
        browser.close()
    assert logged == []
    assert verify(take := tmp_path / "data/0002-b_s01-reach") == []
    assert Session(take).calibration().data["moves"] == ["elbow"]


def test_the_guards_the_download_and_recovery_at_start(tmp_path, session):
    (tmp_path / "rig.toml").write_text('[devices.sim]\nkind = "sim"\nsegments = []\n')
    writer = LiveWriter(tmp_path / "open", Take(), {"emg": EMG})
    for folder in (tmp_path / "open", session):
        shutil.copytree(folder, tmp_path / "data" / folder.name)
    (tmp_path / "data/link").symlink_to(session)
    writer.close()
    with serving(tmp_path, rig=tmp_path / "rig.toml") as address:
        assert "open had been interrupted" in json.loads(ask(address, "GET", "/api/state")[1])["notices"][0]
        assert ask(address, "GET", "/api/state", Host="rebound.example")[0] == 403
        assert ask(address, "POST", "/api/start", {}, Origin="http://other.example")[0] == 403
        assert ask(address, "POST", "/api/mark", b" " * 20_000)[0] == 413
        assert ask(address, "POST", "/api/mark", b"[" * 9000)[0] == 422
        assert ask(address, "POST", "/api/mark", {})[0] == 409
        for name in ("../s01", "..%2Fs01", f"{session}", "link", "%00", "."):
            assert {ask(address, "GET", f"/api/{route}/{name}")[0] for route in ("download", "report", "sessions")} == {
                404
            }
        assert ask(address, "PUT", "/api/model", {"model": "../rig.toml"})[0] == 404
        ask(address, "PUT", "/api/subject", {"subject": "../../x"})
        assert json.loads(ask(address, "POST", "/api/start", {"task": "/y"})[1]) == {"session": "0001-x-y"}
        with tarfile.open(fileobj=io.BytesIO(ask(address, "GET", "/api/download/s01")[1])) as tar:
            tar.extractall(tmp_path / "got", filter="data")
    assert verify(tmp_path / "got/s01") == verify(tmp_path / "data/open") == verify(tmp_path / "data/0001-x-y") == []


TOKEN_CLIENT = """
import http.client, json, subprocess, sys
server = subprocess.Popen(sys.argv[1:], stdout=subprocess.PIPE, text=True)
token = server.stdout.readline().split("=")[-1].strip()
def status(path, **headers):
    connection = http.client.HTTPConnection("127.0.0.1", 8080)
    connection.request("GET", path, headers=headers)
    return connection.getresponse().status
ways = [{}, {"Authorization": "Bearer no"}, {"Authorization": "Bearer " + token}, {"Cookie": "myokin_token=" + token}]
found = [[status(path, **way) for way in ways] for path in ("/", "/live.js", "/api/state")]
print(json.dumps([*found, status("/?token=" + token)]))
server.terminate()
server.wait()
"""


def test_beyond_loopback_everything_needs_the_token(myokin, tmp_path, isolated):
    (tmp_path / "rig.toml").write_text('[devices.sim]\nkind = "sim"\nsegments = []\n')
    serve = ["serve", str(tmp_path / "rig.toml"), "--data", str(tmp_path), "--host", "0.0.0.0"]
    found = subprocess.check_output([*isolated, sys.executable, "-c", TOKEN_CLIENT, *MYOKIN, *serve])
    assert json.loads(found) == [[401, 401, 200, 200]] * 3 + [303]
    assert (tmp_path / ".token").stat().st_mode & 0o077 == 0
    printed = myokin(*serve, "--print-address").out
    assert (tmp_path / ".token").read_text() in printed
    assert "█" in printed


def test_the_protocol_in_a_terminal_to_a_normalised_model(myokin, tmp_path, monkeypatch):
    cue, cued = SimSource.cue, []

    def slow_to_understand(self, kind, *others):
        cued.append(kind)
        cue(self, "rest" if cued == ["pose", "elbow"] else kind, *others)

    monkeypatch.setattr(SimSource, "cue", slow_to_understand)
    (tmp_path / "rig.toml").write_text('[devices.sim]\nkind = "sim"\nemg_channels = 2\n')
    (tmp_path / "p.toml").write_text(QUICK + '[[tasks]]\nname = "drinking"\nseconds = 4\n')
    said = myokin(
        "protocol", tmp_path / "rig.toml", tmp_path / "p.toml", "--data", data := tmp_path / "data", "--subject", "s01"
    ).out
    assert cued == ["pose", "elbow", "elbow", "rest", "contraction", "contraction", "drinking"]
    assert re.search(
        r"!! elbow: .*turned only.*ok elbow: good.*ok biceps_brachii: signal-to-noise [34]\d dB", said, re.DOTALL
    )
    assert "reference take" in myokin("export", data, "--out", tmp_path / "d", "--normalise", "--window-ms", 200).err
    rows = rows_of(tmp_path / "d")
    assert set(rows.cue) <= {"", "drinking"}
    assert (rows.cue == "drinking").sum() > 40
    assert 0.005 < np.stack(rows.emg.map(np.stack)).std() < 1
    myokin("train", tmp_path / "d", "--out", model := tmp_path / "m.onnx")
    take, reference = data / "0003-s01-drinking", data / "0002-s01-reference"
    assert "--reference" in myokin("check", model, take, fails=True).err
    myokin("check", model, take, "--reference", reference)
