import numpy as np
import pytest
from scipy import fft
from surveys import PANELS, RATE, START, counts, difference, plain_survey

from noiseflow import InputError
from noiseflow.physics.signal.filters import VelocityFilter

pytestmark = pytest.mark.usefixtures("in_process")
SIZE = 9000
SECONDS = np.arange(SIZE) / RATE


def correlated(folder, samples, product=None, **tables):
    gathers = {"all": {"method": "correlation"} | (product or {})}
    survey = plain_survey(folder, np.rint(samples).astype(np.int32), gathers=gathers, **tables)
    survey.run()
    return survey, survey.gathers("all").zz.load()


def spectrum(values, frequencies):
    return abs(values.values @ np.exp(-2j * np.pi * np.outer(values.lag, frequencies)))


def test_a_notch_takes_out_a_hum_and_leaves_the_rest(tmp_path):
    noise, hum = counts(0, 2, SIZE), 5000 * np.sin(2 * np.pi * 10 * SECONDS)
    survey, notched = correlated(tmp_path / "a", noise + hum, conditioning={"notch": 10})
    _, clean = correlated(tmp_path / "b", noise)
    ratio = spectrum(notched[0, 0], [5, 10, 13]) / spectrum(clean[0, 0], [5, 10, 13])
    np.testing.assert_allclose(ratio, [1, 0, 1], atol=0.1)
    steps = survey.gathers("all").conditioning
    assert steps.index("detrend") < steps.index("notch at [10.0] Hz") < steps.index("band-pass")


def test_a_velocity_filter_lets_the_diagnosis_and_the_gathers_see_the_fast_wave(tmp_path):
    def wave(seed, velocity):
        delays = np.outer(20 * np.arange(24) / velocity, fft.rfftfreq(SIZE, 1 / RATE))
        return fft.irfft(fft.rfft(counts(seed, SIZE)) * np.exp(-2j * np.pi * delays))

    samples = wave(0, 1e4) + 2 * wave(1, 700)
    samples[5] = 0
    tables = {"panels": PANELS | {"band": [5.0, 14.0]}, "illumination": {"body_slowness": 7e-4}}
    survey, gathers = correlated(tmp_path, samples, conditioning={"min_velocity": 1400.0}, **tables)
    assert survey.illumination().body.all()
    assert gathers[8, 18].idxmax() == pytest.approx(200 / 1e4)
    assert gathers[8, 5].isnull().all()


@pytest.mark.parametrize(("velocity", "passed"), [(1e9, 0), (1500, 1), (450, 0)])
def test_over_an_area_it_passes_a_range_of_velocities(velocity, passed):
    points = 10.0 * np.mgrid[:25, :25].reshape(2, -1).T + np.random.default_rng(0).uniform(
        -2, 2, (625, 2)
    )
    wave = np.exp(-2j * np.pi * 15 * points @ [0.6, 0.8] / velocity)
    gain = np.vdot(wave, VelocityFilter(points, 800, 3000)(wave[None], 15)[0]).real / wave.size
    assert gain == pytest.approx(passed, abs=0.3)


def test_one_bit_correlation_follows_the_arcsine_law(tmp_path):
    common, own = counts(0, SIZE), counts(1, 2, SIZE)
    _, gathers = correlated(
        tmp_path, common + own, {"normalise": "one-bit"}, panels=PANELS | {"band": [1.0, 22.0]}
    )
    peaks = gathers.sel(lag=0)
    assert peaks[0, 1] / peaks[0, 0] == pytest.approx(2 / np.pi * np.arcsin(0.5), abs=0.03)


def test_a_running_mean_keeps_bursts_from_ruling_the_stack(tmp_path):
    noise, bursts = counts(0, SIZE + 10), 10 * counts(1, SIZE) * (SECONDS % 4 < 0.5)
    samples = np.array([noise[10:], noise[:-10]]) + bursts
    assert correlated(tmp_path / "a", samples)[1][0, 1].idxmax() == 0
    assert correlated(tmp_path / "b", samples, {"normalise": "running-mean"})[1][
        0, 1
    ].idxmax() == pytest.approx(0.2)


def test_whitening_flattens_the_spectrum_and_warns_of_autocorrelations(tmp_path):
    survey, gathers = correlated(
        tmp_path, np.tile(counts(0, SIZE).cumsum(), (2, 1)), {"whiten": True}
    )
    levels = spectrum(gathers[0, 1], [3, 7, 14])
    assert levels.max() < 1.15 * levels.min()
    assert "nothing is left in its autocorrelations" in survey.status()["notes"][0]


@pytest.mark.parametrize(
    ("spoil", "fault"),
    [
        (lambda part: part * 3000, "transient"),
        (lambda part: part.clip(-800, 800), "clipped"),
        (lambda part: 0 * part + 7, "dead"),
        (lambda part: part * (np.arange(part.size) % 200 > 130), "gap"),
    ],
)
def test_a_fault_costs_only_that_receiver_those_panels(tmp_path, spoil, fault):
    samples = counts(0, SIZE) + counts(1, 5, SIZE)
    _, sound = correlated(tmp_path / "a", samples)
    samples[0, :1000] = spoil(samples[0, :1000])
    survey, gathers = correlated(tmp_path / "b", samples)
    assert difference(gathers[1:, 1:], sound[1:, 1:]) < 2e-3
    assert difference(gathers[0], sound[0]) < 0.03
    (aside,) = survey.status()["traces_set_aside"]["2026-03-01"]["z"].items()
    assert aside[0] == "A"
    assert fault == "gap" or "most of all at A" in survey.status()["notes"][0]
    assert aside[1][fault]["starts"][0][0] == "2026-03-01T23:57:00Z"


def test_when_every_panel_is_rejected_the_counts_say_why(tmp_path):
    with pytest.raises(InputError, match="44 panels had no usable trace"):
        correlated(tmp_path, np.full((3, SIZE), 5))


def test_a_panel_starts_at_each_event_that_the_records_cover(tmp_path):
    (tmp_path / "events.csv").write_text(f"time\n{START + 100.5}\n{START + 7}\n{START + 175}\n")
    survey, _ = correlated(tmp_path, counts(0, 2, SIZE), input={"events": "events.csv"})
    assert survey.panels().panel.values.astype(int).tolist() == [(START + 7).ns, (START + 100.5).ns]


def test_a_panel_too_large_for_memory_is_refused_at_once(tmp_path):
    with pytest.raises(InputError, match=r"panels.length.*the limit is 83,886 s"):
        correlated(tmp_path, counts(0, 2, SIZE), panels=PANELS | {"length": 86400})
