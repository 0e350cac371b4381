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

from noiseflow.physics.arrays import Real, Spectra, ramp
from noiseflow.physics.geometry import line_spacing

GRAZING = 0.35  # q is kept above this fraction of 1 / vp, which it reaches at 70°
NOTCH_FLOOR = 0.3  # a ghost, whose amplitude swings from 0 to 2, is inverted down to about here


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

    The field is expanded in wavenumbers by least squares, with a preference for those that the
    array samples well. On an even line that is a padded Fourier transform. Only a filter's
    departure from its value at vertical incidence goes through the expansion, so vertical waves
    are exact on any line, also at its ends.
    """

    def __init__(self, positions: Real, sensors: str, site: Site) -> None:
        self.sensors, self.site = sensors, site
        nyquist = np.pi / line_spacing(positions)
        count = int(np.ceil(1.25 * nyquist * np.ptp(positions) / np.pi)) + 8
        wavenumbers = (np.arange(count) + 0.5) * 1.25 * nyquist / count
        phase = np.outer(positions - positions.mean(), wavenumbers)
        waves = np.hstack([np.cos(phase), np.sin(phase)])
        self.wavenumbers = np.tile(wavenumbers, 2)
        prior = 1 / (1 + (self.wavenumbers / (0.6 * nyquist)) ** 8)
        covariance = (waves * prior) @ waves.T
        covariance += 1e-3 * covariance[0, 0] * np.eye(positions.size)
        self.synthesis = waves.astype(np.float32)
        self.analysis = np.linalg.solve(covariance, waves * prior).T.astype(np.float32)

    def matrices(self, frequency: float) -> tuple[Spectra, Spectra]:
        """The (receiver, sensor × receiver) matrices that give the down- and the up-going field."""
        slowness = np.r_[0, self.wavenumbers / (2 * np.pi * frequency)]
        filters = plane_wave_filters(self.sensors, frequency, slowness, self.site)
        down, up = (np.hstack([self._matrix(factors) for factors in field]) for field in filters)
        return down, up

    def _matrix(self, factors: Spectra) -> Spectra:
        change = (factors[1:] - factors[0]).astype(np.complex64)
        matrix = ((self.synthesis * change.real) @ self.analysis).astype(np.complex64)
        if change.imag.any():
            matrix.imag = (self.synthesis * change.imag) @ self.analysis
        matrix[np.diag_indices_from(matrix)] += factors[0]
        return matrix
