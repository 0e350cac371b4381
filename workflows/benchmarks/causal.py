"""The causal solver against PyLops' MDD with its causality mask, on one core.

128 receivers, 300 sources of uneven strength and direction, 512 samples, and 2 % noise. noiseflow's
time is that of the whole `deconvolve`, with its cross-validation and error estimate. PyLops gets as
many iterations as it needs to come within a tenth of that misfit.
"""

import time

import numpy as np
import xarray as xr
from common import one_core, show
from pylops.waveeqprocessing import MDD
from threadpoolctl import threadpool_limits

import noiseflow
from noiseflow.cluster.tuning import KEEP_MEMORY, set_allocator

X, TIME, SOURCES, VP = 10.0 * np.arange(128), 0.004 * np.arange(512), 300, 2000.0
FREQUENCIES, BAND = np.fft.rfftfreq(TIME.size, TIME[1]), (5.0, 45.0)


def reflected(kernel: np.ndarray, down: np.ndarray) -> np.ndarray:
    """From (source, receiver, lag) and (shot, receiver, time)."""
    response, incident = (np.fft.rfft(a, TIME.size).transpose(2, 0, 1) for a in (kernel, down))
    return X[1] * TIME[1] * np.fft.irfft((incident @ response).transpose(1, 2, 0))


def experiment() -> tuple[np.ndarray, np.ndarray]:
    """Three reflectors, under point sources of which most lie to one side."""
    rng, offsets = np.random.default_rng(0), X[:, None, None] - X[:, None]
    lates = (TIME - np.hypot(lag, offsets / 2500) for lag in (0.3, 0.5, 0.7))
    kernel = sum(0.1 * np.exp(-((t / 0.04) ** 2)) * np.cos(2 * np.pi * 25 * t) for t in lates)
    places = np.where(np.arange(SOURCES) % 3, 300, 640) + rng.normal(0, 350, SOURCES)
    rays = np.hypot(X - places[:, None], rng.uniform(500, 900, (SOURCES, 1)))[..., None]
    phase = (np.pi * rng.uniform(15, 25, (SOURCES, 1, 1)) * (TIME - rays / VP)) ** 2
    down = rng.lognormal(0, 0.5, (SOURCES, 1, 1)) * (1 - 2 * phase) * np.exp(-phase) / np.sqrt(rays)
    up = reflected(kernel, down)
    return down.astype("f4"), (up + 0.02 * up.std() * rng.standard_normal(up.shape)).astype("f4")


def ours(down: np.ndarray, up: np.ndarray) -> np.ndarray:
    labels, axes = {"time": TIME, "x": ("receiver", X)}, ("shot", "receiver", "time")
    fields = (xr.DataArray(field, labels, axes) for field in (up, down))
    found = noiseflow.deconvolve(*fields, vp=VP, band=BAND, solver="causal")
    return found.pp.sel(lag=slice(0, None)).values


def pylops(down: np.ndarray, up: np.ndarray, iterations: int) -> np.ndarray:
    highest = int(1.2 * BAND[1] * 2 * TIME.size * TIME[1])
    options = {"causality_precond": True, "fftengine": "scipy", "iter_lim": iterations}
    return MDD(down, up, TIME[1], X[1], highest, **options)[..., TIME.size - 1 :]


def main() -> None:
    down, up = experiment()

    def misfit(kernel: np.ndarray) -> float:
        """At the best scale, as PyLops scales its FFTs otherwise."""
        found = reflected(kernel.astype(float), down.astype(float))
        fit = np.vdot(found, up) / np.linalg.norm(found) / np.linalg.norm(up.astype(float))
        return float(np.sqrt(1 - fit**2))

    times = []
    for _ in range(2):  # the first also loads the modules
        started, found = time.perf_counter(), ours(down, up)
        times.append(time.perf_counter() - started)
    seconds, reached = min(times), misfit(found)
    show(f"noiseflow, s, at a misfit of {reached:.2%}", seconds)
    for iterations in (15, 20, 30, 45):
        started, found = time.perf_counter(), pylops(down, up, iterations)
        theirs, left = time.perf_counter() - started, misfit(found)
        show(f"PyLops, s, at a misfit of {left:.2%} after {iterations} iterations", theirs)
        if left < 1.1 * reached:
            break
    show("PyLops over noiseflow", theirs / seconds, "at least 15")
    assert reached < 0.05


if __name__ == "__main__":
    set_allocator(KEEP_MEMORY)  # as in the workers, for both
    with one_core(), threadpool_limits(1):
        main()
