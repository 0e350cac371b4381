"""Normalising in time and whitening (Bensen and others 2007).

Spectra are (component, frequency, trace), without the band's taper. A station's components share
one factor, which follows the length of its vector of motion. So they keep their ratios, and can be
rotated afterwards.
"""

import numpy as np
from scipy import fft

from noiseflow.physics.basics import Real, Spectra
from noiseflow.physics.compiled import compiled
from noiseflow.physics.signal.spectra import Grid, taper_norm

TINY = np.finfo(np.float32).tiny
SUB_BANDS = 20  # a spectrum is smoothed over one such part of the band
WATER_LEVEL = 1e-6  # of the smoothed spectrum's peak, near which float32 holds only rounding
# A band is loud beyond so many times the spectrum's lower quartile. Smoothed white noise stays
# under 2, and a tenth of the band at this limit holds no more power than the rest.
LOUD = 3.0
STRETCHES = 9  # into which a panel is cut, to tell a steady band from a passing one


def whitened(spectra: Spectra, grid: Grid) -> Spectra:
    """Divide by the smoothed amplitude spectrum."""
    taper = grid.taper[:, None]
    width = _smoothing(grid)
    level = _running_mean(_length(spectra) * taper, width)
    level += WATER_LEVEL * level.max(0) + TINY
    return spectra * (_running_mean(taper, width) / level)


def normalised(spectra: Spectra, grid: Grid, taper: Real, method: str) -> Spectra:
    """Keep the sign of the band-passed traces, or divide them by their running mean.

    The mean spans half the band's longest period. Both undo the panel's ``taper``, which is
    therefore applied again.

    Either would stamp a loud narrow band on all the others. So a band that is loud throughout the
    panel is turned down before, and up again after.
    """
    coarse = grid.coarsest()
    taper = taper[:: grid.size // coarse.size]
    passed = spectra * grid.taper[:, None]
    traces = _to_time(passed, coarse, taper.size)
    gain = _gain_against_loud_bands(passed, traces, grid)
    if gain is not None:
        traces = _to_time(passed * gain, coarse, taper.size)

    level = _length(traces)
    if method == "running-mean":
        level = _running_mean(level, round(0.25 / grid.band.low / coarse.interval))
    level += TINY
    traces /= level
    traces *= taper[:, None] * np.float32(coarse.interval / taper_norm(taper, coarse.interval))
    spectra = fft.rfft(traces, coarse.size, axis=1)[:, grid.bins]
    if gain is None:
        return spectra
    power = np.square(_length(spectra) * grid.taper[:, None])
    return spectra / gain * np.sqrt(power.sum(0) / ((power / gain**2).sum(0) + TINY))


def _to_time(spectra: Spectra, grid: Grid, samples: int) -> Real:
    """(component, time, trace), at no particular scale."""
    full = np.zeros((len(spectra), grid.size // 2 + 1, spectra.shape[2]), np.complex64)
    full[:, grid.bins] = spectra
    return np.asarray(fft.irfft(full, grid.size, axis=1, norm="forward")[:, :samples])


def _gain_against_loud_bands(spectra: Spectra, traces: Real, grid: Grid) -> Real | None:
    """The (frequency, trace) factors that hold steady bands to `LOUD`, or None if none exceeds it.

    A band that is loud only for a while is left as it is, since normalising is there to tame it.
    """
    width = _smoothing(grid)
    level = _running_mean(_length(spectra), width)
    flat = np.sort(level[grid.taper > 0.9][::width], axis=0)
    limit = LOUD * flat[len(flat) // 4] + WATER_LEVEL * flat[-1] + TINY
    if (level.max(0) <= limit).all():
        return None
    levels = np.array([part.mean(0) for part in np.array_split(_length(traces), STRETCHES)])
    levels /= levels.max(0) + TINY
    level *= np.sqrt(np.median(levels, axis=0) ** 2 / (np.mean(levels**2, axis=0) + TINY))
    return np.asarray(limit / np.maximum(level, limit))


def _smoothing(grid: Grid) -> int:
    """The frequencies on each side that a smoothed spectrum takes in."""
    return max(1, round((grid.band.high - grid.band.low) / SUB_BANDS / 2 * grid.period))


def _length(components: Real | Spectra) -> Real:
    """The (sample, trace) rms over the components. One that is all zero does not count."""
    sizes = abs(components)
    if len(sizes) == 1:
        return np.asarray(sizes[0])
    peak = sizes.max(1)
    scale = peak.max(0) + TINY  # as the squares of small units would not fit float32
    sizes /= scale
    present = np.maximum((peak > 0).sum(0), 1).astype(np.float32)
    return np.sqrt(np.einsum("cst,cst->st", sizes, sizes) / present) * scale


def _running_mean(values: Real, width: int) -> Real:
    """The mean of (sample, trace) values over ``width`` samples on each side, or to their end."""
    means = np.empty(values.shape, np.float32)
    _fill_running_mean(np.ascontiguousarray(values), width, means)
    return means


@compiled
def _fill_running_mean(values: Real, width: int, means: Real) -> None:
    """The sums are in double precision, so that a spike leaves nothing behind."""
    count, traces = values.shape
    sums = np.zeros(traces)
    for n in range(-width, count):
        if n + width < count:
            for trace in range(traces):
                sums[trace] += values[n + width, trace]
        if n > width:
            for trace in range(traces):
                sums[trace] -= values[n - width - 1, trace]
        if n >= 0:
            share = 1 / (min(n + width + 1, count) - max(n - width, 0))
            for trace in range(traces):
                means[n, trace] = abs(sums[trace]) * share
