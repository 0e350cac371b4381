"""Directionally constrained migration of one event or panel (Almagro Vidal 2017, ch. 4).

The correlation function of one event is the outer product of its up- and down-going fields. So the
sum over virtual sources can be taken first: the down-going field leaves along each one's own beams,
the up-going field goes back along all beams, and the two are correlated at depth.
"""

import numpy as np

from noiseflow.physics.basics import Real, Spectra, spread
from noiseflow.physics.imaging.beams import Fan
from noiseflow.physics.retrieval import mdd

WEAKEST_BEAM = 0.1  # of the dominant one's weight
WATER_LEVEL = 0.05  # of an event's strongest illumination, in the deconvolution condition


def beam_weights(incident: Spectra, frequencies: Real, fan: Fan, single: bool) -> Real:
    """(position, beam), adding up to 1 for each position, from (frequency, position) spectra.

    That is the slant stack of each virtual source (eq. 4.7), or its peak alone (4.8). It is taken
    over one beam's width, within which a curved front is plane.
    """
    apart = fan.positions[:, None] - fan.positions
    stack = 0
    for number in spread(frequencies.size, 32):
        waves = mdd.plane_waves(
            frequencies[number], fan.positions[:, None], fan.slownesses[:, None]
        )
        aligned = incident[number, :, None] * waves.conj()
        near = np.exp(-np.pi * frequencies[number] * fan.focus * apart**2 / 2, dtype=np.float32)
        stack = stack + (aligned.conj() * (near @ aligned)).real / near.sum(1, keepdims=True)
    weights = np.square(np.clip(stack, 0, None))
    weakest = (1 if single else WEAKEST_BEAM) * weights.max(1, keepdims=True)
    weights[weights < weakest] = 0
    return weights / np.maximum(weights.sum(1, keepdims=True), 1e-30)


def deconvolved(image: Real, illumination: Real) -> tuple[Real, Real]:
    """One event's image by eq. 4.20, and how far each point counts as lit, from 0 to 1."""
    level = illumination + max(WATER_LEVEL * illumination.max(), 1e-30)
    return image / level, illumination / level


def coverage(slownesses: Real, limit: float) -> float:
    """The share of the directions within 30° of the vertical from which some panel is lit.

    ``slownesses`` is (panel, dimension), and ``limit`` is that of a horizontal body wave. Over an
    area the worse of the two axes counts.
    """
    edges = np.linspace(-limit / 2, limit / 2, 10)
    return min(float(np.mean(np.histogram(axis, edges)[0] > 0)) for axis in slownesses.T)
