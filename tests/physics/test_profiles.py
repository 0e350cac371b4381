"""The inversion, on Love waves whose velocities come from a propagator of the test's own."""

import numpy as np
from scipy.optimize import brentq

from noiseflow.physics.surface.profiles import Curves, mean_velocity

THICKNESS, VS = np.array([5.0, 14.0]), np.array([150.0, 270.0, 520.0])
DENSITY = np.maximum(310 * (2 * VS) ** 0.25, 1600)


def love_velocity(frequency):
    def mismatch(c):
        motion, stress = 1, 0
        vertical = 2 * np.pi * frequency * np.sqrt(VS**-2 - c**-2 + 0j)
        for h, k, z in zip(THICKNESS, vertical, DENSITY * VS**2 * vertical, strict=False):
            cos, sin = np.cos(k * h), np.sin(k * h)
            motion, stress = cos * motion + sin * stress / z, cos * stress - z * sin * motion
        return (stress + DENSITY[-1] * VS[-1] ** 2 * vertical[-1].imag * motion).real

    trials = np.linspace(150.01, 519.9, 800)
    first = np.flatnonzero(np.diff(np.sign([*map(mismatch, trials)])))[0]
    return brentq(mismatch, *trials[first : first + 2])


def test_the_inversion_recovers_a_layered_model():
    frequencies = np.geomspace(3, 50, 40)
    velocities = np.array([*map(love_velocity, frequencies)])
    curves = Curves(np.full(40, "love"), frequencies, velocities, 0.005 * velocities, 2.0)
    np.testing.assert_allclose(curves.predicted(THICKNESS, VS), velocities, rtol=1e-3)
    depths, vs, misfits = zip(*(curves.fit(3, seed) for seed in range(15)), strict=True)
    np.testing.assert_allclose(np.median(vs, axis=0), VS, rtol=0.04)
    np.testing.assert_allclose(np.median(depths, axis=0), THICKNESS.cumsum(), rtol=0.08)
    assert np.median(misfits) < 1
    assert (np.min(vs, axis=0) < VS).all()
    assert (np.max(vs, axis=0) > VS).all()


def test_a_mean_velocity_is_by_traveltime():
    z = np.linspace(0, 30, 301)
    found = mean_velocity(z, np.where(z < 10, 100.0, 400.0), 0, 30)
    np.testing.assert_allclose(found, 30 / (10 / 100 + 20 / 400), rtol=0.01)
