import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from noiseflow.physics.signal.pairs import Pairs
from noiseflow.physics.signal.stacking import Filler, Stacker, filling_matrix

LINE = np.column_stack([10.0 * np.arange(20), np.zeros(20)])


def complex_noise(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)).astype(np.complex64)


@given(st.integers(0, 999), st.integers(1, 150), st.booleans(), st.none() | st.floats(5, 80))
def test_any_choice_of_pairs_gives_the_sums_of_a_plain_loop(seed, size, every_source, max_offset):
    rng = np.random.default_rng(seed)
    points, spectra = rng.uniform(0, 100, (size, 2)), complex_noise(rng, 5, size)
    sources = every_source | (rng.random(size) < 0.6)
    pairs = Pairs.choose(points, sources, max_offset)
    matrix = pairs.unpack(Stacker(pairs, points)(spectra))
    near = np.linalg.norm(points[:, None] - points, axis=-1) <= (max_offset or np.inf)
    wanted = (near & sources) | (near & sources).T | np.eye(size, dtype=bool)
    expected = sum(np.outer(panel, panel.conj()) for panel in spectra)
    np.testing.assert_allclose(matrix, expected * wanted, atol=1e-4)


def test_a_missing_trace_of_a_dipping_wave_is_predicted_from_its_neighbours():
    wave = np.exp(2j * np.pi * LINE[:, 0] / 60).astype(np.complex64)
    present = np.arange(20) != 9
    spectra = (wave * present)[None, None]
    Filler(LINE).fill(spectra, present[None])
    linear = (wave[8] + wave[10]) / 2
    assert abs(spectra[0, 0] - wave).max() < abs(linear - wave[9]) / 10


def test_filling_a_stack_is_the_same_as_filling_its_panels():
    spectra, present = complex_noise(np.random.default_rng(0), 1, 6, 20), np.arange(20) % 7 != 3
    filling, held = filling_matrix(LINE, present, 1), spectra[0][:, present]
    Filler(LINE).fill(spectra, np.tile(present, (6, 1)))
    np.testing.assert_allclose(
        filling @ held.T @ held.conj() @ filling.T, spectra[0].T @ spectra[0].conj(), atol=1e-3
    )
