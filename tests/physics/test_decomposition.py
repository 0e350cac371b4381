import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from noiseflow.physics.decomposition import (
    LineDecomposition,
    Site,
    ghost_notches,
    plane_wave_filters,
)

SITE = Site(vp=1500.0, density=1000.0, depth=20.0)
EVEN = 15.0 * np.arange(61)
UNEVEN = np.delete(EVEN + np.random.default_rng(0).uniform(-4, 4, 61), [22, 37])


def below_a_free_surface(frequency, slowness):
    """A unit up-going pressure wave and its ghost, with velocity from Newton's law."""
    omega, q = 2 * np.pi * frequency, np.sqrt(SITE.vp**-2 - slowness**2)

    def pressure(z):
        return np.exp(1j * omega * q * z) - np.exp(-1j * omega * q * z)

    gradient = (pressure(SITE.depth + 1e-4) - pressure(SITE.depth - 1e-4)) / 2e-4
    sensors = {"h": pressure(SITE.depth), "z": gradient / (1j * omega * SITE.density)}
    flux = np.sqrt(2 * q / SITE.density)
    return (
        sensors,
        -flux * np.exp(-1j * omega * q * SITE.depth),
        flux * np.exp(1j * omega * q * SITE.depth),
    )


@given(st.sampled_from(["hz", "h", "z"]), st.floats(9, 12), st.floats(-0.7, 0.7))
def test_every_set_of_sensors_gives_the_waves_that_made_the_record(sensors, frequency, sine):
    recorded, down, up = below_a_free_surface(frequency, sine / SITE.vp)
    filters = plane_wave_filters(sensors, frequency, np.array([sine / SITE.vp]), SITE)[..., 0]
    np.testing.assert_allclose(filters @ [recorded[s] for s in sensors], [down, up], rtol=1e-5)


@given(
    st.floats(-0.7, 0.7),
    st.complex_numbers(max_magnitude=1e3),
    st.complex_numbers(max_magnitude=1e-3),
)
def test_the_difference_in_power_is_the_vertical_flux(sine, pressure, velocity):
    down, up = plane_wave_filters("hz", 10, np.array([sine / SITE.vp]), SITE)[..., 0] @ [
        pressure,
        velocity,
    ]
    assert abs(up) ** 2 - abs(down) ** 2 == pytest.approx(
        2 * (pressure * velocity.conjugate()).real, abs=1e-9
    )


@pytest.mark.parametrize("positions", [EVEN, UNEVEN], ids=["even", "uneven, with dead receivers"])
@pytest.mark.parametrize("sine", [0.0, 0.3, -0.6])
def test_a_line_of_receivers_separates_an_oblique_wave(positions, sine):
    recorded, down, up = below_a_free_surface(15, sine / SITE.vp)
    wave = np.exp(-2j * np.pi * 15 * sine / SITE.vp * positions)
    matrices = LineDecomposition(positions, "hz", SITE).matrices(15)
    for matrix, amplitude in zip(matrices, (down, up), strict=True):
        found = matrix @ np.r_[recorded["h"] * wave, recorded["z"] * wave]
        assert abs(found / (amplitude * wave) - 1)[15:-15].max() < 0.03


def test_a_hydrophone_is_blind_half_a_wavelength_down_and_its_filter_stays_bounded():
    assert ghost_notches("h", SITE, 3, 80) == [37.5, 75.0]
    assert ghost_notches("z", SITE, 3, 40) == [18.75]
    gains = [
        abs(plane_wave_filters("h", f, np.zeros(1), SITE)).max()
        for f in np.linspace(18.75, 40, 999)
    ]
    assert max(gains) <= 2.01 * gains[0]
