"""Body waves from mixed panels, for records in which the surface waves hardly ever pause.

Sources at the surface send Rayleigh waves, and also P and S waves that graze the array, which no
slowness filter tells from those that come from below. But they are loud, and they fill only a few
of the array's modes. So each panel counts most at the frequencies where it has few slow waves, and
the loud modes of the stack are turned down.

Positions are (receiver, 1) along a line and (receiver, 2) over an area.
"""

import numpy as np
from scipy import linalg, ndimage, special

from noiseflow.physics.array.geometry import distances
from noiseflow.physics.basics import Real, Spectra, adjoint
from noiseflow.physics.signal.spectra import Grid

PLENTIFUL = 0.25  # the share of body-wave panels from which a record can spare its mixed ones
ENOUGH = 200  # and the number from which it can, whatever their share
SMOOTHING = 1 / 12  # of the band: wider than the ripple of any reflection that the gate keeps


def needs_mixed_panels(body: int, diagnosed: int) -> bool:
    """Whether a record has too few body-wave panels to be stacked from those alone."""
    return body < min(PLENTIFUL * diagnosed, ENOUGH)


def fast_filter(frequency: float, positions: Real, body_slowness: float) -> Real:
    """The (receiver, receiver) matrix that keeps the waves within ``body_slowness``.

    It gives the least-squares estimate of a field that comes evenly from all slownesses within that
    limit, so the receivers may lie anywhere.
    """
    phase = 2 * np.pi * frequency * body_slowness * distances(positions, positions)
    phase = phase.clip(1e-9)
    coherency = (np.sin(phase) if positions.shape[1] == 1 else 2 * special.j1(phase)) / phase
    noise = 0.1 * np.eye(len(positions))
    return np.asarray(linalg.solve(coherency + noise, coherency, assume_a="pos"), np.float32)


def slow_and_fast_power(spectra: Spectra, passing: Real) -> tuple[Real, Real]:
    """Split the power of (..., receiver) spectra at one frequency, by its `fast_filter`."""
    fast = spectra @ passing
    return np.square(abs(spectra - fast)).sum(-1), np.square(abs(fast)).sum(-1)


def quiet_factors(slow: Real, fast: Real, grid: Grid) -> Real:
    """(frequency, panel) weights for the whole array, from (frequency, panel, component) powers.

    A weight is the inverse of the power. The slow waves' power is taken bin by bin, to use every
    moment at which they fade. That of the fast waves is smoothed over frequency, because its
    ripple is the reflections. The weights leave each panel's power in the band as it was.
    """
    width = SMOOTHING * (grid.band.high - grid.band.low) * grid.period
    smoothed = ndimage.gaussian_filter1d(fast.astype(float), width, axis=0)
    inverse = 1 / _geometric_mean(slow + smoothed)
    power = _geometric_mean(slow + fast) * grid.taper[:, None] ** 2
    return inverse * power.sum(0) / (inverse * power).sum(0)


def _geometric_mean(powers: Real) -> Real:
    """Over the components, so that it does not depend on their gains. A silent panel gives 1."""
    return np.exp(np.log(np.where(powers > 0, powers, 1), dtype=float).mean(-1))


def loud_modes_turned_down(halves: Spectra, components: int) -> Spectra:
    """One frequency of a stack, as (half, channel, channel), with each component in turn.

    An eigenvalue above the mean becomes the geometric mean of itself and that mean, which halves
    its excess in decibels. Cutting it to the mean would also erase the reflections that its mode
    carries. Both halves pass through the filter of their sum, so that they still add up.
    """
    total = halves.sum(0)
    powers = total.diagonal().real.reshape(components, -1).mean(1)
    if not (powers > 0).all():
        return halves
    sizes = np.repeat(np.sqrt(powers), len(total) // components)
    # At these sizes the mean eigenvalue is 1, whatever the components' units.
    values, modes = linalg.eigh(total / np.outer(sizes, sizes), subset_by_value=(1, np.inf))
    removed = (modes * (1 - values**-0.25)) @ adjoint(modes)
    operator = np.eye(len(total), dtype=total.dtype) - removed * np.outer(sizes, 1 / sizes)
    return np.asarray(operator @ halves @ adjoint(operator))
