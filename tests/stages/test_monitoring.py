"""dv/v from records to the report, night after night."""

import numpy as np
import pytest
from events import LINE
from surveys import (
    CORRELATION,
    DEPTH,
    LAYERED,
    NAMES,
    RATE,
    START,
    addresses,
    configure,
    deliver_coda,
    layered_noise,
    match,
    remade,
    save,
    trace,
)

import noiseflow
from noiseflow.synthetic.files import write_stations

CHANGES = np.array([0, 0, 2e-3, -4e-3, 1e-3])
PANELS = {"length": 30.0, "band": [3.0, 12.0], "max_lag": 8.0}
SERIES = {"gathers": "all", "lags": [1.0, 7.0], "reference": ["2026-03-02", "2026-03-03"]}
DVV = {"stretching": SERIES, "mwcs": SERIES | {"method": "mwcs", "stack": "robust"}}
DVV |= {"moving": SERIES | {"moving": 2}, "whole": {"gathers": "all", "lags": [1.0, 7.0]}}
GATHERS = CORRELATION | {
    s: {"method": "correlation", "stack": s} for s in ("phase-weighted", "robust")
}


@pytest.fixture(scope="module")
def survey(tmp_path_factory, client):
    folder = tmp_path_factory.mktemp("dvv")
    for day, change in enumerate(CHANGES):
        deliver_coda(folder, day, change)
    survey = configure(folder, panels=PANELS, gathers=GATHERS, dvv=DVV)
    survey.run()
    return survey


@pytest.mark.parametrize("name", ["stretching", "mwcs", "whole"])
def test_known_changes_are_found(survey, name):
    series = survey.dvv(name).compute()
    zero = CHANGES.mean() if name == "whole" else 0
    np.testing.assert_allclose(series.dvv, CHANGES - zero, atol=2e-4)
    assert str(series.period.values[0]).startswith("2026-03-02T00:00")
    pair = series.isel(pair=(series.source == "A") & (series.receiver == "B"))
    np.testing.assert_allclose(pair.pair_dvv[:, 0], CHANGES - zero, atol=3e-4)


def test_a_moving_stack_looks_back(survey):
    np.testing.assert_allclose(
        survey.dvv("moving").dvv[1:], (CHANGES[1:] + CHANGES[:-1]) / 2, atol=3e-4
    )


@pytest.mark.parametrize("name", ["phase-weighted", "robust"])
def test_other_stacks_give_the_same_arrivals(survey, name):
    found, plain = (survey.gathers(n).zz.sel(source="A", receiver="B") for n in (name, "all"))
    assert 0.9 < match(found, plain)[0] < 0.99999
    assert survey.gathers(name).panel_count == survey.gathers("all").panel_count


def test_the_series_is_in_the_report_and_exports(survey, tmp_path):
    assert "dv/v by mwcs" in (survey.folder / "report.html").read_text()
    survey.export("dvv/stretching", tmp_path / "a.nc")
    survey.export("dvv/stretching", tmp_path / "a.csv")
    lines = (tmp_path / "a.csv").read_text().splitlines()
    assert (lines[0], lines[1][:21]) == (
        "period,dvv,error,coherence,reason",
        "2026-03-02T00:00:00Z,",
    )


def test_a_night_adds_one_measurement_and_a_day_without_coda_has_none(tmp_path, in_process):
    for day in (0, 1):
        deliver_coda(tmp_path, day, 0)
    survey = configure(tmp_path, panels=PANELS, gathers=CORRELATION, dvv={"a": SERIES})
    survey.run()
    deliver_coda(tmp_path, 3, np.nan)
    before = addresses(survey)
    survey.run()
    assert sorted(s.split("/")[0] for s in remade(survey, before) if "dvv" in s) == [
        "dvv",
        "partial-dvv",
    ]
    series = survey.dvv("a").compute()
    assert np.isnan(series.dvv.values).tolist() == [False, False, True]
    assert "no pair is like" in series.reason.values[-1]


def test_noise_is_not_taken_for_a_coda_because_the_reference_holds_it(tmp_path, in_process):
    for day in (0, 1):
        deliver_coda(tmp_path, day, np.nan)
    survey = configure(tmp_path, panels=PANELS, gathers=CORRELATION, dvv={"a": SERIES})
    survey.run()
    assert survey.dvv("a").dvv.isnull().all()


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"lags": [1, 8]}, "beyond panels.max_lag"),
        ({"lags": [7, 1]}, "lower value first"),
        ({"lags": [1, 1.2]}, "too short"),
        ({"period": 3600}, "multiple of stacks.period"),
        ({"reference": ["2020-01-01", "2020-02-01"]}, "holds no period"),
        ({"reference": "2020-01-01"}, "first and its last day"),
    ],
)
def test_an_impossible_series_names_the_cause(tmp_path, in_process, more, message):
    deliver_coda(tmp_path, 0, 0, 3000)
    with pytest.raises(noiseflow.InputError, match=message):
        configure(tmp_path, panels=PANELS, gathers=CORRELATION, dvv={"a": SERIES | more}).run()


def test_mdd_gathers_show_a_record_that_is_played_faster(tmp_path, in_process):
    for day, change in enumerate([0, 4e-3]):
        for component, channel in (("h", "HDH"), ("z", "HHZ")):
            rows = zip(NAMES[:24], layered_noise(DEPTH)[component][:, :20_000], strict=False)
            timing = START + 3600 + 86400 * day, RATE * (1 + change), channel
            save(tmp_path / "raw" / f"{day}{component}", *(trace(*row, *timing) for row in rows))
    write_stations(tmp_path / "stations.csv", NAMES[:24], LINE[:24], DEPTH)
    gate = {"lag": 0.2, "slowness": 3e-4}
    shots = {
        "method": "mdd",
        "damping": 0.05,
        "gate": gate,
        "max_offset": 100,
        "sources": NAMES[10:14],
    }
    series = {"gathers": "shots", "lags": [0.35, 1.0], "reference": ["2026-03-02"] * 2}
    tables = {"gathers": {"shots": shots}, "dvv": {"a": series}, "stacks": {"keep_days": 0}}
    survey = configure(tmp_path, **LAYERED | tables | {"input": LAYERED["input"] | {"rate": RATE}})
    survey.run()
    np.testing.assert_allclose(survey.dvv("a").dvv, [0, 4e-3], atol=6e-4)
    assert survey.dvv("a").sizes["pair"] == 4 * 7 - 6
