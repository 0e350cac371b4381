"""Where the stations are: from a table, or from the places in their ids."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from noiseflow.errors import InputError
from noiseflow.formats import projection
from noiseflow.formats.places import coded_place
from noiseflow.formats.sensors import Sensor
from noiseflow.formats.stated import Stated
from noiseflow.physics.arrays import Real

EXAMPLE = "station,x,y,depth"
MOST_RECEIVERS = 100_000


@dataclass(frozen=True, eq=False)
class Stations:
    """Names, (station, 2) positions east and north, and depths below the surface, in metres."""

    names: tuple[str, ...]
    points: Real
    depth: Real

    def select(self, names: tuple[str, ...] | list[str]) -> "Stations":
        places = {name: place for place, name in enumerate(self.names)}
        rows = [places[name] for name in names]
        return Stations(tuple(names), self.points[rows], self.depth[rows])


@dataclass(frozen=True, eq=False)
class Inventory:
    """The stations and what is known of their sensors. ``crs`` is the map that degrees were put
    on.
    """

    stations: Stations
    crs: str | None = None
    azimuths: dict[str, float] = field(default_factory=dict)  # by station, of its axis 1 or N
    sensors: dict[str, list[Sensor]] = field(default_factory=dict)  # by channel id
    notes: list[str] = field(default_factory=list)
    # By station, the network, station and location codes that were listed. An empty one was not.
    codes: dict[str, tuple[str, str, str]] = field(default_factory=dict)


def located(
    names: list[str], points: Real, depth: Real, degrees: bool, crs: str | None, source: str
) -> tuple[Stations, str | None]:
    """Check the positions, and put degrees on the map ``crs`` or else in their UTM zone."""
    if len(names) > MOST_RECEIVERS:
        raise InputError(
            f"{source} has {len(names):,} stations, and the limit is {MOST_RECEIVERS:,}. Split the "
            "survey."
        )
    if len(names) > 1 and not np.ptp(points, axis=0).any():
        raise InputError(
            f"{source}: every station is at one place. Give a station table with their positions."
        )
    if degrees:
        projection.check_degrees(points, names, source)
        crs = crs or projection.utm_zone(points)
        return Stations(tuple(names), projection.project(points, crs, source), depth), crs
    if abs(points).max() > 1e8:
        raise InputError(
            f"{source}: {names[abs(points).max(1).argmax()]} lies off the Earth. Give x and y in "
            "metres."
        )
    if len(names) > 1 and np.ptp(points, axis=0).max() < 1 and 1 < abs(points).max() <= 360:
        raise InputError(
            f"{source}: the stations lie within 1 m, so x and y seem to be degrees. "
            "Name those columns longitude and latitude."
        )
    return Stations(tuple(names), points, depth), None


def short_names(ids: list[tuple[str, str, str]]) -> list[str]:
    """The shortest form of each (network, station, location) that no other one shares."""
    by_station, by_network = Counter(i[1] for i in set(ids)), Counter(i[:2] for i in set(ids))
    return [
        i[1]
        if by_station[i[1]] == 1
        else ".".join(i[:2] if by_network[i[:2]] == 1 else i).lstrip(".")
        for i in ids
    ]


def header_stations(
    channels: Iterable[str], crs: str | None, stated: Iterable[Stated] = ()
) -> Inventory:
    """The stations whose recordings say where they are, in their ids or in SAC's headers."""
    ids = {station_codes(channel) for channel in channels}
    places = {i: (*place, 0.0) for i in ids if (place := coded_place(i[2]))}
    for header in sorted(stated, key=lambda header: header.start):
        codes = station_codes(header.channel)
        if codes in ids and header.longitude is not None and header.latitude is not None:
            places[codes] = header.longitude, header.latitude, True, max(0.0, header.depth or 0.0)
    if not places or len({degrees for _, _, degrees, _ in places.values()}) > 1:
        raise InputError(
            "noiseflow.toml: input.stations is missing, and the recordings do not say where all "
            f"their receivers are. Name a table that begins with `{EXAMPLE}`, or StationXML."
        )
    order = sorted(places, key=lambda codes: (len(codes[1]), codes))
    values = np.array([places[codes] for codes in order])
    source = "The recordings' headers"
    return Inventory(
        *located(short_names(order), values[:, :2], values[:, 3], bool(values[0, 2]), crs, source)
    )


def station_codes(channel: str) -> tuple[str, str, str]:
    network, station, location, _ = channel.split(".")
    return network, station, location
