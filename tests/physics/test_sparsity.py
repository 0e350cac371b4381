"""The parts of the sparse solver, and the ghost that MDD leaves in."""

from itertools import product

import numpy as np
import pytest

from noiseflow.physics.array.aperture import Aperture
from noiseflow.physics.retrieval import mdd, patches, sparsity
from noiseflow.physics.retrieval.ghost import Ghost
from noiseflow.physics.signal.spectra import Band, Grid


@pytest.mark.parametrize("dimension", [1, 2])
def test_patches_lose_nothing_on_any_layout(dimension):
    rng = np.random.default_rng(0)
    cover = patches.cover(Aperture(rng.uniform(0, 900, (40, dimension))), 300)
    traces = rng.standard_normal((40, 40, 23)).astype("f4")
    back = np.zeros_like(traces)
    for pair in product(cover, repeat=2):
        block = np.ix_(pair[0].members, pair[1].members)
        back[block] += patches.synthesise(patches.analyse(traces[block], *pair, 5), *pair, 23)
    np.testing.assert_allclose(back, traces, atol=1e-3)


def test_a_hyperbola_is_flattened_and_bent_back():
    delays = np.arange(0.0, 30, 3)[None]
    hyperbola = np.exp(-(((np.arange(80) - np.hypot(30, delays)[..., None]) / 3) ** 2))
    traces = hyperbola.copy()
    patches.move_out(traces, delays)
    assert (traces.argmax(-1) == 30).all()
    patches.move_out(traces, delays, back=True)
    np.testing.assert_allclose(traces, hyperbola, atol=0.01)


def test_the_one_sided_point_spread_explains_two_reflectors_exactly():
    """The noise has come up through the layers, whose transmission has the power 1 - |R|²."""
    grid = Grid(6000, 0.02, Band(1.0, 6.0, 14.0, 22.0))
    first, between = (np.exp(-2j * np.pi * grid.frequencies * lag) for lag in (0.8, 1.3))
    response = first * (0.3 + 0.4 * between) / (1 + 0.12 * between)
    spread = (grid.taper * (1 - abs(response) ** 2) / abs(1 + response) ** 2)[:, None]
    gate = mdd.Gate(0.4, 0, 0.1)
    offsets = np.zeros(1)
    found = gate.apply(-spread, offsets, grid) / gate.one_sided(spread, offsets, grid)
    np.testing.assert_allclose(found[grid.taper > 0.9, 0], response[grid.taper > 0.9], atol=0.02)


def test_no_step_overshoots_whatever_the_point_spread():
    spread = 1e-20 * np.random.default_rng(0).standard_normal((12, 24)).view(complex).astype("c8")
    shares = np.linalg.eigvals(spread @ sparsity.preconditioner(spread, 0.05))
    assert abs(shares.imag).max() < 1e-4
    assert 0 < shares.real.min() < 0.99 < shares.real.max() < 1


def test_flattening_leaves_a_notch_alone():
    grid = Grid(128, 0.02, Band.around(3, 16, 50))
    delays = 50 / 2000 * np.cos(np.radians(np.arange(36)))
    ghosts = 2 * np.cos(2 * np.pi * np.outer(grid.frequencies, delays)) ** 2
    power = grid.taper**2 * ghosts.mean(1)
    np.testing.assert_allclose(Ghost("z", 50, 2000).flattening(power, grid), 1, atol=0.15)
