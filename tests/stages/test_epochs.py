"""Each sample takes the position, orientation and gain of the epoch in which it lies."""

import numpy as np
import pytest
from metadata import UP, channel, ingested, notes, panels_of, save_sac, write_xml
from surveys import (
    CORRELATION,
    PANELS,
    RATE,
    START,
    configure,
    counts,
    list_stations,
    save,
    stored,
    trace,
)

pytestmark = pytest.mark.usefixtures("in_process")
CHANGE, MIDNIGHT = START + 70, START + 180
SECONDS = np.arange(UP.size) / RATE


@pytest.mark.parametrize("change", [CHANGE, MIDNIGHT, MIDNIGHT + 3], ids=str)
def test_polarity_and_gain_change_on_the_second_and_no_panel_mixes_them(tmp_path, change):
    after = change - START <= SECONDS
    rewired = [channel(x=100, end=change, dip=90.0), channel(x=100, start=change, gain=3.0)]
    write_xml(tmp_path, A=[channel()], B=rewired)
    survey = ingested(tmp_path, [trace("A", UP), trace("B", np.where(after, 3 * UP, -UP))])
    np.testing.assert_allclose(stored(survey, "B"), UP)
    starts, (a, b) = panels_of(survey)
    across = (starts < change - START) & (change - START < starts + PANELS["length"])
    assert across.any()
    assert np.isnan(b[across]).all()
    np.testing.assert_allclose(b[~across], a[~across], atol=0.1)


def test_epochs_that_abut_or_repeat_lose_nothing(tmp_path):
    epochs = [channel(end=CHANGE - 1), channel(start=CHANGE, end=MIDNIGHT - 1)]
    write_xml(tmp_path, A=[*epochs, channel(start=MIDNIGHT), channel(start=MIDNIGHT)])
    survey = ingested(tmp_path, [trace("A", UP)])
    assert np.isfinite(panels_of(survey)[1]).all()
    assert notes(survey) == ""


def test_of_overlapping_epochs_in_several_files_the_later_holds(tmp_path):
    write_xml(tmp_path, "1.xml", A=[channel(start=CHANGE, gain=-1.0)])
    write_xml(tmp_path, "2.xml", A=[channel()])
    write_xml(tmp_path, "3.xml", A=[])
    survey = ingested(tmp_path, [trace("A", UP)], stations="*.xml")
    np.testing.assert_array_equal(stored(survey, "A"), np.where(SECONDS < 70, UP, -UP))
    assert "overlap" in notes(survey)


@pytest.mark.parametrize("level", ["channel", "station", "network", "station only"])
def test_samples_before_deployment_and_after_pickup_are_left_out(tmp_path, level):
    dates = {"start_date": START + 20, "end_date": MIDNIGHT + 2}
    epochs = {"channel": [channel(start=START + 20, end=MIDNIGHT + 2)], "station only": []}
    write_xml(tmp_path, dates={level.split()[0]: dates}, A=epochs.get(level, [channel()]))
    survey = ingested(tmp_path, [trace("A", UP)])
    inside = (SECONDS >= 20) & (SECONDS < 182)
    np.testing.assert_array_equal(stored(survey, "A"), np.where(inside, UP, np.nan))
    starts, (panels,) = panels_of(survey)
    np.testing.assert_array_equal(np.isfinite(panels[:, 0]), (starts >= 20) & (starts + 8 <= 182))
    assert "outside every epoch" in notes(survey)
    assert survey.status()["days"]["2026-03-01"]["z"]["A"] == 160


def test_a_station_that_moved_is_a_new_receiver_in_the_gathers(tmp_path):
    moved = [channel(x=100, end=CHANGE), channel(x=400, start=CHANGE)]
    write_xml(tmp_path, A=[channel()], B=moved)
    late = np.where(SECONDS < 70, np.roll(UP, 10), np.roll(UP, 40))
    save(tmp_path / "raw/a", trace("A", UP), trace("B", late))
    given = {"stations": "stations.xml"}
    survey = configure(tmp_path, input=given, panels=PANELS, gathers=CORRELATION)
    survey.run()
    shot = survey.gathers("all").zz.sel(source="A", receiver=["B", "B@2"]).load()
    np.testing.assert_allclose(shot.receiver_x - shot.source_x, [100, 400], atol=1)
    np.testing.assert_allclose(shot.idxmax("lag"), [0.2, 0.8], atol=0.011)
    assert "have moved" in notes(survey)


def test_places_without_data_and_gps_jitter_make_no_receiver(tmp_path):
    wandering = [
        channel(x=900, end=START - 9),
        channel(x=100, start=START - 9, end=CHANGE),
        channel(x=103, start=CHANGE, end=START + 999),
        channel(x=4e6, start=START + 999),
    ]
    write_xml(tmp_path, A=[channel()], B=wandering)
    survey = ingested(tmp_path, [trace("A", UP), trace("B", UP)])
    records = survey.records()
    assert (records.receiver.values.tolist(), records.crs) == (["A", "B"], "EPSG:32631")
    assert np.ptp(records.x.values) == pytest.approx(100, abs=1)
    assert np.isfinite(panels_of(survey)[1]).all()


def test_a_corrected_date_makes_the_gathers_stale(tmp_path):
    save(tmp_path / "raw/a", trace("A", UP[:3000]), trace("B", counts(1, 3000)))
    write_xml(tmp_path, A=[channel()], B=[channel(x=100, end=START + 30)])
    given = {"stations": "stations.xml"}
    survey = configure(tmp_path, input=given, panels=PANELS, gathers=CORRELATION)
    survey.run()
    write_xml(tmp_path, A=[channel()], B=[channel(x=100, end=START + 50)])
    assert survey.status()["products"]["gathers/all"]["state"] == "stale"


def test_sac_headers_hold_for_their_own_file_even_after_its_name_is_reused(tmp_path):
    survey = configure(tmp_path, input={"stations": None})
    files = [(52.0, 180.0, -1), (52.0, 0.0, 1), (52.01, 180.0, -1)]
    for minute, (latitude, inclination, sign) in enumerate(files):
        part = trace("A", sign * UP[3000 * minute :][:3000], START + 60 * minute)
        save_sac(tmp_path / "raw/a", part, stla=latitude, stlo=3.0, cmpinc=inclination)
        survey.ingest()
    (tmp_path / "raw/a").unlink()
    survey.ingest()
    first = SECONDS[:9000] < 120
    np.testing.assert_array_equal(stored(survey, "A"), np.where(first, UP[:9000], np.nan))
    np.testing.assert_array_equal(stored(survey, "A@2"), np.where(first, np.nan, UP[:9000]))
    list_stations(tmp_path, "A")
    assert "moved by their SAC headers" in notes(configure(tmp_path))
