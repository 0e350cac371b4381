import numpy as np
from transforms import transformed

from noiseflow.physics.signal.screening import Fault, level_faults, usual_levels
from noiseflow.physics.signal.spectra import Band, Grid, panel_taper


def test_gaps_dead_and_clipped_traces_are_told_from_sound_ones():
    traces = np.rint(1000 * np.random.default_rng(0).standard_normal((5, 1000)))
    traces[1, 500], traces[2], traces[3], traces[4] = (
        np.nan,
        7,
        traces[3].clip(-1500, 1500),
        traces[4] // 900,
    )
    grid = Grid.holding(15, 0.01, Band.around(4, 20, 100))
    assert transformed(traces, grid, panel_taper(1000))[1][0].tolist() == [
        Fault.NONE,
        Fault.GAP,
        Fault.DEAD,
        Fault.CLIPPED,
        Fault.NONE,
    ]


def test_a_kick_to_one_sensor_is_a_fault_but_an_earthquake_or_a_noisy_site_is_not():
    levels = np.ones((20, 6))
    levels[3] *= 1000
    levels[:, 1] *= 30
    levels[7, 4] *= 50
    sound = np.zeros(levels.shape, np.uint8)
    faults = level_faults(levels, sound, 10, usual_levels(levels, sound))
    assert np.argwhere(faults).tolist() == [[7, 4]]
    assert faults[7, 4] == Fault.TRANSIENT
