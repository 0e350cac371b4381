"""Near sources, crossing lines and polarisation, on waves that are written down outright."""

import numpy as np
import pytest
from surveys import RATE, configure, save, trace

from noiseflow.synthetic.files import write_stations

SAMPLES = int(60 * RATE)
OMEGA = 2 * np.pi * np.fft.rfftfreq(SAMPLES, 1 / RATE)
LINE = np.outer(30.0 * np.arange(-24, 25), [1, 0])


def diagnosed(folder, points, delays, motion=None, **settings):
    """One wave of noise. ``motion`` is each component's complex amplitude."""
    rng, names = np.random.default_rng(0), [f"S{n}" for n in range(len(points))]
    wave = np.fft.rfft(rng.standard_normal(SAMPLES)) * np.exp(-1j * np.outer(delays, OMEGA))
    for component, size in (motion or {"Z": 1}).items():
        rows = np.fft.irfft(size * wave) + 0.1 * rng.standard_normal((len(points), SAMPLES))
        rows = zip(names, rows.astype(np.float32), strict=True)
        save(folder / "raw" / component, *(trace(*row, channel=f"HH{component}") for row in rows))
    write_stations(folder / "stations.csv", names, points, 0.0)
    panels = {"length": 10.0, "band": [3.0, 18.0], "max_lag": 2.0}
    survey = configure(folder, panels=panels, illumination={"body_slowness": 7e-4} | settings)
    survey.run()
    return survey.illumination().load()


def test_the_curved_front_of_a_near_source_counts_as_a_body_wave(tmp_path, in_process):
    delays = np.hypot(LINE[:, 0], 900) / 1800
    record = diagnosed(tmp_path / "near", LINE, delays)
    assert record.body.all()
    true = np.polyfit(LINE[:, 0], np.gradient(delays, 30), 1)[0]
    assert record.curvature.median() == pytest.approx(true, rel=0.2)
    assert not diagnosed(tmp_path / "far", LINE, LINE[:, 0] / 3000).curvature.any()


def test_a_surface_wave_from_beside_the_line_is_betrayed_by_its_flanks(tmp_path, in_process):
    record = diagnosed(tmp_path, LINE, np.hypot(LINE[:, 0], 700) / 600)
    assert not record.body.any()


@pytest.mark.parametrize(("slowness", "body"), [((0, 1 / 600), False), ((2e-4, -3e-4), True)])
def test_crossing_lines_see_the_wave_that_meets_one_broadside(tmp_path, in_process, slowness, body):
    points = np.vstack([LINE[8:-8], LINE[8:-8, ::-1] + [0, 15]])
    record = diagnosed(tmp_path, points, points @ slowness)
    assert record.lines == 2
    assert (record.body == body).all()
    assert record.slowness.median() == pytest.approx(np.hypot(*slowness), abs=1e-4)
    assert record.azimuth.median() == pytest.approx(np.degrees(np.arctan2(*slowness)), abs=15)


@pytest.mark.parametrize(("north", "ellipticity"), [(0.7j, 1), (0.7, 0)])
def test_polarisation_betrays_a_broadside_rayleigh_wave(tmp_path, in_process, north, ellipticity):
    motion = {"Z": 1, "N": north, "E": 0}
    record = diagnosed(tmp_path, LINE, 0 * LINE[:, 0], motion, max_ellipticity=0.5)
    assert (record.ratio > 2).all()
    assert record.ellipticity.median() == pytest.approx(ellipticity, abs=0.1)
    assert (record.body != ellipticity).all()
