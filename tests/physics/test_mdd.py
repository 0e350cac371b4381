import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from noiseflow.physics.basics import adjoint
from noiseflow.physics.retrieval import mdd
from noiseflow.physics.signal.spectra import Band


def noise(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def experiment(seed, disturbance, panels=40):
    rng = np.random.default_rng(seed)
    response, down = (
        noise(rng, 12, 12),
        noise(rng, 2, 12, panels) * np.linspace(0.3, 1, 12)[:, None],
    )
    response += response.T
    up = response @ down + disturbance * noise(rng, 2, 12, panels)
    return response, up @ adjoint(down), down @ adjoint(down)


@given(st.integers(0, 999), st.floats(-12, 12))
def test_a_reciprocal_response_is_recovered_at_any_scale(seed, exponent):
    response, correlation, point_spread = experiment(seed, 0)
    found = mdd.deconvolve(correlation[0] * 10**exponent, point_spread[0] * 10**exponent, 1e-9)[0]
    np.testing.assert_allclose(found, response, atol=1e-4)


def test_the_solution_is_damped_least_squares():
    _, correlation, point_spread = (part[0] for part in experiment(0, 1))
    damped = point_spread + 0.05 * np.linalg.norm(point_spread, 2) * np.eye(12)
    expected = correlation @ np.linalg.inv(damped)
    np.testing.assert_allclose(
        mdd.deconvolve(correlation, point_spread, 0.05)[0], expected, rtol=1e-6
    )


def test_a_point_spread_of_low_rank_is_solved_in_its_basis_as_it_is_whole():
    rng = np.random.default_rng(0)
    basis = np.linalg.qr(rng.standard_normal((30, 9)))[0]
    down = basis @ noise(rng, 9, 40)
    point_spread, correlation = down @ adjoint(down), noise(rng, 30, 30)
    inverse = np.linalg.inv(point_spread + 0.05 * np.linalg.norm(point_spread, 2) * np.eye(30))
    reduced = mdd.PointSpread(point_spread.astype(np.complex64), basis)
    found, gain = reduced.deconvolve(correlation.astype(np.complex64), 0.05)
    np.testing.assert_allclose(found, correlation @ inverse, atol=1e-5 * abs(found).max())
    resolution = point_spread @ inverse
    assert gain == pytest.approx(resolution.trace().real / np.linalg.norm(resolution) ** 2, 1e-4)
    power = (found @ point_spread @ adjoint(found)).trace().real
    assert reduced.predicted_power(found) == pytest.approx(power, 1e-4)


def test_a_negative_eigenvalue_that_cancels_the_damping_does_no_harm():
    found = mdd.deconvolve(np.eye(2) + 0j, np.diag([1.0, -0.05]) + 0j, 0.05)[0]
    assert abs(found).max() == pytest.approx(20)


def test_cross_validation_damps_noisy_data_more():
    clean, noisy = (
        mdd.cross_validate(*experiment(0, level)[1:], mdd.DAMPINGS["gated"], symmetric=True)
        for level in (0.1, 30)
    )
    assert noisy > 3 * clean


def test_the_gate_follows_the_slowness_of_the_incident_field():
    slownesses = np.linspace(-5e-4, 5e-4, 101)
    power = np.isclose(slownesses, -3e-4) * 1.0
    gate = mdd.Gate.derive(Band.around(5, 25, 100), slownesses[:, None], power)
    arrival = 3e-4 * 1000
    assert gate.window(
        np.array(1000.0), np.array([-1, arrival + 0.05, arrival + 0.3])
    ).tolist() == [0, 0, 1]
