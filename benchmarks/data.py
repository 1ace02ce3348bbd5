"""Import, export and a study: `python benchmarks/data.py [csv|features|export|models|study]`.

`features` needs LIBEMG_PYTHON, a Python that has LibEMG, whose pinned libraries clash with ours.
"""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
from common import MYOKIN, SHARED, measure, myokin, scratch, table
from pyarrow import csv as arrow_csv

from edge.sim import SimRig, Simulator
from edge.sim.session import stream_info
from storage import Chunk
from training_export.baseline import feature_function
from training_export.conditioning import Conditioner, windows
from training_export.recipe import Wishes, choose

sys.path.append(str(Path(__file__).parents[1]))
from tests.edge import halves

PYARROW = """
import sys, pyarrow.csv as csv, pyarrow.parquet as pq
options = {"use_dictionary": False, "use_byte_stream_split": True, "compression": "zstd"}  # as a session is stored
with csv.open_csv(sys.argv[1]) as reader, pq.ParquetWriter(sys.argv[2], reader.schema, **options) as writer:
    for batch in reader:
        writer.write_batch(batch)
"""
LIBEMG = """
import sys, time, numpy as np
from libemg import feature_extractor, filtering, utils
emg, best = np.load(sys.argv[1]), np.inf
for _ in range(3):
    started, filters = time.process_time(), filtering.Filter(2000)
    filters.install_filters({"name": "bandpass", "cutoff": [20, 450], "order": 4})
    filters.install_filters({"name": "notch", "cutoff": 50, "bandwidth": 3})
    windows = utils.get_windows(filters.filter(emg), 400, 100)
    feature_extractor.FeatureExtractor().extract_features(["MAV", "WL", "ZC", "SSC"], windows)
    best = min(best, time.process_time() - started)
print(best)
"""


def csv():
    with scratch() as folder:
        rng, done = np.random.default_rng(0), 0
        names = ["time", *(f"ch{k}" for k in range(16))]
        with arrow_csv.CSVWriter(folder / "big.csv", pa.schema(dict.fromkeys(names, pa.float64()))) as writer:
            while (folder / "big.csv").stat().st_size < 1e9:
                writer.write(
                    pa.table(
                        [np.arange(done, done + 100_000) / 2000, *rng.normal(0, 80, (16, 100_000)).round(4)], names
                    )
                )
                done += 100_000
        theirs = measure(sys.executable, "-c", PYARROW, folder / "big.csv", folder / "big.parquet")
        ours = measure(*MYOKIN, "import", "--out", folder / "s", "--emg", folder / "big.csv")
    rows = [
        [name, own[0], f"{own[0] / theirs[0]:.2f}", round(own[2])]
        for name, own in (("`myokin import`", ours), ("pyarrow, CSV to Parquet", theirs))
    ]
    table(["1 GB of CSV", "s", "× pyarrow's time", "peak MB"], rows)


def features():
    sim = Simulator(rig=SimRig(segments=(), emg_channels=8))
    info, times = stream_info(sim.streams["emg"]), np.arange(1_200_000) / 2000
    emg, recipe, best = sim.read("emg", 0, len(times)) * info.scale[0], choose([info], [50], Wishes()), np.inf
    compute = feature_function(recipe, np.ones(8, np.float32))[1]
    for _ in range(3):
        chunks = (Chunk(times[at : at + 32768], emg[at : at + 32768]) for at in range(0, len(times), 32768))
        started = time.process_time()
        for cut in windows(Conditioner(recipe, info).pieces(chunks), recipe.window, recipe.stride):
            compute(cut.emg)
        best = min(best, time.process_time() - started)
    with scratch() as folder:
        np.save(folder / "emg.npy", emg)
        peer = float(
            subprocess.check_output([os.environ["LIBEMG_PYTHON"], "-c", LIBEMG, folder / "emg.npy"]).split()[-1]
        )
    table(
        ["10 min of 8 channels at 2 kHz", "CPU s", "× LibEMG's speed"],
        [["myokin", f"{best:.2f}", peer / best], ["LibEMG", f"{peer:.2f}", 1.0]],
    )


def export():
    rows = []
    with scratch() as folder:
        for minutes in (10, 100):
            myokin("simulate", "--out", folder / str(minutes), "--seconds", 60 * minutes, "--no-label", "--imu", "hand")
            wall, _, peak = measure(
                *MYOKIN, "export", folder / str(minutes), "--labels", "truth", "--out", folder / f"d{minutes}"
            )
            rows.append([minutes, wall, round(peak)])
    table(["minutes of 16 channels at 2 kHz", "s to export", "peak MB"], rows)


def models():
    found = {}
    for name, make in (("real, raw EMG", halves.noraxon), ("real, envelopes", halves.xsens)):
        with scratch() as folder:
            make(myokin, SHARED, folder)
            found[name] = halves.ratios(myokin, [folder / "first"], folder / "rest", folder)
    with scratch() as folder:
        people = [folder / f"s{number:02d}" for number in range(1, 9)]
        for seed, person in enumerate(people):
            myokin("simulate", "--out", person, "--seconds", 120, "--subject", person.name, "--seed", seed)
        found["simulated, an unseen person"] = halves.ratios(myokin, people[:-1], people[-1], folder)
    angles = ("elbow_flexion", "shoulder_elv")
    rows = [[name, *(f"{own[a]:.2f}" if a in own else "–" for a in angles)] for name, own in found.items()]
    table(["error over the constant predictor's", *angles], rows)


def study():
    with scratch() as folder:
        root = folder / "study"
        for number in range(1, 21):
            myokin(
                "study",
                "participant",
                root,
                subject := f"s{number:02d}",
                "--consent" if number % 10 else "--no-consent",
            )
            myokin("simulate", "--out", root / subject, "--seconds", 10, "--subject", subject, "--seed", number)
        myokin("study", "backup", root, folder / "usb")
        for layout in ("parquet", "bids"):
            print(
                myokin("export", root, "--publish", "--format", layout, "--out", folder / layout)
                .splitlines()[-1]
                .partition(": ")[2]
            )
        for number in range(980):
            shutil.copytree(root / f"s{number % 20 + 1:02d}", root / f"copy{number}", copy_function=os.link)
        table(
            ["sessions", "s for the overview"],
            [[1000, min(measure(*MYOKIN, "study", "overview", root)[0] for _ in range(3))]],
        )


if __name__ == "__main__":
    parts = {"csv": csv, "features": features, "export": export, "models": models, "study": study}
    for part in sys.argv[1:] or parts:
        parts[part]()
