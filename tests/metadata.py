"""StationXML and SAC headers for small surveys, written by ObsPy."""

import numpy as np
from obspy.core.inventory import Channel, Inventory, Network, Response, Station
from obspy.core.inventory.response import InstrumentSensitivity, PolesZerosResponseStage
from surveys import PANELS, START, configure, counts, save

UP = counts(0, 12000)  # four minutes, across midnight
DEGREE = 68_650.0  # m of longitude at 52° north, on the map


def channel(
    code="HHZ", x=0, start=None, end=None, azimuth=0.0, dip=-90.0, gain=1.0, unit="M/S", location=""
):
    """An epoch of a sensor with a flat response, ``x`` metres to the east."""
    stage = PolesZerosResponseStage(
        1, gain, 5.0, unit, "COUNTS", "LAPLACE (RADIANS/SECOND)", 5.0, [], []
    )
    overall = InstrumentSensitivity(gain, 5.0, unit, "COUNTS")
    return Channel(
        code,
        location,
        *(52.0, 3.0 + x / DEGREE, 0.0, 0.0),
        azimuth=azimuth,
        dip=dip,
        start_date=start,
        end_date=end,
        response=Response(instrument_sensitivity=overall, response_stages=[stage]),
    )


def write_xml(folder, file="stations.xml", dates=None, **stations):
    """``dates`` may hold those of the "station" and of the "network"."""
    dates = dates or {}
    listed = [
        Station(name, 52.0, 3.0, 0.0, channels=channels, **dates.get("station", {}))
        for name, channels in stations.items()
    ]
    network = Network("XX", listed, **dates.get("network", {}))
    Inventory([network]).write(str(folder / file), format="STATIONXML")


def save_sac(path, recorded, **header):
    path.parent.mkdir(exist_ok=True)
    recorded.stats.sac = header
    recorded.write(str(path), "SAC")


def ingested(folder, traces, **given):
    """The stations are the table's if there is one, or else the StationXML's."""
    if traces:
        save(folder / "raw/a", *traces)
    stations = "stations.csv" if (folder / "stations.csv").exists() else "stations.xml"
    survey = configure(folder, input={"stations": stations} | given, panels=PANELS)
    survey.ingest()
    return survey


def notes(survey):
    return " ".join(survey.status()["notes"])


def panels_of(survey, component="z"):
    """The panels' starts in seconds after the first sample, and (receiver, panel, time) values."""
    panels = survey.panels()[component].compute(scheduler="synchronous")
    return (panels.panel.values.astype(np.int64) - START.ns) / 1e9, panels.values
