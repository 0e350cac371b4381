"""MDD of 200 receivers, 400 sources, 512 samples and 100 frequencies, against PyLops, on one core.

PyLops gets as many iterations as it needs to come as close to the true response as noiseflow does.
"""

import time

import numpy as np
from common import one_core, show
from pylops.waveeqprocessing import MDD
from scipy.linalg import blas
from threadpoolctl import threadpool_limits

from noiseflow.cluster.tuning import KEEP_MEMORY, set_allocator
from noiseflow.physics.basics import adjoint
from noiseflow.physics.retrieval import mdd
from noiseflow.physics.signal.spectra import Band, Grid

RECEIVERS, SOURCES, SAMPLES, FREQUENCIES, STEP = 200, 400, 512, 100, 0.004
GRID = Grid(SAMPLES, STEP, Band(0, 1, 2, (FREQUENCIES + 0.5) / (SAMPLES * STEP)))


def experiment() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(source, receiver, time) down- and up-going fields with 1 % noise, and the response."""
    rng = np.random.default_rng(0)
    response, down = (
        GRID.to_spectra(rng.standard_normal((RECEIVERS, count, SAMPLES), np.float32))
        for count in (RECEIVERS, SOURCES)
    )
    up, down = (GRID.to_lags(field).swapaxes(0, 1).copy() for field in (response @ down, down))
    return (
        down,
        up + 0.01 * up.std() * rng.standard_normal(up.shape, np.float32),
        GRID.to_lags(response),
    )


def ours(down: np.ndarray, up: np.ndarray) -> np.ndarray:
    solved = []
    for incident, reflected in zip(GRID.to_spectra(down), GRID.to_spectra(up), strict=True):
        upper = blas.cherk(1.0, incident.T)
        correlation, point_spread = (
            reflected.T @ incident.conj(),
            upper + adjoint(np.triu(upper, 1)),
        )
        solved.append(mdd.deconvolve(correlation, point_spread, 1e-5)[0])
    return GRID.to_lags(np.array(solved))


def pylops(down: np.ndarray, up: np.ndarray, iterations: int) -> np.ndarray:
    found = MDD(
        down,
        up,
        STEP,
        1.0,
        FREQUENCIES + 1,
        twosided=False,
        add_negative=False,
        fftengine="scipy",
        iter_lim=iterations,
    )
    return found.swapaxes(0, 1)


def main() -> None:
    down, up, true = experiment()

    def error(found: np.ndarray) -> float:
        found = found * (
            np.vdot(found, true) / np.vdot(found, found)
        )  # PyLops scales its FFTs otherwise
        return float(np.linalg.norm(found - true) / np.linalg.norm(true))

    times = []
    for _ in range(3):
        started, found = time.perf_counter(), ours(down, up)
        times.append(time.perf_counter() - started)
    for iterations in (18, 19, 20, 25, 35):
        started, theirs = time.perf_counter(), pylops(down, up, iterations)
        seconds = time.perf_counter() - started
        if error(theirs) < 1.05 * error(found):
            break
    show(f"noiseflow, s, at an error of {error(found):.2%}", min(times))
    show(f"PyLops, s, at an error of {error(theirs):.2%} after {iterations} iterations", seconds)
    show("PyLops over noiseflow", seconds / min(times), "at least 50")
    assert error(theirs) < 1.05 * error(found) < 0.02


set_allocator(KEEP_MEMORY)  # as in the workers, for both
with one_core(), threadpool_limits(1):
    main()
