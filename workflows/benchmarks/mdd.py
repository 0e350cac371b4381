"""MDD of 200 receivers, 400 sources and 512 samples, against PyLops, on one core.

noiseflow's time is that of the whole `deconvolve`, with its error estimate and its verdict. PyLops
gets as many iterations as it needs to come as close to the true response as noiseflow does. Both
are given their damping.
"""

import time

import numpy as np
import xarray as xr
from common import one_core, show
from pylops.waveeqprocessing import MDD
from scipy import fft
from threadpoolctl import threadpool_limits

import noiseflow
from noiseflow.cluster.tuning import KEEP_MEMORY, set_allocator
from noiseflow.physics.signal.spectra import Band

RECEIVERS, SOURCES, SAMPLES, STEP, BAND = 200, 400, 512, 0.004, (4.0, 40.0)
LAGS = SAMPLES // 4
FREQUENCIES = fft.rfftfreq(SAMPLES, STEP)
TAPER = Band.around(*BAND, 1 / STEP).taper(FREQUENCIES)


def experiment() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(source, receiver, time) down- and up-going fields with 1 % noise, and the response.

    The up-going field ends within its trace, so that it does not matter how a solver pads it.
    """
    rng = np.random.default_rng(0)
    response = np.zeros((RECEIVERS, RECEIVERS, SAMPLES), np.float32)
    reflections = response[..., LAGS // 4 : 3 * LAGS // 4]
    reflections[:] = rng.standard_normal(reflections.shape)
    down = rng.standard_normal((SOURCES, RECEIVERS, SAMPLES), np.float32)
    down[..., SAMPLES - LAGS :] = 0
    spectra = fft.rfft(down).transpose(2, 0, 1) @ fft.rfft(response).transpose(2, 0, 1)
    up = fft.irfft(spectra.transpose(1, 2, 0))
    return down, up + 0.01 * up.std() * rng.standard_normal(up.shape, np.float32), passed(response)


def passed(response: np.ndarray) -> np.ndarray:
    """With the taper that noiseflow gives its gathers, and at the lags that it is asked for."""
    return fft.irfft(fft.rfft(response) * TAPER**2)[..., :LAGS]


def ours(down: np.ndarray, up: np.ndarray) -> np.ndarray:
    labels = {"time": STEP * np.arange(SAMPLES), "x": ("receiver", 10.0 * np.arange(RECEIVERS))}
    fields = (xr.DataArray(field, labels, ("shot", "receiver", "time")) for field in (up, down))
    options = {"band": BAND, "max_lag": LAGS * STEP, "damping": 1e-5, "reciprocal": False}
    return noiseflow.deconvolve(*fields, vp=2000.0, **options).pp.values[..., LAGS:-1]


def pylops(down: np.ndarray, up: np.ndarray, iterations: int) -> np.ndarray:
    highest = int(np.flatnonzero(TAPER)[-1]) + 1
    options = {"twosided": False, "add_negative": False, "fftengine": "scipy"}
    return MDD(down, up, STEP, 1.0, highest, iter_lim=iterations, **options)


def main() -> None:
    down, up, true = experiment()

    def error(found: np.ndarray) -> float:
        """At the best scale, as PyLops scales its FFTs otherwise."""
        found = found.astype(float)
        found *= np.vdot(found, true) / np.vdot(found, found)
        return float(np.linalg.norm(found - true) / np.linalg.norm(true.astype(float)))

    times = []
    for _ in range(3):
        started, found = time.perf_counter(), ours(down, up)
        times.append(time.perf_counter() - started)
    reached = error(found)
    show(f"noiseflow, s, at an error of {reached:.2%}", min(times))
    for iterations in (15, 18, 21, 25, 35):
        started, theirs = time.perf_counter(), pylops(down, up, iterations)
        seconds = time.perf_counter() - started
        if (left := error(passed(theirs))) < 1.05 * reached:
            break
    show(f"PyLops, s, at an error of {left:.2%} after {iterations} iterations", seconds)
    show("PyLops over noiseflow", seconds / min(times), "at least 60")
    assert left < 1.05 * reached < 0.02


if __name__ == "__main__":
    set_allocator(KEEP_MEMORY)  # as in the workers, for both
    with one_core(), threadpool_limits(1):
        main()
