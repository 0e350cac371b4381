"""Recorded fields to flux-normalised down- and up-going ones, on a line in an acoustic medium.

With pressure-normalised fields D and U and vertical slowness q, the sensors record

    h = D + U,    z = (q / ρ) (U - D)    (z positive up),

and the flux-normalised fields are √(2q / ρ) times D and U. One sensor is enough below a free
surface, because there D = -U exp(-2iωq depth).

The split is singular at grazing incidence and has no meaning beyond, where surface and shear
waves lie. So it is exact up to 45° from the vertical and fades out from there to 90°.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve

from noiseflow.physics.arrays import Real, Spectra, ramp
from noiseflow.physics.geometry import line_spacing

GRAZING = 0.35  # q is kept above this fraction of 1 / vp, which it reaches at 70°
NOTCH_FLOOR = 1.0  # a ghost, whose amplitude swings from 0 to 2, is inverted down to about here
OTHER_WAVES = 0.05  # the power expected outside the cone of body waves, over that inside


@dataclass(frozen=True)
class Site:
    """The medium at the receivers, and their depth below the free surface."""

    vp: float
    density: float
    depth: float


def plane_wave_filters(sensors: str, frequency: float, slowness: Real, site: Site) -> Spectra:
    """(down or up, sensor, slowness) factors, for ``sensors`` "hz", "z" or "h"."""
    sine = np.minimum(abs(slowness) * site.vp, 1)
    exact = np.sqrt(1 - sine**2) / site.vp
    q = np.maximum(exact, GRAZING / site.vp)
    flux = np.sqrt(2 * q / site.density) * (1 - ramp(sine, np.sqrt(0.5), 1))
    impedance = site.density / q
    if sensors == "hz":
        return np.array([[flux, -flux * impedance], [flux, flux * impedance]], complex) / 2
    reflected = -np.exp(-4j * np.pi * frequency * exact * site.depth)
    ghost, scale = (1 + reflected, flux) if sensors == "h" else (1 - reflected, flux * impedance)
    up = scale * ghost.conj() / np.maximum(abs(ghost), NOTCH_FLOOR) ** 2
    return np.array([[reflected * up], [up]])


def ghost_notches(sensors: str, site: Site, low: float, high: float) -> list[float]:
    """Frequencies from ``low`` to ``high`` at which a lone sensor is blind to vertical waves."""
    if sensors == "hz" or site.depth <= 0:
        return []
    step = site.vp / (2 * site.depth)
    notches = np.arange(step if sensors == "h" else step / 2, high + step, step)
    return [float(notch) for notch in notches if low <= notch <= high]


class LineDecomposition:
    """The plane-wave filters as matrices that act on receivers at any positions along a line.

    The field is expanded in wavenumbers by least squares, with a preference for those of body
    waves. That bridges a dead receiver, and on an even line it is a padded Fourier transform.
    """

    def __init__(self, positions: Real, sensors: str, site: Site) -> None:
        self.sensors, self.site = sensors, site
        self.nyquist = np.pi / line_spacing(positions)
        count = int(np.ceil(1.25 * self.nyquist * np.ptp(positions) / np.pi)) + 8
        self.wavenumbers = np.repeat((np.arange(count) + 0.5) * 1.25 * self.nyquist / count, 2)
        phase = np.outer(positions - positions.mean(), self.wavenumbers)
        self.waves = np.cos(phase - np.tile([0, np.pi / 2], count))
        self.sampled = 1 / (1 + (self.wavenumbers / (0.6 * self.nyquist)) ** 8)
        self.background = OTHER_WAVES * (self.waves * self.sampled) @ self.waves.T
        self.background += 1e-3 * self.background[0, 0] * np.eye(positions.size)

    def matrices(self, frequency: float) -> tuple[Spectra, Spectra]:
        """The (receiver, sensor × receiver) matrices that give the down- and the up-going field."""
        slowness = self.wavenumbers / (2 * np.pi * frequency)
        cone = slice(0, max(2, int(slowness.searchsorted(1 / self.site.vp))))
        waves, prior = self.waves[:, cone], self.sampled[cone]
        covariance = self.background + (waves * prior) @ waves.T
        analysis = solve(covariance, waves * prior * (1 + OTHER_WAVES), assume_a="pos")
        synthesis, analysis = waves.astype(np.float32), analysis.T.astype(np.float32)

        def matrix(factors: Spectra) -> Spectra:
            result = ((synthesis * factors.real) @ analysis).astype(np.complex64)
            if factors.imag.any():
                result.imag = (synthesis * factors.imag) @ analysis
            return result

        filters = plane_wave_filters(self.sensors, frequency, slowness[cone], self.site)
        down, up = (np.hstack([*map(matrix, field)]) for field in filters.astype(np.complex64))
        return down, up
