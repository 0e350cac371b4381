"""Layered S velocities that fit the fundamental modes' dispersion curves.

Each member of an ensemble fits the picks, with noise of their own errors added, from a random
start. Its velocity does not fall with depth. The forward model is disba's (Dunkin's matrices).
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from noiseflow.physics.basics import Real

LEAST_ERROR = 0.015  # of a pick: flat layers describe no real ground more closely
PRIOR = 0.5  # how firmly a member keeps to its start, in logarithms


def density(vp: Real) -> Real:
    """Gardner's relation, and no lighter than loose soil."""
    return np.maximum(310 * vp**0.25, 1600)


@dataclass(frozen=True, eq=False)
class Curves:
    """The picks of all curves, end to end, each with its ``wave``."""

    waves: Real
    frequencies: Real
    velocities: Real
    errors: Real
    vp_ratio: float

    @property
    def depths(self) -> tuple[float, float]:
        """The thinnest layer and the deepest interface that the wavelengths can sense."""
        wavelengths = self.velocities / self.frequencies
        return float(wavelengths.min() / 3), float(wavelengths.max() / 2)

    def predicted(self, thickness: Real, vs: Real) -> Real:
        """Where a model has no such wave, it is given the half-space's velocity."""
        from disba import DispersionError, PhaseDispersion

        vp, found = vs * self.vp_ratio, np.full(self.frequencies.size, vs[-1])
        model = np.array([np.r_[thickness, 1], vp, vs, density(vp)]) / 1e3
        forward = PhaseDispersion(*model, dc=float(vs[0] / 1e5))
        for wave in np.unique(self.waves).tolist():
            periods, rows = np.unique(1 / self.frequencies[self.waves == wave], return_inverse=True)
            try:
                curve = forward(periods, wave=wave).velocity
            except DispersionError:
                continue
            found[self.waves == wave] = np.r_[1e3 * curve, [vs[-1]] * periods.size][rows]
        return found

    def fit(self, layers: int, seed: int) -> tuple[Real, Real, float]:
        """One member: its interfaces' depths, its velocities, and its rms misfit in errors."""
        rng, (thinnest, deepest) = np.random.default_rng(seed), self.depths
        errors = np.hypot(self.errors, LEAST_ERROR * self.velocities)
        data = self.velocities + errors * rng.standard_normal(errors.size)
        places = (np.arange(layers - 1) + rng.uniform(0.2, 1, layers - 1)) / (layers - 1)
        bottoms = thinnest * (deepest / thinnest) ** places
        order = np.argsort(self.velocities / self.frequencies)
        guess = np.interp(
            2.5 * np.r_[0, bottoms],
            (self.velocities / self.frequencies)[order],
            self.velocities[order],
        )
        rises = np.diff(np.log(1.1 * guess)) + rng.uniform(0.02, 0.2, layers - 1)
        start = np.r_[np.log(np.diff(bottoms, prepend=0)), np.log(guess[0]), rises]
        low = np.r_[[np.log(thinnest / 2)] * (layers - 1), np.log(guess[0] / 3), 0 * rises]
        high = np.r_[[np.log(deepest)] * (layers - 1), np.log(2 * guess[0]), 1.5 + 0 * rises]

        def model(values: Real) -> tuple[Real, Real]:
            return np.exp(values[: layers - 1]), np.exp(np.cumsum(values[layers - 1 :]))

        def residuals(values: Real) -> Real:
            return np.r_[(self.predicted(*model(values)) - data) / errors, PRIOR * (values - start)]

        def slopes(values: Real) -> Real:
            """Over wide steps, since the forward model's roots are not exact."""
            moved = [residuals(values + step) for step in 2e-3 * np.eye(values.size)]
            return (np.array(moved) - residuals(values)).T / 2e-3

        first = start.clip(low + 1e-3, high - 1e-3)
        best = least_squares(residuals, first, slopes, (low, high), ftol=1e-3, max_nfev=30).x
        thickness, vs = model(best)
        misfit = np.sqrt(np.mean(((self.predicted(thickness, vs) - self.velocities) / errors) ** 2))
        return np.cumsum(thickness), vs, float(misfit)


def mean_velocity(z: Real, velocity: Real, top: float, thickness: float) -> float:
    """By traveltime. Below its last depth a profile stays as it is."""
    return float(1 / np.interp(top + np.linspace(0, thickness, 200), z, 1 / velocity).mean())


def quarter_wavelength(z: Real, vs: Real, top: float, frequency: float) -> float:
    """The thickness that an S wave from ``top`` crosses in a quarter of its period."""
    thickness = 0.0
    for _ in range(20):
        thickness = mean_velocity(z, vs, top, thickness) / frequency / 4
    return thickness
