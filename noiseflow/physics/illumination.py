"""Illumination diagnosis (Almagro Vidal 2017, ch. 2): which waves cross the array in a panel.

Positions and slownesses are (count, 1) along a line and (count, 2) over an area. A slowness
points where the wave is going.
"""

from dataclasses import dataclass

import numpy as np

from noiseflow.physics.arrays import Index, Mask, Real, Spectra, spread

STEPS = {1: 150, 2: 30}  # slownesses scanned from zero to the largest, by dimension
VIRTUAL_SOURCES = 8
SMALLEST_PATCH = 12


def slowness_axis(largest: float, dimension: int) -> Real:
    return np.linspace(-largest, largest, 2 * STEPS[dimension] + 1)


def slowness_grid(largest: float, dimension: int) -> Real:
    """The slownesses to scan: an interval on a line, a disc over an area."""
    axes = np.meshgrid(*[slowness_axis(largest, dimension)] * dimension, indexing="ij")
    grid = np.stack(axes, -1).reshape(-1, dimension)
    return np.asarray(grid[np.linalg.norm(grid, axis=1) <= largest * (1 + 1e-9)])


@dataclass(frozen=True)
class Patch:
    """Receivers that are stacked together, and the places among them of the virtual sources."""

    members: Index
    sources: Index


def patches(positions: Real, largest_slowness: float, frequency: float) -> list[Patch]:
    """Divide the array into parts so short that no peak falls between two scanned slownesses.

    That also keeps a curved front nearly plane, and bounds the cost on a large array.
    """
    aperture = 1.5 * STEPS[positions.shape[1]] / (largest_slowness * frequency)

    def halve(members: Index) -> list[Index]:
        extent = np.ptp(positions[members], axis=0)
        members = members[np.argsort(positions[members, extent.argmax()], kind="stable")]
        if extent.max() <= aperture or members.size < 2 * SMALLEST_PATCH:
            return [members]
        return [part for half in np.array_split(members, 2) for part in halve(half)]

    parts = halve(np.arange(len(positions)))
    parts = [parts[index] for index in spread(len(parts), VIRTUAL_SOURCES)]
    return [Patch(part, spread(part.size, VIRTUAL_SOURCES // len(parts))) for part in parts]


def slant_stack(
    spectra: Spectra, frequencies: Real, positions: Real, sources: Index, slownesses: Real
) -> Real:
    """The virtual-source function along each slowness at zero intercept (eq. 2.3).

    (frequency, panel, receiver) spectra give (panel, source, slowness). No correlation is formed:
    with the beam B(p) = Σ P(x) exp(iω p·x), the stack at x₀ is Σ Re[B(p) P*(x₀) exp(-iω p·x₀)].
    """
    delays = (2 * np.pi * (positions - positions.mean(0)) @ slownesses.T).astype(np.float32)
    stack = np.empty((len(slownesses), spectra.shape[1], sources.size), np.float32)
    at_sources = spectra[:, :, sources].conj().transpose(2, 0, 1)
    for first in range(0, len(slownesses), 32):  # a few at a time, to stay in the cache
        part = slice(first, first + 32)
        phase = frequencies.astype(np.float32)[:, None, None] * delays[:, part]
        steering = np.empty(phase.shape, np.complex64)
        steering.real, steering.imag = np.cos(phase), np.sin(phase)
        beam = spectra @ steering
        for number, source in enumerate(sources):
            product = beam * at_sources[number][:, :, None]
            # Re(a b*) is the dot product of a and b taken as pairs of real numbers.
            pairs = np.einsum(
                "fkp,fp->pk", product.view(np.float32), steering[:, source].copy().view(np.float32)
            )
            stack[part, :, number] = pairs[0::2] + pairs[1::2]
    return stack.transpose(1, 2, 0)


def body_to_surface_ratio(stack: Real, slownesses: Real, limit: float) -> Real:
    """The largest value of (..., slowness) within ``limit`` over the largest beyond (eq. 2.12)."""
    inside = np.linalg.norm(slownesses, axis=1) <= limit
    body, surface = abs(stack[..., inside]).max(-1), abs(stack[..., ~inside]).max(-1)
    return np.asarray(body / np.maximum(surface, np.finfo(np.float32).tiny))


def balancing_weights(dominant: Real, chosen: Mask) -> Real:
    """Weights inverse to how often each dominant slowness occurs in the chosen panels (eq. 2.11).

    They average 1 over those panels, and are 0 for the rest. A rare slowness counts as if it had
    half the mean frequency, so that one odd panel cannot outweigh the record.
    """
    weights = np.zeros(len(dominant))
    if chosen.any():
        vectors = dominant[chosen]
        reach = max(np.percentile(np.linalg.norm(vectors, axis=1), 95), 1e-12)
        steps = np.clip(round(len(vectors) ** (1 / (1 + vectors.shape[1])) / 2), 1, 10)
        _, bins, counts = np.unique(
            np.rint(vectors / reach * steps) + 0.0, axis=0, return_inverse=True, return_counts=True
        )
        weights[chosen] = 1 / np.maximum(counts, counts.mean() / 2)[bins.ravel()]
        weights /= weights[chosen].mean()
    return weights
