"""A dispersion curve from a (frequency, velocity) image, with a reason for each gap in it."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from noiseflow.physics.basics import Index, Mask, Real, ramp

STIFFNESS = 0.02  # what a ridge pays for the square of d ln(velocity) / d ln(frequency)
SMOOTHING = 0.07  # of the frequency: the width of the Gaussian over which picks are smoothed
STEEPEST = 2.5  # that slope, in a fundamental mode
RIVAL = 0.7  # of the highest peak, which the ridge's own must reach
LARGEST_ERROR = 0.1
SHORTEST_RUN = 3  # of neighbouring frequencies
ALIASED = 1 / 16  # the error where every pair is over a cycle long: half of J₀'s phase of π/4
BROAD_BEAM = 0.03  # the error of a beam whose wave is as long as the array


class Curve(NamedTuple):
    """By frequency: the velocity, its standard error, and the reason for each NaN."""

    velocity: Real
    error: Real
    reasons: list[str]


def ridge(power: Real, frequencies: Real, velocities: Real) -> Index:
    """The path that best follows the peaks without jumping, by dynamic programming."""
    slopes = np.log(velocities[:, None] / velocities) / np.log(frequencies[1] / frequencies[0])
    cost = STIFFNESS * slopes**2
    total = np.zeros(velocities.size)
    steps = []
    for row in power / power.max(1, keepdims=True).clip(1):
        options = total - cost
        steps.append(options.argmax(1))
        total = options.max(1) + row
    path = [total.argmax()]
    for step in steps[:0:-1]:
        path.append(step[path[-1]])
    return np.array(path[::-1])


def summit(power: Real, start: int) -> float:
    """The place of the peak on whose slope ``start`` lies, between samples. NaN at an edge."""
    while True:
        first = max(start - 1, 0)
        best = first + int(power[first : start + 2].argmax())
        if power[best] <= power[start]:
            break
        start = best
    around = power[first : start + 2]
    if around.size < 3 or around.min() <= 0 or np.ptp(around) == 0:
        return np.nan
    before, peak, after = around
    return float(start + (before - after) / (2 * (before - 2 * peak + after)))


def pick(
    images: Real, frequencies: Real, velocities: Real, wavelengths: tuple[float, float]
) -> Curve:
    """The fundamental mode, as the strongest ridge.

    ``images`` holds that of the whole array, and then those without each group of receivers. The
    error is their jackknife's, with what smoothing took from the peak. Both axes are evenly spaced
    in their logarithms.
    """
    power = images[0]
    step = np.log(velocities[1] / velocities[0])
    shortest, longest = wavelengths
    path = ridge(power, frequencies, velocities)
    peaks = np.array([[*map(summit, image, path)] for image in images])
    height = power[np.arange(path.size), np.rint(np.nan_to_num(peaks[0])).astype(int)]

    apart = np.log(frequencies[:, None] / frequencies)
    near = np.where(abs(apart) < 2.5 * SMOOTHING, np.exp(-0.5 * (apart / SMOOTHING) ** 2), 0)
    # A peak at another velocity than its neighbour's is another wave, and the two are not mixed.
    alike = step * abs(peaks[0, :, None] - peaks[0]) <= STEEPEST * abs(apart) + LARGEST_ERROR / 2
    neighbours = np.where(alike, near, 0)
    strong = neighbours @ height / near.sum(1) > 1
    places = np.array([_smoothed(row, apart, neighbours * height) for row in peaks])
    velocity = velocities[0] * np.exp(step * places[0])
    jackknife = (len(images) - 2) * places[1:].var(0)
    error = step * np.sqrt(jackknife + (peaks[0] - places[0]) ** 2 + 0.25)

    short = velocity < shortest * frequencies
    faults = {
        "no wave stands above the noise": ~strong & (power.max(1) <= 1),
        "the peak lies at the end of the scanned velocities": np.isnan(velocity),
        "the wave is too long for the array": velocity > longest * frequencies,
        "the wave is too short for the spacing": short | _past(short & strong),
        "no one peak prevails": ~strong | (height < RIVAL * power.max(1)),
        "the peak depends on single receivers": ~(error < LARGEST_ERROR),
    }
    sound = ~np.any([*faults.values()], axis=0)
    faults["too few neighbouring frequencies agree"] = ~_in_runs(sound)
    reasons = np.select([*faults.values()], [*faults], "")
    velocity = np.where(reasons == "", velocity, np.nan)
    return Curve(velocity, velocity * error, reasons.tolist())


def with_array_errors(curve: Curve, frequencies: Real, apart: Real, beam: bool) -> Curve:
    """Add what a jackknife cannot see, for an area whose receivers lie so far ``apart``.

    Uneven noise shifts the phase of all pairs that are longer than the wave, and a broad beam is
    drawn toward the middle by the waves from other sides.
    """
    wavelengths = curve.velocity / frequencies
    spacing = np.median(np.where(apart > 0, apart, np.inf).min(1))
    aliased = ALIASED * (1 - ramp(wavelengths / spacing, 0.5, 1.75))
    broad = BROAD_BEAM * wavelengths / apart.max() if beam else 0
    return curve._replace(error=np.hypot(curve.error, curve.velocity * np.hypot(aliased, broad)))


def joined(first: Curve, second: Curve) -> Curve:
    """Each where only it has a pick, and their weighted mean where both have.

    They come from one record, so the error of a mean is no less than the better one's. It grows
    with their difference. Beyond the first's end, the second must continue it without a jump.
    """
    velocities = np.array([first.velocity, second.velocity])
    errors = np.array([first.error, second.error])
    both = np.isfinite(velocities).all(0)
    difference = np.where(both, first.velocity - second.velocity, 0)
    at_odds = abs(difference) > 3 * np.hypot(*errors)
    runs, count = ndimage.label(np.isfinite(second.velocity))
    for run in (runs == number for number in range(1, count + 1)):
        if at_odds[run].sum() > both[run].sum() / 2:
            errors[1, run & ~both] = np.nan

    weights = np.nan_to_num(errors**-2)
    picked = weights.any(0)
    total = np.where(picked, weights.sum(0), np.nan)
    velocity = (weights * np.nan_to_num(velocities)).sum(0) / total
    error = np.hypot(np.fmin(*errors), difference / 2)
    return Curve(velocity, error, np.where(picked, "", first.reasons).tolist())


def _smoothed(values: Real, apart: Real, weights: Real) -> Real:
    """By a straight line through each value's neighbours, so that a steep curve keeps its slope."""
    known = np.nan_to_num(values)
    weights = np.where(np.isfinite(values), weights, 0)
    weights = weights / weights.sum(1, keepdims=True).clip(1e-30)
    centre = (weights * apart).sum(1)
    lever = weights * (apart - centre[:, None])
    slope = lever @ known / ((lever * apart).sum(1) + 1e-7)
    return np.where(np.isfinite(values), weights @ known - slope * centre, np.nan)


def _in_runs(flags: Mask) -> Mask:
    return ndimage.binary_opening(flags, np.ones(SHORTEST_RUN))


def _past(aliased: Mask) -> Mask:
    """Once the waves are too short, a peak at a higher frequency is an alias or a higher mode."""
    return np.maximum.accumulate(_in_runs(aliased))
