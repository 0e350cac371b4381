"""MDD of transient sources in an acoustic medium, against plane-wave theory."""

import numpy as np
import pytest
import xarray as xr
from events import (
    LENGTH,
    OMEGA,
    SLOWNESSES,
    acoustic_events,
    arrival_times,
    event_survey,
    kernel_match,
    plane_events,
)
from surveys import DEPTH, LAYERED, LAYERS, NAMES, RATE, START, difference, reflection_match

import noiseflow

MDD, BALLISTIC = {"method": "mdd"}, {"method": "mdd-ballistic"}
STARTS = np.datetime64(START.datetime) + np.timedelta64(LENGTH, "s") * np.arange(70)


def vertical(p):
    return np.sqrt(LAYERS.vp[0] ** -2 - p**2)


def below(p, depth=DEPTH):
    return LAYERS.responses(OMEGA, OMEGA * p, depth)[0]


def above(p, depth=DEPTH):
    return -np.exp(-2j * OMEGA * vertical(p) * depth)


def with_multiples(p, depth=DEPTH):
    return below(p, depth) / (1 - below(p, depth) * above(p, depth))


def without_a_surface(_, p):
    up = LAYERS.responses(OMEGA, OMEGA * p[0], DEPTH)[1]
    return {"h": up, "z": up * vertical(p[0]) / LAYERS.density[0]}


@pytest.fixture(scope="module")
def survey(tmp_path_factory, quick):
    folder, given = tmp_path_factory.mktemp("events"), {"reference": "reference.nc"}
    fields = plane_events(without_a_surface, SLOWNESSES / 2100)
    labels = {"receiver": NAMES, "panel": STARTS, "time": np.arange(LENGTH * RATE) / RATE}
    xr.Dataset({c: ([*labels], fields[c]) for c in fields}, labels).to_netcdf(
        folder / "reference.nc"
    )
    gathers = {"mdd": MDD, "ballistic": BALLISTIC, "given": MDD | given}
    gathers["given ballistic"] = BALLISTIC | given
    survey = event_survey(folder, acoustic_events(DEPTH), DEPTH, gathers=gathers)
    survey.run()
    return survey


def test_events_give_the_response_by_gating_their_direct_arrivals(survey):
    fit, gain = reflection_match(survey.gathers("mdd").pp)
    assert fit > 0.9
    assert 0.75 < gain < 1.15


@pytest.mark.parametrize(
    ("name", "response", "other", "least"),
    [
        ("mdd", below, with_multiples, 0.93),
        ("ballistic", with_multiples, below, 0.9),
        ("given", below, with_multiples, 0.97),
        ("given ballistic", with_multiples, below, 0.97),
    ],
)
def test_only_ballistic_mdd_keeps_the_free_surface(survey, name, response, other, least):
    gathers = survey.gathers(name).pp
    fit, gain = kernel_match(gathers, response, 0.95 / 2100)
    print(name, fit, gain, kernel_match(gathers, other, 0.95 / 2100))
    assert fit > max(least, kernel_match(gathers, other, 0.95 / 2100)[0])
    assert gain == pytest.approx(1, abs=0.15)


def test_the_direct_arrivals_are_picked_at_their_traveltime(survey):
    slownesses = SLOWNESSES / 2100
    layers = np.sqrt(np.array(LAYERS.vp[:2]) ** -2.0 - slownesses[:, :1] ** 2)
    true = arrival_times(slownesses) + layers @ np.diff([[DEPTH, *LAYERS.tops[1:]]]).T
    assert abs(survey.picks().p - true).max() < 0.05


def test_supplied_picks_move_the_gate_and_are_carried_to_other_stations(survey, tmp_path):
    survey.export("picks", tmp_path / "found.csv")
    header, *rows = (tmp_path / "found.csv").read_text().splitlines()
    assert len(rows) == 70 * 41
    rows = [row for row in rows if row[:3] in ("S00", "S40")][2:]
    (tmp_path / "picks.csv").write_text("\n".join([header, *rows, f"S07,P,{START + 3}"]))
    other = event_survey(
        tmp_path, acoustic_events(DEPTH), DEPTH, input={"picks": "picks.csv"}, gathers={"mdd": MDD}
    )
    other.run()
    np.testing.assert_allclose(other.picks().p[0], 3)
    np.testing.assert_allclose(other.picks().p[1:], survey.picks().p[1:], atol=0.045)
    assert 0 < difference(other.gathers("mdd").pp, survey.gathers("mdd").pp) < 0.5


