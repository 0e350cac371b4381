import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import KDTree

from noiseflow.physics.array.tiling import overlapping_parts


@given(st.integers(0, 99), st.sampled_from([1, 2]), st.floats(30, 400), st.floats(50, 300))
def test_every_short_pair_lies_together_in_some_part(seed, dimension, max_offset, wavelength):
    rng = np.random.default_rng(seed)
    sides = rng.uniform(1500, 4000, 2) if dimension == 2 else [40_000]
    positions = rng.uniform(size=(1500, dimension)) * sides
    parts = overlapping_parts(positions, max_offset, wavelength)
    weights = np.zeros((len(parts), len(positions)))
    for row, part in zip(weights, parts, strict=True):
        row[part.members] = part.weights
    first, second = KDTree(positions).query_pairs(max_offset, output_type="ndarray").T
    assert (weights[:, first] * weights[:, second]).sum(0).min() > 0


def test_a_larger_array_gets_more_parts_and_not_larger_ones():
    small, large = (
        overlapping_parts(50.0 * np.mgrid[:side, :side].reshape(2, -1).T, 300, 200)
        for side in (50, 100)
    )
    assert max(part.members.size for part in small + large) < 500
    assert 4 <= len(large) / len(small) < 6
