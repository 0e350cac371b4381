"""Where the stations are: from a table, or from the places in their ids."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from noiseflow.errors import InputError
from noiseflow.formats import projection
from noiseflow.formats.places import coded_place
from noiseflow.formats.sensors import Sensor
from noiseflow.formats.tables import Table, read_table
from noiseflow.physics.arrays import Real

ALIASES = {
    "station": "station sta stn name id code receiver stationname stationid stationcode site",
    "network": "network net networkcode",
    "location": "location loc locationcode",
    "x": "x easting east utmx xcoordinate xcoord",
    "y": "y northing north utmy ycoordinate ycoord",
    "longitude": "longitude lon long lng stlo",
    "latitude": "latitude lat stla",
    "depth": "depth burial burialdepth sensordepth localdepth",
    "azimuth": "azimuth heading orientation",
}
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


def read_station_table(path: Path, crs: str | None) -> Inventory:
    table = read_table(path, ALIASES, {3: "station x y"}, EXAMPLE)
    degrees = not ("x" in table and "y" in table) and ("latitude" in table or "longitude" in table)
    axes = ("longitude", "latitude") if degrees else ("x", "y")
    for column in ("station", *axes):
        if column not in table:
            raise InputError(f"{path.name} has no column {column}. Begin it with `{EXAMPLE}`.")
    optional = (
        table.numbers(c, blank) if c in table else np.full(len(table.rows), blank)
        for c, blank in (("depth", 0.0), ("azimuth", np.nan))
    )
    values, names = np.column_stack([*map(table.numbers, axes), *optional]), _names(table)
    rows: dict[str, int] = {}
    for row, name in enumerate(names):
        if not name:
            raise table.error(row, "the station has no name. Give one, or remove the line.")
        if not np.array_equal(values[rows.setdefault(name, row)], values[row], equal_nan=True):
            raise table.error(
                row, f"{name} is listed twice, differently. Keep the line that is right."
            )
        if values[row, 2] < 0:
            raise table.error(row, "depth is negative. Give metres below the surface, or 0.")
    values = values[[*rows.values()]]
    unplaced = np.flatnonzero(~values[:, :2].any(1))
    if 1 < unplaced.size < len(rows):
        row = [*rows.values()][unplaced[1]]
        raise table.error(
            row,
            f"{names[row]} is one of {unplaced.size} stations at 0, 0. Fill in their positions.",
        )
    stations, crs = located([*rows], values[:, :2], values[:, 2], degrees, crs, path.name)
    return Inventory(
        stations,
        crs,
        {n: a for n, a in zip(rows, values[:, 3].tolist(), strict=True) if np.isfinite(a)},
    )


def _names(table: Table) -> list[str]:
    """Station codes, with their network and location where these tell them apart."""
    stations = [
        name.removeprefix("'") for name in table.texts("station")
    ]  # a spreadsheet's mark of text
    networks, locations = (
        table.texts(c) if c in table else [""] * len(stations) for c in ("network", "location")
    )
    return short_names([*zip(networks, stations, locations, strict=True)])


def short_names(ids: list[tuple[str, str, str]]) -> list[str]:
    """The shortest form of each (network, station, location) that no other one shares."""
    by_station, by_network = Counter(i[1] for i in set(ids)), Counter(i[:2] for i in set(ids))
    return [
        i[1]
        if by_station[i[1]] == 1
        else ".".join(i[:2] if by_network[i[:2]] == 1 else i).lstrip(".")
        for i in ids
    ]


def header_stations(channels: Iterable[str], crs: str | None) -> Inventory:
    """The stations whose recordings say where they are."""
    ids = {
        (network, station, location)
        for network, station, location, _ in (c.split(".") for c in channels)
    }
    places = {
        i: place for i in sorted(ids, key=lambda i: (len(i[1]), i)) if (place := coded_place(i[2]))
    }
    if not places or len({degrees for _, _, degrees in places.values()}) > 1:
        raise InputError(
            "noiseflow.toml: input.stations is missing, and the recordings do not say where all "
            f"their receivers are. Name a table that begins with `{EXAMPLE}`, or StationXML."
        )
    values = np.array([*places.values()])
    names, source = short_names([*places]), "The recordings' headers"
    return Inventory(
        *located(names, values[:, :2], np.zeros(len(places)), bool(values[0, 2]), crs, source)
    )
