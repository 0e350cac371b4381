"""One frequency of a field as a sum of waves, so that a plane-wave filter becomes a matrix.

A line over uniform ground is expanded in wavenumbers. Any other array is expanded in the modes of
its Helmholtz operator (Almagro Vidal 2017, Annex II), or for P and S waves in `rings`.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from noiseflow.physics.array.aperture import Aperture
from noiseflow.physics.basics import Real, Spectra

OTHER_WAVES = 0.05  # the power expected outside the cone of body waves, over that inside

# Each wave's horizontal slowness and the P velocity that it meets, to (field, sensor, wave) factors
Filters = Callable[[Real, Real], Spectra]


@dataclass(frozen=True, eq=False)
class Waves:
    """``analysis`` takes a field to its waves' amplitudes, and ``synthesis`` back.

    On a line the waves are cosines and sines, and ``quadrature`` holds each one's partner. With
    it a filter can tell the two directions of travel apart.
    """

    slowness: Real
    vp: Real
    synthesis: Real
    analysis: Real
    quadrature: Real | None = None

    def operator(self, filters: Filters) -> Spectra:
        """The (field × receiver, sensor × receiver) matrix that applies these filters."""
        forward, backward = (filters(sign * self.slowness, self.vp) for sign in (1, -1))
        even, odd = np.array([forward + backward, forward - backward], np.complex64) / 2
        return np.block([[*map(self._matrix, *rows)] for rows in zip(even, odd, strict=True)])

    def _matrix(self, even: Spectra, odd: Spectra) -> Spectra:
        """One filter as a matrix, from its parts that are even and odd in slowness."""
        columns = self.synthesis * even
        if odd.any():
            assert self.quadrature is not None
            columns += self.quadrature * (1j * odd)
        matrix = np.zeros((len(columns), len(columns)), np.complex64)
        for target, part in ((matrix.real, columns.real), (matrix.imag, columns.imag)):
            if part.any():
                target[:] = np.ascontiguousarray(part) @ self.analysis
        return matrix


class Wavenumbers:
    """For receivers at any positions along a line, and body waves no slower than ``slowest``.

    The expansion is by least squares, with a preference for the wavenumbers of body waves. That
    bridges a dead receiver, and on an even line it is a padded Fourier transform.
    """

    def __init__(self, aperture: Aperture, vp: float, slowest: float) -> None:
        self.vp = vp
        self.slowest = slowest
        positions = aperture.positions[:, 0]
        nyquist = np.pi / aperture.spacing
        count = int(np.ceil(1.25 * nyquist * aperture.extent / np.pi)) + 8
        self.wavenumbers = np.repeat((np.arange(count) + 0.5) * 1.25 * nyquist / count, 2)
        phase = np.outer(positions - positions.mean(), self.wavenumbers)
        phase -= np.tile([0, np.pi / 2], count)
        self.waves = np.cos(phase)
        self.quadrature = -np.sin(phase, dtype=np.float32)
        self.sampled = 1 / (1 + (self.wavenumbers / (0.6 * nyquist)) ** 8)
        self.background = OTHER_WAVES * (self.waves * self.sampled) @ self.waves.T
        self.background += 1e-3 * self.background[0, 0] * np.eye(positions.size)

    def __call__(self, frequency: float) -> Waves:
        """The waves of this frequency that lie within the cone of body waves."""
        slowness = self.wavenumbers / (2 * np.pi * frequency)
        cone = slice(0, max(2, int(slowness.searchsorted(1 / self.slowest))))
        waves = self.waves[:, cone]
        prior = self.sampled[cone]
        covariance = self.background + (waves * prior) @ waves.T
        analysis = linalg.solve(covariance, waves * prior * (1 + OTHER_WAVES), assume_a="pos")
        return Waves(
            slowness[cone],
            np.full(prior.size, self.vp),
            waves.astype(np.float32),
            analysis.T.astype(np.float32),
            self.quadrature[:, cone],
        )


class Modes:
    """For any array, with ``vp`` and ``density`` given at each receiver.

    The modes of pressure over √ρ solve (ω² Mˢ - K) φ = k₃² M φ, with the mass matrix M on the
    right of eq. II.10. K is the stiffness of √ρ ∇·(1/ρ) ∇ √ρ, which holds the density terms of
    eq. II.12 without a derivative of ρ.
    """

    def __init__(self, aperture: Aperture, vp: Real, density: Real) -> None:
        first, second, _ = aperture.edges
        self.mass = aperture.mass()
        self.slowness = self.mass / np.outer(vp, vp)
        self.stiffness = aperture.stiffness(2 / (density[first] + density[second]))
        self.stiffness *= np.sqrt(np.outer(density, density))

    def __call__(self, frequency: float) -> Waves:
        """The modes that propagate at this frequency. Evanescent ones are left out."""
        helmholtz = self.slowness - self.stiffness / (2 * np.pi * frequency) ** 2
        vertical, modes = linalg.eigh(helmholtz, self.mass)
        vertical, modes = vertical[vertical > 0], modes[:, vertical > 0]
        total = (modes * (self.slowness @ modes)).sum(0)
        return Waves(
            np.sqrt((total - vertical).clip(0)),
            1 / np.sqrt(total),
            modes.astype(np.float32),
            (modes.T @ self.mass).astype(np.float32),
        )
