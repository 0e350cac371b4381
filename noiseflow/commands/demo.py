"""The demo survey: flat layers under uneven noise, written out as a field crew would."""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

from noiseflow.errors import InputError
from noiseflow.formats.segy_gathers import Geometry, write_gathers
from noiseflow.settings import FILE
from noiseflow.synthetic.files import write_miniseed, write_stations, write_velocity
from noiseflow.synthetic.layers import Layers
from noiseflow.synthetic.noise import record, traffic, uneven_bursts

LAYERS = Layers(
    tops=(0, 320, 640, 1000), vp=(1800, 2100, 1950, 2400), density=(1800, 2300, 1800, 2400)
)
POSITIONS = 1000 + 20.0 * np.arange(81)
DEPTH = 20.0  # m
RATE = 62.5  # Hz
BAND = (4.0, 22.0)  # Hz
MAX_LAG = 2.0  # s
START = np.datetime64("2026-03-01T23:40")
DURATION = 2400.0  # s
GAINS = {"h": 100.0, "z": 4.0e8}

SETTINGS = f"""\
# The noiseflow demo. Change a setting and run `noiseflow run` in this folder.

[input]
files = ["raw/*.mseed"]
stations = "stations.csv"
gain = {{ h = 100.0, z = 4.0e8 }}   # counts per Pa and per m/s

[site]                            # the medium at the receivers
vp = {LAYERS.vp[0]:.1f}
density = {LAYERS.density[0]:.1f}

[panels]
length = 16.0
band = [{BAND[0]}, {BAND[1]}]
max_lag = {MAX_LAG}

[illumination]
body_slowness = 0.0007            # s/m: slower waves are surface waves

[gathers.correlation]             # up-going with down-going waves
method = "correlation"
fields = "one-way"

[gathers.mdd]
method = "mdd"
solver = "auto"                   # the best that the size of the array allows

[gathers.true]                    # modelled directly, for comparison
file = "true.sgy"

[images.depth]
gathers = "mdd"
velocity = "velocity.csv"
"""


def write_demo(folder: Path) -> None:
    """Simulate the survey, unless the folder already holds it."""
    if (folder / FILE).is_file() and (folder / "true.sgy").is_file():
        return
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} already holds something else. Name a new or empty folder.")
    print(
        f"Simulating {DURATION / 60:g} minutes of noise on {POSITIONS.size} stations.",
        file=sys.stderr,
    )
    rng = np.random.default_rng(2017)
    names = [f"S{n + 1:03}" for n in range(POSITIONS.size)]
    bursts = uneven_bursts(LAYERS, DURATION, BAND, rng) + traffic(DURATION, 650, BAND, rng)
    fields = record(
        LAYERS, bursts, POSITIONS, DEPTH, samples=int(DURATION * RATE), rate=RATE, rng=rng
    )
    points = np.column_stack([POSITIONS, np.zeros(POSITIONS.size)])
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder) as name:  # so that Ctrl-C leaves the folder empty
        draft = Path(name)
        for component, field in fields.items():
            counts = 100 * GAINS[component] * field
            counts += 0.02 * np.median(abs(counts)) * rng.standard_normal(counts.shape, np.float32)
            write_miniseed(
                draft / "raw" / f"{component}.mseed", names, component, counts, START, RATE
            )
        write_stations(draft / "stations.csv", names, points, DEPTH)
        write_velocity(draft / "velocity.csv", LAYERS, bottom=1300)
        _write_true_gather(draft / "true.sgy", points)
        (draft / FILE).write_text(SETTINGS, "utf-8")
        for path in sorted(draft.iterdir()):
            shutil.move(path, folder)


def _write_true_gather(path: Path, points: np.ndarray) -> None:
    """The middle station's shot, modelled directly, to compare the retrieved ones with."""
    source = points[len(points) // 2]
    lags = np.arange(int(MAX_LAG * RATE) + 1) / RATE
    corners = BAND[0] / 2, *BAND, 1.2 * BAND[1]
    gather = LAYERS.reflection_response(points[:, 0] - source[0], lags, DEPTH, corners)
    geometry = Geometry(source[None], points, np.array([DEPTH]), np.full(len(points), DEPTH))
    write_gathers(
        path, geometry, lags, [gather], ["The demo's reflection response, modelled directly"]
    )
