"""Filters and normalisations of panels' spectra, which are (frequency, panel, receiver)."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage, special

from noiseflow.physics.array.geometry import distances
from noiseflow.physics.basics import Real, Spectra, ramp
from noiseflow.physics.signal.spectra import Grid, taper_norm

TINY = np.finfo(np.float32).tiny


def notch_filter(frequencies: Real, notches: Sequence[float], width: float) -> Real:
    """Zero over ``width`` around each notch, and back to one within another half width."""
    passed = np.ones(frequencies.size, np.float32)
    for notch in notches:
        passed *= ramp(abs(frequencies - notch), width / 2, width)
    return passed


def normalise(spectra: Spectra, grid: Grid, taper: Real, method: str) -> Spectra:
    """One-bit or running-mean normalisation of the band-passed traces (Bensen and others 2007).

    The running mean spans half the band's longest period. Both undo the panel's ``taper``, which
    is therefore applied again.
    """
    traces = grid.to_lags(spectra * grid.taper[:, None, None])[..., : taper.size]
    if method == "one-bit":
        traces = np.sign(traces)
    else:
        window = 2 * round(0.25 / grid.band.low / grid.interval) + 1
        traces /= np.maximum(ndimage.uniform_filter1d(abs(traces), window), TINY)
    return grid.to_spectra(traces * (taper / taper_norm(taper, grid.interval)))


def whiten_smoothly(spectra: Spectra, grid: Grid) -> Spectra:
    """Divide each trace by its amplitude spectrum, averaged over a twentieth of the band."""
    window = 2 * max(1, round((grid.band.high - grid.band.low) / 40 * grid.period)) + 1
    level = ndimage.uniform_filter1d(abs(spectra), window, axis=0)
    return spectra / np.maximum(level, 1e-6 * level.max(0) + TINY)


class VelocityFilter:
    """An f-k filter for receivers at any (receiver, 1 or 2) positions.

    It is the least-squares estimate of the waves in the pass range, among waves of all wavenumbers
    that the array samples. On an even line that is the usual fan filter with a smooth edge. Slow
    waves that the array aliases into the pass range cannot be removed.
    """

    def __init__(self, positions: Real, slowest: float | None, fastest: float | None) -> None:
        self.apart = distances(positions, positions)
        self.dimension = positions.shape[1]
        self.slowest = slowest
        self.fastest = fastest
        spacing = np.median(np.where(self.apart > 0, self.apart, np.inf).min(1))
        self.nyquist = np.pi / spacing
        everything = self._covariance(self.nyquist)
        everything += 0.01 * everything[0, 0] * np.eye(len(positions))
        self.inverse = 1.01 * np.linalg.inv(everything)

    def _covariance(self, wavenumber: float) -> Real:
        """The receivers' covariance in a field whose spectrum is flat up to this wavenumber."""
        phase = np.maximum(wavenumber * self.apart, 1e-9)
        if self.dimension == 1:
            return wavenumber * np.sin(phase) / phase
        return wavenumber**2 * 2 * special.j1(phase) / phase

    def _faster_than(self, velocity: float | None, frequency: float) -> Real:
        wavenumber = 2 * np.pi * frequency / velocity if velocity else np.inf
        if wavenumber >= self.nyquist:
            return np.eye(len(self.apart))
        smoothing = np.exp(-0.5 * (0.08 * wavenumber * self.apart) ** 2)
        return (self._covariance(wavenumber) * smoothing) @ self.inverse

    def matrix(self, frequency: float) -> Real:
        """The (receiver, receiver) matrix that filters the array's spectra at one frequency."""
        passed = self._faster_than(self.slowest, frequency)
        if self.fastest:
            passed = passed - self._faster_than(self.fastest, frequency)
        return passed.astype(np.float32)
