"""The direct arrival of a transient source: where it is, and the gate that takes it out."""

import numpy as np
from scipy import fft

from noiseflow.physics.arrays import Index, Real, Spectra, ramp
from noiseflow.physics.spectra import Grid

ONSET = 0.6  # of a trace's largest envelope: the first peak above this is the direct arrival
TAIL = 0.15  # of the wavelet's peak, at which the direct arrival counts as over
NEIGHBOURS = 5  # traces whose median is a pick, so that one wild pick cannot move the gate


def envelopes(spectra: Spectra, grid: Grid) -> Real:
    """(frequency, receiver) to the (receiver, time) envelopes of the band-passed traces."""
    analytic = np.zeros((spectra.shape[1], grid.size), np.complex64)
    analytic[:, grid.bins] = spectra.T * grid.taper
    return abs(fft.ifft(analytic))


def pick(envelope: Real, neighbours: Index) -> Index:
    """Each trace's sample of the direct arrival's peak. ``neighbours`` lists the traces nearest
    each.
    """
    strong = envelope >= ONSET * envelope.max(1, keepdims=True)
    peaks = strong & (envelope >= np.roll(envelope, -1, axis=1))
    return np.median(peaks.argmax(1)[neighbours], axis=1).astype(int)


def tail(envelope: Real, picks: Index, longest: int) -> int:
    """The samples from the peak until the wavelet has died away, or until the next arrival
    rises.
    """
    aligned = np.take_along_axis(
        envelope, (picks[:, None] + np.arange(longest + 1)) % envelope.shape[1], 1
    )
    wavelet = np.median(aligned / np.maximum(aligned[:, :1], np.finfo(np.float32).tiny), axis=0)
    over = (wavelet[:-1] < TAIL) | ((wavelet[:-1] < ONSET) & (np.diff(wavelet) > 0))
    return int(over.argmax()) if over.any() else longest


def coda(spectra: Spectra, grid: Grid, edges: Real, width: float) -> Spectra:
    """What follows the (receiver,) times ``edges``: the G - G_dir of Almagro Vidal (2017), eq.
    3.4.
    """
    window = ramp(np.arange(grid.size) * grid.interval - edges[:, None], -width / 2, width / 2)
    passed = grid.taper[:, None]  # without it, the band's sharp ends would ring past the gate
    late = grid.to_spectra(grid.to_lags(spectra * passed) * window.astype(np.float32))
    late *= passed * 1.01 / (passed**2 + 0.01)
    return late
