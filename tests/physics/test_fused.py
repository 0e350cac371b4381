"""The compiled loop against its plain form."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from noiseflow.physics.signal.fused import screen_and_transform
from noiseflow.physics.signal.screening import Fault, sample_faults
from noiseflow.physics.signal.spectra import Band, Grid, panel_spectra, panel_taper


@given(st.integers(0, 999), st.integers(70, 700), st.booleans())
def test_faults_and_spectra_are_those_of_numpy(seed, length, transient):
    rng = np.random.default_rng(seed)
    traces = np.rint(1000 * rng.standard_normal((9, 2 * length)) + np.arange(2 * length))
    traces[1, rng.integers(length)] = np.nan
    traces[2, rng.integers(length)] = -np.inf
    traces[3] = 7
    traces[4] = traces[4].clip(-1200, 1200)
    traces[5] //= 900
    traces[6, 10:200] = 3
    traces[7] *= 1e-12
    traces = traces.astype(np.float32)
    firsts = np.array([0, length // 2, length])
    grid, taper = Grid.holding(0.03 * length, 0.02, Band.around(3, 15, 50)), panel_taper(length)
    spectra, faults = np.empty((grid.frequencies.size, 3, 9), "c8"), np.empty((3, 9), "u1")
    screen_and_transform(
        traces, firsts, grid, taper, transient=transient, spectra=spectra, faults=faults
    )

    panels = np.array([traces[:, first : first + length] for first in firsts])
    np.testing.assert_array_equal(faults, sample_faults(panels, transient))
    panels[faults == Fault.GAP] = 0
    expected = panel_spectra(panels, grid, taper)
    assert (abs(spectra - expected) <= 1e-5 * abs(panels).max(-1)).all()
