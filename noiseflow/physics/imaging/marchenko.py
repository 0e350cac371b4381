"""Focusing and Green's functions from the reflection response (van der Neut and others 2013).

Fields are (frequency, focal point, surface position). Like R, they are weighted on both sides by
the root of each position's length of line, so that an integral is a matrix product.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from noiseflow.physics.basics import Real, Spectra, adjoint, ramp, spread
from noiseflow.physics.retrieval import mdd
from noiseflow.physics.signal.spectra import Grid

ITERATIONS = 5
SCALES = np.geomspace(0.1, 1.5, 24)  # to try, as the largest singular value that R would have
STEEP = 1.1  # of the vertical time: on flatter paths the line is too short to cancel multiples
CLEAR = 0.01  # the least share of the up-going field that the right scale must remove


def wavelet(grid: Grid) -> Real:
    """A spectrum without corners, so that its pulse is short."""
    band = grid.band
    return np.sin(np.pi * (grid.frequencies - band.bottom) / (band.top - band.bottom), dtype="f4")


def half_pulse(grid: Grid) -> float:
    """Half the length of the `wavelet`, in s."""
    return 1.5 / (grid.band.top - grid.band.bottom)


@dataclass(frozen=True, eq=False)
class Focused:
    """All but ``direct`` carry the `wavelet`, and the overburden's transmission loss once more."""

    direct: Spectra  # W, whose conjugate is the first event of f⁺
    f_down: Spectra
    f_up: Spectra
    g_down: Spectra
    g_up: Spectra


def focus(
    response: Spectra, direct: Spectra, times: Real, grid: Grid, iterations: int = ITERATIONS
) -> Focused:
    """Iterate eq. 8 and 9, and apply eq. 3 and 4.

    ``response`` is (frequency, source, receiver), and ``times`` are those of ``direct``. The grid's
    period must hold the response and twice the longest time.
    """
    width = half_pulse(grid)
    bins = grid.bins
    late = abs(grid.lags).astype("f4")[:, None, None] - (times - width).astype("f4")
    window = 1 - ramp(late, -width / 2, width / 2)
    padded = np.zeros((grid.size // 2 + 1, *times.shape), np.complex64)

    def early(spectra: Spectra) -> Spectra:
        """Keep what lies between the direct arrival and its reverse in time."""
        padded[bins] = spectra
        traces = fft.irfft(padded, grid.size, axis=0)
        traces *= window
        return fft.rfft(traces, axis=0)[bins]

    first = direct.conj() * wavelet(grid)[:, None, None]
    f_down = first
    for _ in range(iterations):
        f_up = early(f_down @ response)
        returned = f_up.conj() @ response
        f_down = first + early(returned).conj()
    reflected = f_down @ response
    f_up = early(reflected)
    return Focused(direct, f_down, f_up, g_down=f_down.conj() - returned, g_up=reflected - f_up)


def find_scale(response: Spectra, direct: Spectra, times: Real, grid: Grid) -> float | None:
    """The factor on R that leaves the sparsest up-going field, if one clearly does.

    A wrong factor leaves internal multiples in that field. No true response gives back more energy
    than it receives, which bounds the search.
    """
    trials = response[spread(len(response), 24)]
    largest = np.sqrt(max(mdd.largest_eigenvalue(matrix @ adjoint(matrix)) for matrix in trials))
    steep = times <= STEEP * times.min(1, keepdims=True)
    scales = SCALES / largest
    sizes = []
    for scale in scales.tolist():
        up = focus(response * scale, direct, times, grid).g_up
        sizes.append((abs(grid.to_lags(up)).sum(2) * steep).sum(1) / scale)
    cost = np.log(np.array(sizes) / sizes[0]).mean(1)
    finer = ndimage.zoom(cost, 10, mode="nearest")
    best = int(finer.argmin())
    if finer[best] > -CLEAR or best == finer.size - 1:
        return None
    return float(np.geomspace(scales[0], scales[-1], finer.size)[best])
