"""How far the images of one reflector from different offsets disagree.

If the velocity above a reflector at depth z is γ times the true one, the traces of offset h put it
at √(z² + (γ² - 1) h² / 4) (Al-Yahya 1989). Stacking along those curves measures γ.
"""

from dataclasses import dataclass

import numpy as np
import scipy
from scipy import ndimage

from noiseflow.physics.array.geometry import nodes
from noiseflow.physics.basics import Index, Real, Spectra, ramp

RATIOS = np.geomspace(0.72, 1.36, 49)  # the values of γ that are tried
WIDEST = (1.3, 1.9)  # offsets over depth, between which a trace fades out: rays of 33° to 44°
MARGIN = (0.4, 0.9)  # Fresnel radii from the array's edge, between which a trace fades in
FEWEST_CLASSES = 3.5  # of offset, that a measurement needs
COHERENT = 0.6  # the least semblance of a pick
AUDIBLE = 0.03  # its least power, of that of the usual strongest one in a column
FINER = 4  # how much the gathers are oversampled in depth, so that the nearest sample will do


@dataclass(frozen=True, eq=False)
class Picks:
    """Points on reflectors. Depths count from the gathers' datum."""

    places: Real  # (pick, dimension)
    depths: Real
    slopes: Real  # (pick, dimension): the reflector's change of depth with position
    ratios: Real  # γ
    offsets: Real  # the offset at which γ is best determined
    weights: Real  # from 0 to 1

    def __len__(self) -> int:
        return self.depths.size

    @property
    def sag(self) -> Real:
        """How much deeper each pick's ``offsets`` put the reflector than zero offset does."""
        return _depths(self.depths, self.offsets, self.ratios) - self.depths

    @property
    def misfit(self) -> float:
        """The usual size of γ - 1. A median, because multiples never lie flat."""
        misfits = abs(self.ratios - 1)
        return float(np.quantile(misfits, 0.5, weights=self.weights**2, method="inverted_cdf"))


def _depths(depth: Real, offset: Real, ratio: Real | float) -> Real:
    return np.sqrt((depth**2 + (ratio**2 - 1) * offset**2 / 4).clip(0))


def pick(
    gathers: Real, offsets: Real, axes: tuple[Real, ...], depths: Real, wavelength: float
) -> Picks:
    """In (class, column, depth) images of these ``offsets``, on evenly spaced axes and depths."""
    shape = [axis.size for axis in axes]
    columns = nodes(axes)
    step = float(depths[1] - depths[0])
    padded = np.pad(gathers, [(0, 0), (0, 0), (0, depths.size)])
    traces = scipy.signal.hilbert(scipy.signal.resample(padded, FINER * padded.shape[-1], axis=-1))
    traces = traces.astype(np.complex64)
    mute = _mute(columns, offsets, depths, wavelength)

    def flattened(ratio: float) -> Spectra:
        samples = np.rint((_depths(depths, offsets[:, None], ratio) - depths[0]) * FINER / step)
        samples = samples.astype(int).clip(0, traces.shape[-1] - 1)
        return mute * np.take_along_axis(traces, samples[:, None], -1)

    def smoothed(values: Real) -> Real:
        """Over neighbouring columns. Powers are broad in depth, so a dip does no harm."""
        widths = [wavelength / 4 / (axis[1] - axis[0]) for axis in axes]
        grid = ndimage.gaussian_filter(values.reshape(*shape, -1), [*widths, 0], mode="nearest")
        return np.asarray(grid.reshape(values.shape))

    power = np.array([smoothed(abs(flattened(ratio).sum(0)) ** 2) for ratio in RATIOS])
    best = power.argmax(0)
    strength = power.max(0)
    reach = 2 * round(wavelength / 4 / step) + 1
    peaks = strength == ndimage.maximum_filter1d(strength, reach, axis=-1)
    peaks &= (best > 0) & (best < RATIOS.size - 1) & (mute.sum(0) >= FEWEST_CLASSES)
    peaks[:, [0, -1]] = False  # what only grows toward an end has no peak
    loudness = strength * depths ** len(axes)  # without the spreading
    usual = np.median(loudness.max(1, where=peaks, initial=0)[peaks.any(1)]) if peaks.any() else 1
    column, level = np.nonzero(peaks & (loudness > AUDIBLE * usual))

    ratios = _summits(power[:, column, level], best[column, level])
    samples = (_depths(depths[level], offsets[:, None], ratios) - depths[0]) * FINER / step
    samples = np.rint(samples).astype(int).clip(0, traces.shape[-1] - 1)
    values = mute[:, column, level] * traces[np.arange(offsets.size)[:, None], column, samples]
    sizes = abs(values).astype(float) + 1e-300
    semblance = (abs(values.sum(0)) / sizes.sum(0)) ** 2
    # The scatter of the squared offsets is the lever with which γ is measured.
    squares = offsets**2 @ sizes / sizes.sum(0)
    lever = np.sqrt(((offsets[:, None] ** 2 - squares) ** 2 * sizes).sum(0) / sizes.sum(0))
    kept = semblance > COHERENT
    slopes = _slopes((mute * traces[..., ::FINER][..., : depths.size]).sum(0), axes, step)
    weights = ramp(semblance, COHERENT, 1) * np.sqrt(loudness[column, level] / usual).clip(max=1)
    return Picks(
        places=columns[column[kept]],
        depths=depths[level[kept]],
        slopes=slopes[column[kept], level[kept]],
        ratios=ratios[kept],
        offsets=np.sqrt(3 * lever[kept]),
        weights=weights[kept],
    )


def _mute(columns: Real, offsets: Real, depths: Real, wavelength: float) -> Real:
    """(class, column, depth). An offset counts where its rays are steep and end well inside.

    An array's edge within a ray's Fresnel zone bends the image as a wrong velocity would.
    """
    room = np.minimum(columns - columns.min(0), columns.max(0) - columns).min(1)
    fresnel = np.sqrt(wavelength * depths / 2)
    inside = ramp((room - offsets[:, None] / 2)[..., None] / fresnel, *MARGIN)
    steep = 1 - ramp(offsets[:, None] / depths, *WIDEST)
    return np.asarray(inside * steep[:, None], np.float32)


def _summits(power: Real, best: Index) -> Real:
    """The γ of each (ratio, pick) peak, between the samples."""
    picks = np.arange(best.size)
    before, peak, after = (power[best + shift, picks].astype(float) for shift in (-1, 0, 1))
    fraction = (before - after) / (2 * (before - 2 * peak + after)).clip(max=-1e-300)
    return np.interp(best + fraction, np.arange(RATIOS.size), RATIOS)


def _slopes(image: Spectra, axes: tuple[Real, ...], step: float) -> Real:
    """(column, depth, dimension), from how the phase of an analytic image turns along each axis."""
    grid = image.astype(complex).reshape(*map(len, axes), -1)

    def wavenumber(axis: int, spacing: float) -> Real:
        turns = np.roll(grid, -1, axis) * grid.conj()
        return np.angle(ndimage.gaussian_filter(turns, 1.5)) / spacing

    vertical = wavenumber(-1, step).clip(1e-9)
    slopes = [-wavenumber(n, axis[1] - axis[0]) / vertical for n, axis in enumerate(axes)]
    return np.stack(slopes, -1).reshape(*image.shape, -1).clip(-1, 1)
