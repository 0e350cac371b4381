"""How far gathers can be trusted: their error, what the illumination resolves, and what is real."""

import numpy as np
from scipy import ndimage

from noiseflow.physics.array.aperture import Aperture
from noiseflow.physics.basics import Real, Spectra
from noiseflow.physics.retrieval import mdd
from noiseflow.physics.signal.spectra import Band

LIT = 0.5  # of a plane wave's amplitude, which MDD must pass for its slowness to count as usable
SIGNIFICANT = 3.0  # the power that a reflection needs, over that of the error
FAINTEST = 0.02  # the reflection coefficient below which the gate's leakage looks the same


def half_difference(halves: Spectra, weights: Real) -> Spectra:
    """Noise as strong as the whole record's, from the results of its halves and their weights."""
    total = weights.sum(0)
    with np.errstate(invalid="ignore"):
        factor = np.where(weights.min(0) > 0, np.sqrt(weights.prod(0)) / total, np.nan)
    return (halves[0] - halves[1]) * factor.astype(np.float32)


def relative_error(power: Real, noise: Real) -> Real:
    """The rms of the noise over that of the result which holds it: 1 means nothing but noise."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.sqrt(noise / np.where(power > 0, power, np.nan))


def resolution(
    point_spread: Spectra, damping: float, frequency: float, aperture: Aperture, slownesses: Real
) -> tuple[Real, Real]:
    """The resolution matrix Γ (Γ + ε²I)⁻¹ of the first field, as seen from each virtual source.

    Returns its diagonal, and the (source, slowness) share of each plane wave that it passes.
    """
    size = len(aperture)
    inverse = mdd.damped_inverse(point_spread / mdd.largest_eigenvalue(point_spread), damping)
    matrix = np.eye(size) - damping * inverse[:size, :size]
    waves = mdd.plane_waves(frequency, aperture.positions, slownesses)
    waves *= np.sqrt(aperture.weights, dtype=np.float32)[:, None]
    return matrix.diagonal().real, (matrix @ waves / waves).real


def usable_range(passed: Real, slownesses: Real) -> tuple[Real, Real]:
    """Each source's least and greatest lit slowness: signed on a line, magnitudes over an area."""
    values = slownesses[:, 0] if slownesses.shape[1] == 1 else np.linalg.norm(slownesses, axis=1)
    lit = np.where(passed >= LIT, values, np.nan)
    return np.fmin.reduce(lit, axis=1), np.fmax.reduce(lit, axis=1)


def reflection_lag(
    power: Real, noise: Real, lags: Real, earliest: float, band: Band, vp: float, dimension: int
) -> float | None:
    """The lag of the strongest reflection that both halves of the record agree on, if any.

    ``power`` and ``noise`` are mean squares of the response at near offsets. At lag t, a flat
    reflector of coefficient r gives a peak of about 2 r bandwidth (f / vp² t)^(dimension / 2).
    What the gate leaves of the incident field dies away, and so has no peak.
    """
    width = band.high - band.low
    centre = (band.low + band.high) / 2
    samples = 1 / (width * (lags[1] - lags[0]))  # in one wavelet
    power = ndimage.gaussian_filter1d(power, samples / 2)
    noise = ndimage.gaussian_filter1d(noise, 2 * samples)
    unit = 2 * width * (centre / vp**2 / lags.clip(1 / centre)) ** (dimension / 2)
    strength = np.sqrt(2 * (power - noise).clip(0)) / unit
    peak = strength == ndimage.maximum_filter1d(strength, 2 * round(samples) + 1)
    whole = (lags > earliest) & (lags < lags[-1] - 1 / width)
    real = peak & whole & (power > SIGNIFICANT * noise) & (strength > FAINTEST)
    return float(lags[np.where(real, strength, 0).argmax()]) if real.any() else None


def repeatability(monitor: Real, base: Real) -> tuple[float, float]:
    """The factor that brings the base to the monitor's rms, and then their NRMS, from 0 to 2."""
    both = np.isfinite(monitor) & np.isfinite(base)
    monitor = monitor[both].astype(float)
    base = base[both].astype(float)
    size = max(float(np.linalg.norm(monitor)), 1e-300)
    scale = size / max(float(np.linalg.norm(base)), 1e-300)
    return scale, float(np.linalg.norm(monitor - scale * base) / size)
