"""Names, orientations, gains and responses."""

import numpy as np
import pytest
from metadata import save_sac
from obspy.core.inventory import Channel, Inventory, Network, Response, Station
from surveys import (
    PANELS,
    RATE,
    START,
    configure,
    counts,
    list_stations,
    match,
    save,
    stored,
    trace,
)

pytestmark = pytest.mark.usefixtures("in_process")
UP, NORTH, EAST = MOTION = counts(0, 3, 6000)


def ingested(folder, traces, **given):
    save(folder / "raw/a", *traces)
    survey = configure(folder, input=given, panels=PANELS)
    survey.ingest()
    return survey


@pytest.mark.parametrize("name", ["STN11", "stn11", "UT.STN11", "UT_STN11", "UT.STN11.00"])
def test_a_station_is_matched_however_the_table_spells_it(tmp_path, name):
    list_stations(tmp_path, [name])
    np.testing.assert_array_equal(
        stored(ingested(tmp_path, [trace("STN11", UP, network="UT", location="00")]), name), UP
    )


def test_two_sensors_at_a_station_are_kept_apart_by_their_full_ids(tmp_path):
    traces = [
        trace("A", UP, location="00"),
        trace("A", NORTH, location="10"),
        trace("B", EAST, network=""),
    ]
    list_stations(tmp_path, "AB")
    survey = ingested(tmp_path, traces)
    assert "XX.A.00.HHZ and XX.A.10.HHZ" in " ".join(survey.status()["notes"])
    list_stations(tmp_path, ["XX.A.00", "XX.A.10", "B"])
    np.testing.assert_array_equal(survey.records().z.values.reshape(3, -1), MOTION)


def test_a_second_sensor_can_be_set_aside_by_renaming_it_to_nothing(tmp_path):
    list_stations(tmp_path, "A")
    traces = [trace("A", UP), trace("A", NORTH, channel="HNZ")]
    survey = ingested(tmp_path, traces, rename={"channels": {"HNZ": ""}})
    np.testing.assert_array_equal(stored(survey, "A"), UP)


def test_what_cannot_be_matched_is_listed_and_can_be_renamed(tmp_path):
    traces = [trace("A", UP), trace("9731", NORTH), trace("A", EAST, channel="003")]
    list_stations(tmp_path, "AB")
    notes = " ".join(ingested(tmp_path, traces).status()["notes"])
    assert all(word in notes for word in ("XX.9731", "003", "input.rename"))
    survey = configure(
        tmp_path, input={"rename": {"stations": {"9731": "B"}, "channels": {"003": "E"}}}
    )
    np.testing.assert_array_equal([stored(survey, "B"), stored(survey, "A", "e")], [NORTH, EAST])
    assert survey.status()["notes"] == []


def test_an_azimuth_column_turns_horizontals_and_a_missing_one_costs_only_them(tmp_path):
    angle = np.radians(30)
    first, second = (
        np.cos(angle) * NORTH + np.sin(angle) * EAST,
        np.cos(angle) * EAST - np.sin(angle) * NORTH,
    )
    traces = [
        trace(s, v * 1.0, channel=c)
        for s in "AB"
        for c, v in (("HHZ", UP), ("HH1", first), ("HH2", second))
    ]
    (tmp_path / "stations.csv").write_text("station,x,y,azimuth\nA,0,0,30\nB,9,0,30")
    survey = ingested(tmp_path, traces[:-1], gain={"n": 2.0})
    np.testing.assert_allclose(
        [2 * stored(survey, "A", "n"), stored(survey, "A", "e")], [NORTH, EAST], atol=1e-6
    )
    np.testing.assert_array_equal(stored(survey, "B"), UP)
    assert np.isnan(stored(survey, "B", "n")).all()
    assert "XX.B..HH1" in survey.status()["notes"][0]


def write_xml(folder, channels):
    """Geophones of 4.5 Hz, each with its code, azimuth, dip and gain."""
    poles, place = 2 * np.pi * 4.5 * np.array([-0.7 + 0.714j, -0.7 - 0.714j]), (52.0, 4.3, 0.0)

    def response(gain):
        return Response.from_paz(
            [0j, 0j], list(poles), gain, 20.0, "M/S", "COUNTS", normalization_frequency=20.0
        )

    channels = [
        Channel(c, "", *place, 3.0, azimuth=a, dip=d, response=response(g))
        for c, a, d, g in channels
    ]
    inventory = Inventory([Network("XX", [Station("A", *place, channels=channels)])])
    inventory.write(str(folder / "stations.xml"), format="STATIONXML")
    return inventory


def test_stationxml_gives_position_gain_and_any_orientation(tmp_path):
    sensors = [("HHU", 0, -35.26, 1e8), ("HHV", 120, -35.26, 2e8), ("HHW", 240, -35.26, 3e8)]
    inventory, traces = write_xml(tmp_path, sensors), []
    for (code, azimuth, _, _), channel in zip(sensors, inventory[0][0], strict=True):
        level = np.cos(np.radians(azimuth)) * NORTH + np.sin(np.radians(azimuth)) * EAST
        velocity = 1e-9 * (np.sqrt(1 / 3) * UP + np.sqrt(2 / 3) * level)
        traces.append(
            trace("A", velocity * channel.response.instrument_sensitivity.value, channel=code)
        )
    records = ingested(tmp_path, traces, stations="stations.xml").records()
    np.testing.assert_allclose(
        1e9 * records[[*"zne"]].to_dataarray().values.reshape(3, -1), MOTION, atol=1
    )
    assert (records.z.units, records.crs, records.depth.item()) == ("m/s", "EPSG:32631", 3)


def test_response_removal_agrees_with_obspy(tmp_path):
    inventory = write_xml(tmp_path, [("HHZ", 0, -90, 3e8)])
    panel = (
        ingested(tmp_path, [trace("A", UP)], stations="stations.xml", remove_response=True)
        .panels()
        .z[0, 10]
    )
    expected = trace("A", UP).remove_response(
        inventory, "VEL", water_level=None, pre_filt=(1, 2, 15, 18)
    )
    first = round((panel.panel.item() - START.ns) / 1e9 * RATE)
    fit, gain = match(panel.values[100:300], expected.data[first + 100 : first + 300])
    assert fit > 0.9999
    assert gain == pytest.approx(1, abs=0.002)


def test_sac_headers_stand_in_for_the_station_table(tmp_path):
    for name, latitude in (("A", 52.0), ("B", 52.0018)):
        save_sac(tmp_path / "raw" / name, trace(name, UP), stla=latitude, stlo=3.0, stdp=2.0)
    survey = configure(tmp_path, input={"stations": None})
    survey.ingest()
    records = survey.records()
    assert np.ptp(records.y.values) == pytest.approx(200, abs=1)
    assert records.depth.values.tolist() == [2, 2]


def test_channels_that_are_already_rotated_are_radial_and_transverse(tmp_path):
    list_stations(tmp_path, "A")
    traces = [trace("A", v, channel=c) for c, v in zip(("BHZ", "BHR", "BHT"), MOTION, strict=True)]
    survey = ingested(tmp_path, traces, gain={"n": 2.0, "e": 2.0})
    np.testing.assert_array_equal([2 * stored(survey, "A", c) for c in "rt"], [NORTH, EAST])
    assert survey.status()["notes"] == []
