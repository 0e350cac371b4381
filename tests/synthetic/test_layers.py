import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import hankel2

from noiseflow.synthetic.layers import Layers


@given(st.floats(1, 50), st.floats(0, 3e-4))
def test_energy_is_conserved_in_a_stack_of_layers(frequency, slowness):
    layers, omega = (
        Layers((0, 200, 330, 500), (1500, 2400, 1900, 3000), (1000, 2200, 1900, 2500)),
        2 * np.pi * frequency,
    )
    reflection, transmission = layers.responses(np.array([omega]), np.array([omega * slowness]), 10)
    top, bottom = (np.sqrt(layers.vp[n] ** -2 - slowness**2) / layers.density[n] for n in (0, -1))
    assert abs(reflection) ** 2 + abs(transmission) ** 2 * top / bottom == pytest.approx(1)


def test_a_density_contrast_gives_the_field_of_a_mirrored_dipole():
    offsets, lags, corners = np.array([0.0, 200, 500]), np.arange(200) / 100, (2, 5, 20, 25)
    found = Layers((0, 310), (2000, 2000), (1000, 3000)).reflection_response(
        offsets, lags, 10, corners
    )
    frequencies = np.fft.rfftfreq(4000, 0.01)[1:]
    k, distance = 2 * np.pi * frequencies / 2000, np.hypot(offsets, 600)[:, None]
    taper = np.sin(np.pi / 2 * np.interp(frequencies, corners, [0, 1, 1, 0])) ** 2
    spectra = 0.5 * (-0.5j * k * 600 / distance) * hankel2(1, k * distance) * taper
    expected = np.fft.irfft(np.pad(spectra, ((0, 0), (1, 0))))[:, :200] / 0.01
    np.testing.assert_allclose(found, expected, atol=0.01 * abs(expected).max())
