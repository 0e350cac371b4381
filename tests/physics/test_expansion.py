from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from noiseflow.physics.array.aperture import Aperture
from noiseflow.physics.array.expansion import Modes, Wavenumbers
from noiseflow.physics.retrieval import decomposition

VP, FREQUENCY = 1500.0, 15.0
FILTERS = partial(decomposition.filters, "hz", FREQUENCY, 20.0)
EVEN = 15.0 * np.arange(61)[:, None]
UNEVEN = np.delete(EVEN + np.random.default_rng(0).uniform(-4, 4, (61, 1)), [22, 37], axis=0)
SQUARE = 25.0 * np.mgrid[-12:13, -12:13].reshape(2, -1).T
SPIRAL = 14 * np.sqrt(np.arange(500) + 0.5) * np.exp(1j * np.pi * (3 - 5**0.5) * np.arange(500))
SPIRAL = np.column_stack([SPIRAL.real, SPIRAL.imag])


def wavenumbers(positions):
    return Wavenumbers(Aperture(positions), VP, VP)(FREQUENCY).operator(FILTERS)


def modes(positions):
    ones = np.ones(len(positions))
    return Modes(Aperture(positions), VP * ones, ones)(FREQUENCY).operator(FILTERS)


def split(operator, positions, sines):
    """Down and up, over what they should be for a plane wave that goes up."""
    wave = np.exp(-2j * np.pi * FREQUENCY * positions @ sines / VP)
    q = np.sqrt(1 - np.dot(sines, sines)) / VP
    found = (operator @ np.r_[wave, q * wave]).reshape(2, -1) / (np.sqrt(2 * q) * wave)
    inner = np.linalg.norm(positions - positions.mean(0), axis=1) < np.ptp(positions[:, 0]) / 4
    return found[:, inner]


@pytest.mark.parametrize(("expansion", "error"), [(wavenumbers, 0.03), (modes, 0.06)])
@pytest.mark.parametrize("positions", [EVEN, UNEVEN], ids=["even", "uneven, with dead receivers"])
@pytest.mark.parametrize("sine", [0.0, 0.3, -0.6])
def test_a_line_of_receivers_separates_an_oblique_wave(expansion, error, positions, sine):
    assert abs(split(expansion(positions), positions, [sine]) - [[0], [1]]).max() < error


@given(st.floats(-0.6, 0.6), st.floats(-1, 1))
def test_on_an_even_line_the_modes_agree_with_the_wavenumbers(sine, velocity):
    x = EVEN[:, 0] - 450
    beam = np.exp(-((x / 200) ** 2) - 2j * np.pi * FREQUENCY * sine / VP * x)
    first, second = (f(EVEN) @ np.r_[beam, velocity * beam / VP] for f in (wavenumbers, modes))
    assert np.linalg.norm(first - second) < 0.03 * np.linalg.norm(first)


@pytest.mark.parametrize("positions", [SQUARE, SPIRAL], ids=["square", "spiral"])
def test_an_areal_array_separates_an_oblique_wave(positions):
    assert abs(split(modes(positions), positions, [0.4, -0.3]) - [[0], [1]]).max() < 0.06


def test_over_varying_ground_a_mode_of_the_wave_equation_is_found_to_go_up():
    """The mode is integrated along the line as ρ (p'/ρ)' = ω² (q² - 1/vp²) p."""

    def ground(x):
        return 1500 + 150 * np.tanh((x - 450) / 120), 2000 + 500 * np.tanh((x - 400) / 100)

    def slope(x, state):
        (vp, density), omega = ground(x), 2 * np.pi * FREQUENCY
        return density * state[1], omega**2 * (q**2 - vp**-2) * state[0] / density

    q, x = 1 / 1750, UNEVEN[:, 0]
    pressure = solve_ivp(slope, x[[0, -1]], [1, 0], t_eval=x, rtol=1e-8, atol=1e-12).y[0]
    vp, density = ground(x)
    scaled = pressure / np.sqrt(density)

    def leak(vp):
        operator = Modes(Aperture(UNEVEN), vp, density)(FREQUENCY).operator(FILTERS)
        down, up = (operator @ np.r_[scaled, q * scaled]).reshape(2, -1)[:, 8:-8]
        return np.linalg.norm(down) / np.linalg.norm(up)

    assert leak(vp) < 0.01
    assert leak(0 * vp + 1500) > 0.03


@given(st.floats(10, 30), st.floats(0.8, 1.25), st.floats(0, 3))
def test_a_receiver_inside_a_grid_stands_for_one_cell(spacing, stretch, angle):
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    grid = spacing * np.mgrid[:6, :7].reshape(2, -1).T * [1, stretch] @ turn + 4e6
    weights = Aperture(grid).weights.reshape(6, 7)
    np.testing.assert_allclose(weights[1:-1, 1:-1], stretch * spacing**2, rtol=1e-5)
