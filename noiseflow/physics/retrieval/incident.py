"""An event's incident field, as the array itself measures it.

A distant earthquake lasts longer than the reflections below the array take, so no time gate can
isolate its direct wave. But that wave is the same at every station, apart from its delay and its
size, while the reflections differ. So the mean of the aligned traces stands for it. Whatever all
stations share goes into that mean, a reflector that is flat under the whole array too.
"""

from dataclasses import dataclass

import numpy as np

from noiseflow.physics.basics import Real, Spectra, spread
from noiseflow.physics.signal.spectra import Grid

FEWEST = 4  # stations, whose mean can stand for the incident field
ROUNDS = 4  # of aligning the traces and taking their mean
FINER = 16  # lags that are tried within the shortest period
REVERSED = 1.25  # how much better a trace must fit upside down, to be taken so
REFERENCES = 5  # traces that are tried as the first reference
MOST_LIKENESS = 0.95  # beyond it, a better fit earns no more weight
NEIGHBOURS = 7  # through whose delays a local plane wave is fitted


@dataclass(frozen=True, eq=False)
class Incident:
    """Each station's ``delay`` in s, and its ``likeness`` to the ``wavelet``: their correlation
    coefficient, which is negative for a trace that is upside down. The wavelet has a norm of 1.
    """

    wavelet: Spectra
    delay: Real
    likeness: Real


def delays(grid: Grid, seconds: Real) -> Spectra:
    """The (frequency, ...) factors that make traces so much later."""
    phase = -2 * np.pi * np.multiply.outer(grid.frequencies, seconds)
    return np.exp(1j * phase).astype(np.complex64)


def norms(spectra: Spectra, grid: Grid) -> Real:
    """The norm of each (frequency, ...) trace within the band."""
    return np.sqrt(np.einsum("f,f...->...", grid.taper**2, abs(spectra).astype(float) ** 2))


def estimate(spectra: Spectra, grid: Grid, predicted: Real | None, reach: float) -> Incident:
    """Align (frequency, station) traces on their own mean, in a few rounds.

    Delays are looked for within ``reach`` s of the ``predicted`` ones. Without a prediction, the
    traces are first aligned on one of them. Each counts in the mean by how well it fits.
    """
    traces: Spectra = (spectra / norms(spectra, grid)).astype(np.complex64)
    if predicted is None:
        predicted = _against_one_trace(traces, grid)
    traces = traces * delays(grid, -predicted)
    residual: Real = np.zeros(predicted.size)
    likeness: Real = np.ones(predicted.size)
    for _ in range(ROUNDS):
        wavelet = (traces * delays(grid, -residual)) @ (likeness * abs(likeness))
        wavelet = (wavelet / norms(wavelet, grid)).astype(np.complex64)
        residual, likeness = _best_lags(traces, wavelet, grid, reach)
    return Incident(wavelet, predicted + residual, likeness)


def _against_one_trace(traces: Spectra, grid: Grid) -> Real:
    """Delays after the trace that the others resemble most, of a few that are tried."""
    trials = [
        _best_lags(traces, traces[:, column], grid, grid.period / 3)
        for column in spread(traces.shape[1], REFERENCES)
    ]
    return max(trials, key=lambda trial: float(np.median(abs(trial[1]))))[0]


def _best_lags(traces: Spectra, wavelet: Spectra, grid: Grid, reach: float) -> tuple[Real, Real]:
    """The lag at which each trace is most like the wavelet, and their correlation there."""
    size = int(FINER * grid.band.high * grid.period)
    fine = Grid.holding(grid.period, grid.period / (1 << size.bit_length()), grid.band)
    within = abs(fine.lags) <= reach
    cross = traces * (wavelet.conj() * grid.taper**2)[:, None]
    correlations = fine.to_lags(cross)[:, within] * grid.period / 2
    upside_down = -correlations.min(1) > REVERSED * correlations.max(1)
    best = np.where(upside_down, correlations.argmin(1), correlations.argmax(1))
    return fine.lags[within][best], correlations[np.arange(best.size), best]


def amplitudes(spectra: Spectra, wavelet: Spectra, delay: Real, grid: Grid) -> Real:
    """How much of the delayed wavelet each (frequency, station) trace holds, by least squares."""
    return ((wavelet.conj() * grid.taper**2) @ (spectra * delays(grid, -delay))).real


def weight(likeness: Real) -> Real:
    """The inverse of the power that the wavelet leaves unexplained, in a trace of norm 1."""
    return 1 / (1 - np.minimum(likeness**2, MOST_LIKENESS**2))


def local_slowness(points: Real, delay: Real) -> Real:
    """The size of the delays' slope at each of (station, dimension) points."""
    from scipy.spatial import KDTree

    near = KDTree(points).query(points, [*range(1, min(NEIGHBOURS, len(points)) + 1)])[1]
    offsets = points[near] - points[near].mean(1, keepdims=True)
    slopes = np.linalg.pinv(offsets, rcond=0.2) @ delay[near][..., None]
    return np.linalg.norm(slopes[..., 0], axis=1)
