import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from noiseflow.physics.signal.resampling import interpolate


@given(st.floats(0, 1), st.sampled_from([0.4, 1.0, 1.0000004, 1.6, 4.0]), st.floats(0.01, 0.9))
def test_a_sine_keeps_its_amplitude_and_phase(shift, step, share_of_nyquist):
    omega, positions = np.pi * share_of_nyquist / max(1, step), 300 + shift + step * np.arange(200)
    found = interpolate(np.sin(omega * np.arange(1500)), positions, step)
    np.testing.assert_allclose(found, np.sin(omega * positions), atol=5e-4)


def test_what_the_lower_rate_would_alias_is_removed():
    found = interpolate(np.sin(np.pi * 0.3 * np.arange(2000)), 300.0 + 4 * np.arange(200), 4)
    assert abs(found).max() < 1e-3
