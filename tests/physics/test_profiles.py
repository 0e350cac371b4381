"""The inversion, on Love waves whose velocities come from a propagator of the test's own."""

import numpy as np
import pytest
from disba import PhaseDispersion
from scipy.optimize import brentq

from noiseflow.physics.surface.profiles import Curves, mean_velocity
from noiseflow.stages.surface.ensemble import ensemble, has_slow_layer

THICKNESS, VS = np.array([5.0, 14.0]), np.array([150.0, 270.0, 520.0])


def love_velocity(frequency, thickness=THICKNESS, vs=VS):
    density = np.maximum(310 * (2 * vs) ** 0.25, 1600)

    def mismatch(c):
        motion, stress = 1, 0
        vertical = 2 * np.pi * frequency * np.sqrt(vs**-2 - c**-2 + 0j)
        for h, k, z in zip(thickness, vertical, density * vs**2 * vertical, strict=False):
            cos, sin = np.cos(k * h), np.sin(k * h)
            motion, stress = cos * motion + sin * stress / z, cos * stress - z * sin * motion
        return (stress + density[-1] * vs[-1] ** 2 * vertical[-1].imag * motion).real

    trials = np.linspace(vs.min() + 0.01, vs[-1] - 0.1, 800)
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


@pytest.mark.slow
@pytest.mark.parametrize(("vs", "slow"), [((300, 170, 520), True), ((170, 300, 520), False)])
def test_a_slow_layer_is_taken_only_where_the_picks_need_one(vs, slow):
    thickness, vs, frequencies = np.array([8.0, 10.0]), np.array(vs, float), np.geomspace(3, 20, 12)
    love = [love_velocity(frequency, thickness, vs) for frequency in frequencies]
    model = np.array([[*thickness, 1], 2 * vs, vs, np.maximum(310 * (2 * vs) ** 0.25, 1600)]) / 1e3
    rayleigh = 1e3 * PhaseDispersion(*model, dc=1e-3)(1 / frequencies[::-1]).velocity[::-1]
    velocities = np.r_[love, rayleigh]
    waves = np.repeat(["love", "rayleigh"], 12)
    curves = Curves(waves, np.tile(frequencies, 2), velocities, 0.005 * velocities, 2.0)
    members = ensemble(curves, None).compute(scheduler="synchronous")
    assert has_slow_layer(members[0]) == slow
    found = np.median([member.at(np.array([4.0, 13.0])) for member in members], axis=0)
    np.testing.assert_allclose(found, vs[:2], rtol=0.12)
