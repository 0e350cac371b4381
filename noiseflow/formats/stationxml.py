"""StationXML, through ObsPy."""

import hashlib
import io
import pickle
import re
import warnings
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from noiseflow.errors import InputError
from noiseflow.formats.segments import channel_id
from noiseflow.formats.sensors import Sensor
from noiseflow.formats.stations import Inventory, located, short_names
from noiseflow.formats.text import read_text
from noiseflow.words import some

FOREVER = 2**63 - 1
MOVED = 1e-4  # degrees, or about 10 m
PREFIXES = {"": 1.0, "K": 1e3, "H": 100.0, "C": 1e-2, "M": 1e-3, "U": 1e-6, "N": 1e-9}
UNITS = {"M/S": "m/s", "M/S**2": "m/s²", "M/S/S": "m/s²", "M/S2": "m/s²", "M": "m", "PA": "Pa"}


def is_xml(path: Path) -> bool:
    return read_text(path).lstrip().startswith(("<?xml", "<FDSNStationXML"))


def read_stationxml(paths: list[Path], crs: str | None) -> Inventory:
    places: dict[tuple[str, str, str], list[tuple[int, float, float, float]]] = defaultdict(list)
    sensors = defaultdict(list)
    for network, station in (pair for path in paths for pair in _stations(path)):
        for place in station.channels or [station]:
            location, start = getattr(place, "location_code", ""), _time(place.start_date, -FOREVER)
            depth = max(0.0, float(getattr(place, "depth", 0) or 0))
            places[network, station.code, location].append(
                (start, place.longitude, place.latitude, depth)
            )
            if place is not station:
                sensors[channel_id(network, station.code, location, place.code)].append(
                    _sensor(place)
                )
    if not places:
        raise InputError(
            f"{paths[0].name} lists no station. Ask for it at station or response level."
        )
    names, latest = (
        short_names([*places]),
        np.array([max(epochs)[1:] for epochs in places.values()], float),
    )
    moved = [
        n
        for n, epochs in zip(names, places.values(), strict=True)
        if np.ptp([e[1:3] for e in epochs], axis=0).max() > MOVED
    ]
    note = f"These stations have moved, and are all taken at their latest position: {some(moved)}."
    stations, crs = located(names, latest[:, :2], latest[:, 2], True, crs, paths[0].name)
    return Inventory(stations, crs, sensors=dict(sensors), notes=[note] * bool(moved))


def _stations(path: Path) -> Iterator[tuple[str, Any]]:
    from obspy import read_inventory

    text = re.sub(r"^\s*<\?xml[^>]*>", "", read_text(path))  # the encoding is already dealt with
    try:
        with warnings.catch_warnings(action="ignore"):
            inventory = read_inventory(io.BytesIO(text.encode()), format="STATIONXML")
    except Exception as error:
        remedy = (
            "Check whether latitude and longitude are swapped."
            if "bounds" in str(error)
            else "Export it again."
        )
        raise InputError(f"{path.name} cannot be read as StationXML: {error}. {remedy}") from None
    return ((network.code, station) for network in inventory for station in network)


def _time(time: Any, otherwise: int) -> int:
    return otherwise if time is None else int(time.ns)


def _sensor(channel: Any) -> Sensor:
    response, gain, unit = channel.response, None, ""
    if response and (overall := response.instrument_sensitivity) and overall.value:
        stated = (overall.input_units or "").upper().replace("SEC", "S").replace("^", "**")
        for prefix, factor in PREFIXES.items():
            if not unit and stated.startswith(prefix) and stated.removeprefix(prefix) in UNITS:
                gain, unit = float(overall.value) / factor, UNITS[stated.removeprefix(prefix)]
    packed = pickle.dumps(response) if response and response.response_stages else None
    angles = (None if angle is None else float(angle) for angle in (channel.azimuth, channel.dip))
    azimuth, dip = angles
    digest = hashlib.sha256(packed or b"").hexdigest()[:12]
    return Sensor(
        _time(channel.start_date, -FOREVER),
        _time(channel.end_date, FOREVER),
        azimuth,
        dip,
        gain,
        unit,
        packed,
        digest,
    )
