import numpy as np
import pytest

from noiseflow.physics.imaging.split_step import Section, split_step

X, Z, FREQUENCIES = 15.0 * np.arange(81), 5.0 * np.arange(121), np.arange(5.0, 30, 0.5)


def migrated(slowness, times, sign=1):
    """One shot in the middle, from its traveltimes alone. The factor √(iω) is a line source's."""
    wavelet = sign * np.hanning(FREQUENCIES.size) * np.sqrt(1j * FREQUENCIES)
    gather = wavelet[:, None] * np.exp(-2j * np.pi * np.outer(FREQUENCIES, times))
    section = Section(X, Z, np.broadcast_to(slowness, (Z.size - 1, X.size)))
    return split_step(gather[:, None], FREQUENCIES, X[40:41], X, section)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_flat_reflector_is_imaged_at_its_depth_with_its_sign(sign):
    image = migrated(1 / 2000, np.hypot(X - X[40], 2 * 350) / 2000, sign)
    assert set(Z[(sign * image[32:49]).argmax(1)]) == {350}


def test_a_lateral_change_of_velocity_is_honoured():
    """In v = v₀ + g x the traveltime between two points is known in closed form."""
    velocity, gradient = 2000 + 0.4 * (X - X[40]), 0.4

    def time(column):
        squared = (X - X[column]) ** 2 + 400**2
        return np.arccosh(1 + gradient**2 * squared / (2 * velocity * velocity[column])) / gradient

    image = migrated(1 / velocity, np.array([(time(40) + time(n)).min() for n in range(X.size)]))
    assert abs(Z[image[30:51].argmax(1)] - 400).max() <= 5