def test_the_diagnosis_finds_each_event_once_without_a_catalogue(tmp_path, quick):
    rng, fields = np.random.default_rng(0), acoustic_events(DEPTH)
    for name, events in fields.items():
        pauses = np.random.default_rng(0).integers(100, 600, 70)
        parts = [np.pad(events[:, n], ((0, 0), (pause, 0))) for n, pause in enumerate(pauses)]
        record = np.pad(np.hstack(parts), ((0, 0), (300, 300)))
        fields[name] = (record + 2e-3 * events.max() * rng.standard_normal(record.shape))[:, None]
    survey = event_survey(
        tmp_path,
        fields,
        DEPTH,
        input={"events": None},
        panels=LAYERED["panels"],
        illumination=LAYERED["illumination"],
        gathers={"mdd": MDD | {"panels": "events"}},
    )
    survey.run()
    print(survey.gathers("mdd").attrs, reflection_match(survey.gathers("mdd").pp))
    assert 68 <= survey.gathers("mdd").panel_count <= 70
    assert reflection_match(survey.gathers("mdd").pp)[0] > 0.9


def test_the_response_above_a_buried_array_is_that_of_the_free_surface(tmp_path, quick):
    gathers = {"above": MDD | {"side": "above"}}
    survey = event_survey(tmp_path, acoustic_events(200), 200, gathers=gathers)
    survey.run()
    fit, gain = kernel_match(
        survey.gathers("above").pp, lambda p: above(p, 200), 0.95 / 2100, lags=(-1, 1)
    )
    print(fit, gain)
    assert fit > 0.95
    assert gain == pytest.approx(1, abs=0.1)


def test_an_areal_array_gives_the_kernel_per_square_metre(tmp_path, quick):
    def spiral(count):
        turns = np.arange(count) + 0.5
        places = np.sqrt(turns / count) * np.exp(1j * np.pi * (3 - 5**0.5) * turns)
        return np.column_stack([places.real, places.imag])

    points, slownesses = 260 * spiral(100), np.random.default_rng(0).permutation(spiral(120)) / 2400
    fields = {"z": acoustic_events(0, slownesses, points)["z"]}
    gathers = {"mdd": MDD | {"sources": ["S00"]}}
    survey = event_survey(tmp_path, fields, 0, points, gathers=gathers)
    survey.run()
    found = survey.gathers("mdd").pp
    fit, gain = kernel_match(found, lambda p: below(p, 0), 1 / 2400, direction=None, reach=150)
    print(fit, gain, survey.gathers("mdd").attrs)
    assert found.units == "1/(m² s)"
    assert fit > 0.85
    assert gain == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"site": {}}, "site.vp is missing"),
        ({"gathers": {"g": MDD | {"components": ["z", "e"]}}}, "names e, but the records hold"),
        ({"gathers": {"g": MDD | {"gate": {"lag": 0.1}}}}, "gate is for noise"),
        ({"gathers": {"g": MDD | {"fields": "recorded", "components": ["h"]}}}, "geophones only"),
        ({"gathers": {"g": MDD | {"side": "above", "components": ["z"]}}}, "needs hydrophones"),
        ({"gathers": {"g": MDD | {"reference": "events.csv"}}}, "events.csv cannot be read"),
        ({"gathers": {"g": MDD | {"reference": "none.nc"}}}, "none.nc"),
        ({"input": {"picks": "events.csv"}}, "station,phase,time"),
        ({"site": {"table": "stations.csv"}}, "site.vp is missing"),
        (
            {"site": {"vp": 1800.0}, "gathers": {"g": BALLISTIC | {"fields": "recorded"}}},
            "site.density is missing",
        ),
    ],
)
def test_an_impossible_request_names_its_cause(tmp_path, quick, tables, message):
    fields = acoustic_events(DEPTH, SLOWNESSES[:3] / 2100)
    with pytest.raises(noiseflow.InputError, match=message):
        event_survey(tmp_path, fields, DEPTH, **{"gathers": {"g": MDD}} | tables).run()


def test_few_events_and_distant_receivers_are_warned_of(tmp_path, quick):
    points = 120.0 * np.arange(12)[:, None] * [1, 0]
    fields = acoustic_events(DEPTH, SLOWNESSES[:3] / 2100, points)
    survey = event_survey(tmp_path, fields, DEPTH, points, gathers={"g": MDD})
    survey.run()
    notes = " ".join(survey.status()["notes"])
    assert "3 events are too few" in notes
    assert "120 m apart alias oblique waves above 7.5 Hz" in notes
