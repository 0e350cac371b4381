"""Zero-offset sections of noise, and events that start between samples."""

import numpy as np
import pytest
from scipy.signal import lfilter
from surveys import RATE, START, addresses, configure, counts, plain_survey, remade, save, trace

import noiseflow

pytestmark = pytest.mark.usefixtures("in_process")
SECTION = {"section": {"method": "zero-offset"}}


def reverberating(seed, reflection, lag):
    """Strongly coloured noise, in a layer with this two-way time under a free surface."""
    coloured = lfilter([1], [1, -0.95], counts(seed, 30000))
    return lfilter([1], [1, *np.zeros(round(lag * RATE) - 1), reflection], coloured).astype("f4")


def test_noise_gives_each_reflection_its_time_sign_and_size(tmp_path):
    layers = [(0.3, 0.6), (-0.2, 0.9)]
    samples = [reverberating(seed, *layer) for seed, layer in enumerate(layers)]
    (survey := plain_survey(tmp_path, samples, gathers=SECTION)).run()
    section = survey.gathers("section").sel(lag=slice(0, None)).load()
    for found, (reflection, lag) in zip(section.zz, layers, strict=True):
        assert abs(found).idxmax().item() == pytest.approx(lag)
        assert found.sel(lag=lag, method="nearest") == pytest.approx(reflection, rel=0.2)
    assert section.attrs["whitening"] == pytest.approx(13 / 4)


def test_the_error_is_the_scatter_that_is_really_there(tmp_path):
    (survey := plain_survey(tmp_path, counts(1, 12, 30000), gathers=SECTION)).run()
    assert float(survey.gathers("section").error.mean()) == pytest.approx(1, abs=0.15)


def test_a_wider_whitening_keeps_earlier_lags_and_a_new_damping_reads_no_recording(tmp_path):
    heights = []
    for width in (1.0, 8.0):
        gathers = {"section": {"method": "zero-offset", "whitening": width}}
        (survey := plain_survey(tmp_path, [reverberating(0, 0.3, 0.2)], gathers=gathers)).run()
        heights.append(float(survey.gathers("section").zz.sel(lag=0.2, method="nearest")[0]))
    assert heights[0] < 0.1 < 0.24 < heights[1]
    before = addresses(survey)
    gathers["section"]["damping"] = 0.01
    plain_survey(tmp_path, [reverberating(0, 0.3, 0.2)], gathers=gathers).run()
    assert {slot for slot in remade(survey, before) if slot != "files/manifest"} == {
        "gathers/section"
    }


def test_an_event_that_starts_a_fraction_of_a_sample_before_its_files_is_kept(tmp_path):
    plain_survey(tmp_path, counts(2, 2, 400), START + 0.004)
    save(tmp_path / "raw" / "B.mseed", trace("B", counts(3, 400), START + 0.012))
    (tmp_path / "events.csv").write_text(f"time\n{START + 0.004}\n")
    survey = configure(
        tmp_path,
        input={"events": "events.csv"},
        panels={"length": 8.0, "band": [2.0, 15.0], "max_lag": 1.5},
        gathers={"all": {"method": "correlation"}},
    )
    survey.run()
    assert survey.gathers("all").zz.notnull().all()


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"images": {"i": {"gathers": "section"}}}, "velocity is missing"),
        ({"images": {"i": {"gathers": "section", "method": "kirchhoff"}}}, "neither migrated"),
        ({"dvv": {"d": {"gathers": "section", "lags": [0.5, 1.0]}}}, "Name shot gathers"),
        ({"input": {"events": "headers"}}, "no stored file has a SAC header"),
        ({"gathers": {"s": {"method": "zero-offset", "whitening": 900.0}}}, "whitening is 900"),
    ],
)
def test_what_a_section_cannot_give_is_refused(tables, words, tmp_path):
    with pytest.raises(noiseflow.InputError, match=words):
        plain_survey(tmp_path, counts(0, 2, 1000), **{"gathers": SECTION} | tables).run()
