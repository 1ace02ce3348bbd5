import os
import re
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_the_demo_runs_from_a_wheel_built_from_the_sdist(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "build", "--installer", "uv", "--outdir", tmp_path, ROOT],
        check=True,
        capture_output=True,
    )
    shutil.unpack_archive(next(tmp_path.glob("*.whl")), tmp_path / "site", "zip")
    # Without `site`, the editable install of the checkout cannot stand in for a file that the wheel lacks.
    environment = os.environ | {"PYTHONPATH": f"{tmp_path / 'site'}:{sysconfig.get_path('purelib')}"}
    done = subprocess.run(
        [sys.executable, "-S", "-m", "edge", "demo"], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert float(re.search(r"elbow_flexion +([\d.]+)°", done.stdout)[1]) < 3
    assert ("An emulated node" in done.stdout) == bool(
        shutil.which("qemu-system-arm") and shutil.which("arm-none-eabi-gcc")
    )
    assert all((tmp_path / "site" / file).is_file() for file in ("edge/console/page/live.js", "edge/rig/template.toml"))
    assert (tmp_path / "myokin-demo/model.onnx").is_file()


def test_the_unit_is_valid_and_hardened(tmp_path, need):
    analyze, unit = need("systemd-analyze", "systemd"), tmp_path / "myokin.service"
    unit.write_text(
        (ROOT / "systemd/myokin.service").read_text().replace("/opt/myokin/bin", str(Path(sys.executable).parent))
    )
    done = subprocess.run([analyze, "verify", "--recursive-errors=no", unit], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert (
        subprocess.run([analyze, "security", "--offline=true", "--threshold=25", unit], capture_output=True).returncode
        == 0
    )


def test_the_installer_names_files_that_exist():
    steps = subprocess.check_output([ROOT / "systemd/install.sh", "--dry-run", "--hotspot", "my lab"], text=True)
    copied = re.findall(r"install -m 644 (.*) /etc", steps)
    assert len(copied) >= 2
    assert all(Path(file).is_file() for file in copied)
    assert "ssid my lab" in steps
    assert "--host 10.42.0.1 --print-address" in steps
