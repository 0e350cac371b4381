"""Kirchhoff migration and Marchenko focusing against PyLops, in memory and on one core.

Both sides get the same traveltimes and direct arrivals, and compilation is not timed. The gathers
are those of 101 shots into 101 receivers over three flat interfaces.
"""

import time
import warnings
from collections.abc import Callable

import numpy as np
from common import one_core, show
from pylops.waveeqprocessing import Kirchhoff, Marchenko
from scipy.special import hankel2
from threadpoolctl import threadpool_limits

from noiseflow.cluster.tuning import KEEP_MEMORY, set_allocator
from noiseflow.physics.imaging import kirchhoff, marchenko
from noiseflow.physics.signal.spectra import Band, Grid
from noiseflow.synthetic.layers import Layers

X, Z, LAGS, VP = 20.0 * np.arange(101), 5.0 * np.arange(1, 241), 0.008 * np.arange(300), 2000.0
BAND, LEVEL = Band.around(5, 25, 125), 700.0
LAYERS = Layers((0, 250, 480, 900), (VP,) * 4, (1000, 2500, 1200, 2200))
APART = abs(np.subtract.outer(*[np.arange(X.size)] * 2))
SHOTS = LAYERS.reflection_response(X, LAGS, 0, tuple(vars(BAND).values()))[APART].astype("f4")


def timed(work: Callable[..., np.ndarray], *arguments: object) -> tuple[float, np.ndarray]:
    started, result = time.perf_counter(), work(*arguments)
    return time.perf_counter() - started, result


def match(first: np.ndarray, second: np.ndarray) -> float:
    return float(np.corrcoef(first.ravel(), second.ravel())[0, 1])


def migration() -> None:
    times = np.hypot((X[:, None] - X)[..., None], Z).reshape(X.size, -1).astype("f4") / VP
    grid, rows = Grid.holding(LAGS[-1], LAGS[1], BAND), np.arange(X.size)

    def ours() -> np.ndarray:
        image = np.zeros((1, times.shape[1]), "f4")
        tables = np.stack([times, 1 + 0 * times, 0 * times], 1)
        kirchhoff.migrate(grid.to_spectra(SHOTS), grid, 0, tables, rows, rows, 0 * APART, image)
        return image

    ends, tables = np.array([X, 0 * X]), (times.T.copy(), times.T.copy())
    options = {"mode": "byot", "trav": tables, "engine": "numba", "dtype": "float32"}
    peer = Kirchhoff(Z, X, LAGS, ends, ends, VP, np.ones(1, "f4"), 0, **options)
    (seconds, found), (theirs, expected) = (
        min((timed(work) for _ in range(3)), key=lambda run: run[0])
        for work in (ours, lambda: peer.H @ SHOTS.ravel())
    )
    show(f"Kirchhoff, s, with a match of {match(found, expected):.3f}", seconds)
    show("PyLops over noiseflow", theirs / seconds, "at least 2")
    assert match(found, expected) > 0.99


def focusing() -> None:
    """At 101 focal points. PyLops takes the fewest iterations that give the same up-going field."""
    distance = np.hypot(X[:, None] - X, LEVEL)
    grid = Grid.holding(LAGS[-1] + 2 * distance.max() / VP, LAGS[1], BAND)
    k = 2 * np.pi * grid.frequencies[:, None, None] / VP
    direct = (-0.5j * k * LEVEL / distance * hankel2(1, k * distance)).astype("c8")

    def ours() -> np.ndarray:
        response = grid.to_spectra(SHOTS) * np.float32(X[1])
        up = marchenko.focus(response, direct, distance / VP, grid.coarsest()).g_up
        return grid.to_lags(up)[..., : LAGS.size]

    arrivals = grid.to_lags(direct * marchenko.wavelet(grid)[:, None, None])[..., : LAGS.size]
    options = {"nfmax": int(2 * LAGS[-1] * BAND.top) + 2, "toff": marchenko.half_pulse(grid)}

    def pylops(iterations: int) -> np.ndarray:
        peer = Marchenko(SHOTS, dt=LAGS[1], dr=X[1], nsmooth=5, dtype="float32", **options)
        *_, up, _ = peer.apply_multiplepoints(
            distance / VP, arrivals.swapaxes(0, 1), greens=True, iter_lim=iterations
        )
        return up.swapaxes(0, 1)[..., LAGS.size - 1 :]

    seconds, found = timed(ours)
    show("Marchenko, s", seconds)
    for iterations in (2, 3, 5, 8, 12):
        theirs, expected = timed(pylops, iterations)
        show(f"PyLops, s, at a match of {match(found, expected):.4f} in {iterations} steps", theirs)
        if match(found, expected) > 0.995:
            break
    show("PyLops over noiseflow", theirs / seconds, "at least 10")
    assert match(found, expected) > 0.99


warnings.filterwarnings("ignore", module="pylops")
set_allocator(KEEP_MEMORY)  # as in the workers, for both
with one_core(), threadpool_limits(1):
    migration()
    focusing()
