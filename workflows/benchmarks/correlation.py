"""Correlation with diagnosis on one core, against the bare arithmetic and NoisePy.

    python correlation.py [PYTHON OF AN ENVIRONMENT WITH noisepy-seis]

noiseflow's time is what 180 further minutes add, from the store to gathers. The others are timed
in memory on 20 minutes and multiplied by 9. Each figure is the best of two turns.
"""

import resource
import shutil
import subprocess
import sys
import tempfile
import time
from itertools import product
from pathlib import Path

import bare
import numpy as np
from common import CORRELATION, RATE, SETTINGS, make_survey, noise, one_core, run, show
from threadpoolctl import threadpool_limits

import noiseflow
from noiseflow.cluster.tuning import KEEP_MEMORY, set_allocator

RECEIVERS, SHORT, LONG, TURNS = 128, 20, 200, 2


def from_the_store(folder: Path, diagnosed: bool = True) -> float:
    settings = SETTINGS if diagnosed else SETTINGS.partition("[illumination]")[0]
    (folder / "noiseflow.toml").write_text(settings + CORRELATION)
    shutil.rmtree(folder / "store")
    shutil.copytree(
        folder / "ingested", folder / "store", copy_function=lambda a, b: Path(b).hardlink_to(a)
    )
    return run("run", folder, "--workers", 1).seconds


def passing(folder: Path) -> float:
    """What a run writes and does not keep, as Linux counts it for finished child processes."""

    def size(path: Path) -> int:
        return sum(file.stat().st_size for file in path.rglob("*") if file.is_file())

    before = resource.getrusage(resource.RUSAGE_CHILDREN).ru_oublock
    from_the_store(folder)
    written = 512 * (resource.getrusage(resource.RUSAGE_CHILDREN).ru_oublock - before)
    records = size(folder / "ingested")
    return (written - (size(folder / "store") - records)) / records


def agreement(first: np.ndarray, second: np.ndarray) -> float:
    """The correlation coefficient of two traces inside the band."""
    frequencies = np.fft.rfftfreq(first.size, 1 / RATE)
    first, second = (
        np.fft.rfft(trace)[(frequencies > 3) & (frequencies < 35)] for trace in (first, second)
    )
    return np.vdot(first, second).real / np.linalg.norm(first) / np.linalg.norm(second)


def main(folder: Path, noisepy: str | None) -> None:
    short, long = (
        make_survey(folder / str(minutes), RECEIVERS, minutes) for minutes in (SHORT, LONG)
    )
    for survey in (short, long):
        run("ingest", survey)
        shutil.copytree(survey / "store", survey / "ingested")
    set_allocator(KEEP_MEMORY)  # as in the workers, or the bare time would count page faults
    counts, times = noise(RECEIVERS, SHORT), []
    with one_core(), threadpool_limits(1):
        for _ in range(TURNS):
            bare.cross_spectra(counts)
            started = time.perf_counter()
            matrices = bare.cross_spectra(counts)
            arithmetic = time.perf_counter() - started
            runs = product((True, False), (short, long))
            times.append([arithmetic, *(from_the_store(survey, on) for on, survey in runs)])
        arithmetic, shorter, longer, plain_shorter, plain_longer = np.min(times, axis=0)
        ours, scale = longer - shorter, (LONG - SHORT) / SHORT
        show("noiseflow, s", ours)
        show("bare arithmetic, s", scale * arithmetic)
        show("noiseflow over the bare arithmetic", ours / scale / arithmetic, "at most 2.5")
        plain = plain_longer - plain_shorter
        show("the same without the diagnosis", plain / scale / arithmetic, "at most 2")
        show("bytes written besides the results, over the records'", passing(long), "under 0.1")
        gather = noiseflow.open(short).gathers("all").zz[0, 40].values
        assert agreement(gather, bare.to_lags(matrices[:, 0, 40].conj())) > 0.99
        if noisepy:
            np.save(folder / "counts.npy", counts)
            subprocess.run(
                [noisepy, Path(__file__).with_name("peer_noisepy.py"), folder], check=True
            )
            theirs = np.load(folder / "noisepy.npz")
            show("NoisePy, s", scale * theirs["seconds"])
            show("NoisePy over noiseflow", scale * theirs["seconds"] / ours)
            assert agreement(gather, np.roll(theirs["trace"], -1)) > 0.99  # it is one sample late


with tempfile.TemporaryDirectory() as name:
    main(Path(name), sys.argv[1] if sys.argv[1:] else None)
