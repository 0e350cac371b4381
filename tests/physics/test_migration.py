import numpy as np
import pytest

from noiseflow.physics.imaging import kirchhoff
from noiseflow.physics.imaging.split_step import Section, split_step
from noiseflow.physics.signal.spectra import Band, Grid

X, Z, FREQUENCIES = 15.0 * np.arange(81), 5.0 * np.arange(121), np.arange(5.0, 30, 0.5)


def migrated(slowness, times, sign=1):
    """One shot in the middle, from its traveltimes alone. The factor √(iω) is a line source's."""
    wavelet = sign * np.hanning(FREQUENCIES.size) * np.sqrt(1j * FREQUENCIES)
    gather = wavelet[:, None] * np.exp(-2j * np.pi * np.outer(FREQUENCIES, times))
    section = Section(X, Z, np.broadcast_to(slowness, (Z.size - 1, X.size)))
    return split_step(gather[:, None], FREQUENCIES, X[40:41, None], X[:, None], section)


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


def test_the_anti_alias_filter_clears_the_noise_of_sparse_receivers_and_keeps_the_reflector():
    """A level event on receivers 75 m apart. All that lies well above it is aliasing."""
    grid, receivers, z = Grid.holding(2, 0.008, Band.around(5, 30, 125)), X[::5], Z[1:]
    times = np.hypot((X - receivers[:, None])[..., None], z) / 2000
    source = np.broadcast_to(z / 2000, times.shape[1:])  # a plane wave
    event = (
        grid.taper * np.exp(-2j * np.pi * grid.frequencies * 0.5) / (-1j * grid.frequencies) ** 0.5
    )
    gathers = np.tile(event.astype("c8")[:, None, None], receivers.size)

    def image(spacing):
        tables = [[source, 1 + 0 * source, 0 * source]]
        for table, x in zip(times, receivers, strict=True):
            numbers = kirchhoff.filter_numbers(table, (X,), spacing, grid.band.top)
            tables.append([table, kirchhoff.amplitudes(table, abs(X - x), z, 1), numbers])
        tables = np.array(tables, "f4").reshape(len(tables), 3, -1)
        rows, total = np.arange(receivers.size), np.zeros((1, tables.shape[-1]), "f4")
        kirchhoff.migrate(gathers, grid, 1, tables, rows[:1], rows + 1, 0 * rows[None], total)
        return total.reshape(X.size, -1)[30:51]

    plain, filtered = image(0.0), image(75.0)
    above = (z > 150) & (z < 400)
    assert filtered[:, above].std() < plain[:, above].std() / 3
    assert abs(filtered).max() == pytest.approx(abs(plain).max(), rel=0.2)
