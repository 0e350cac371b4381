"""Correlation at the default settings on one core, against the bare arithmetic and NoisePy.

    python correlation.py [PYTHON OF AN ENVIRONMENT WITH noisepy-seis]

noiseflow's time is what 180 further minutes add, from the store to gathers, with the sensors'
health, the diagnosis and its balancing weights. The others are timed in memory on 20 minutes and
multiplied by 9. Each ratio is the median of five turns.
"""

import resource
import shutil
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import bare
import numpy as np
from common import CORRELATION, RATE, SETTINGS, interleaved, make_survey, noise, one_core, run, show
from threadpoolctl import threadpool_limits

import noiseflow
from noiseflow.cluster.tuning import KEEP_MEMORY, set_allocator

RECEIVERS, SHORT, LONG = 128, 20, 200
SCALE = (LONG - SHORT) / SHORT
# By name: what the gathers' table adds, and the most that it may take over the bare arithmetic.
RECIPES = {"plain": ("", 2.5), "one-bit": ('normalise = "one-bit"\nwhiten = true\n', 4.5)}


def from_the_store(folder: Path, recipe: str) -> float:
    (folder / "noiseflow.toml").write_text(SETTINGS + CORRELATION + RECIPES[recipe][0])
    shutil.rmtree(folder / "store")
    shutil.copytree(
        folder / "ingested", folder / "store", copy_function=lambda a, b: Path(b).hardlink_to(a)
    )
    return run("run", folder, "--workers", 1).seconds


def passing(folder: Path, recipe: str) -> float:
    """What a run writes and does not keep, as Linux counts it for finished child processes."""

    def size(path: Path) -> int:
        return sum(file.stat().st_size for file in path.rglob("*") if file.is_file())

    before = resource.getrusage(resource.RUSAGE_CHILDREN).ru_oublock
    from_the_store(folder, recipe)
    written = 512 * (resource.getrusage(resource.RUSAGE_CHILDREN).ru_oublock - before)
    records = size(folder / "ingested")
    return (written - (size(folder / "store") - records)) / records


def arithmetic(counts: np.ndarray) -> float:
    bare.cross_spectra(counts)  # which takes the page faults
    started = time.perf_counter()
    bare.cross_spectra(counts)
    return SCALE * (time.perf_counter() - started)


def agreement(first: np.ndarray, second: np.ndarray) -> float:
    """The correlation coefficient of two traces inside the band."""
    frequencies = np.fft.rfftfreq(first.size, 1 / RATE)
    first, second = (
        np.fft.rfft(trace)[(frequencies > 3) & (frequencies < 35)] for trace in (first, second)
    )
    return np.vdot(first, second).real / np.linalg.norm(first) / np.linalg.norm(second)


def compare(short: Path, long: Path, recipe: str, noisepy: str | None) -> None:
    counts = noise(RECEIVERS, SHORT)
    runs = (partial(from_the_store, survey, recipe) for survey in (short, long))
    least, shorter, longer = interleaved(partial(arithmetic, counts), *runs)
    ours = np.median(longer - shorter)
    show(f"{recipe}: noiseflow, s", ours)
    show("  the bare arithmetic, s", np.median(least))
    ratio = np.median((longer - shorter) / least)
    show("  noiseflow over the bare arithmetic", ratio, f"at most {RECIPES[recipe][1]}")
    show(
        "  bytes written besides the results, over the records'", passing(long, recipe), "under 0.1"
    )
    gather = noiseflow.open(short).gathers("all").zz[0, 40].values
    assert agreement(gather, bare.to_lags(bare.cross_spectra(counts)[:, 0, 40].conj())) > 0.98
    if noisepy:
        np.save(short / "counts.npy", counts)
        peer = Path(__file__).with_name("peer_noisepy.py")
        subprocess.run([noisepy, peer, short, recipe], check=True)
        theirs = np.load(short / "noisepy.npz")
        show("  NoisePy, s", SCALE * theirs["seconds"])
        show("  NoisePy over noiseflow", SCALE * theirs["seconds"] / ours)
        assert agreement(gather, np.roll(theirs["trace"], -1)) > 0.9  # it is one sample late


def main(folder: Path, noisepy: str | None) -> None:
    short, long = (
        make_survey(folder / str(minutes), RECEIVERS, minutes) for minutes in (SHORT, LONG)
    )
    for survey in (short, long):
        run("ingest", survey)
        shutil.copytree(survey / "store", survey / "ingested")
    set_allocator(KEEP_MEMORY)  # as in the workers, or the bare time would count page faults
    with one_core(), threadpool_limits(1):
        for recipe in RECIPES:
            from_the_store(short, recipe)  # which fills numba's cache
            compare(short, long, recipe, noisepy)


with tempfile.TemporaryDirectory() as name:
    main(Path(name), sys.argv[1] if sys.argv[1:] else None)
