"""The station table."""

from pathlib import Path

import numpy as np

from noiseflow.errors import InputError
from noiseflow.formats.stations import EXAMPLE, Inventory, located, short_names
from noiseflow.formats.tables import Table, read_table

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
    values = np.column_stack([*map(table.numbers, axes), *optional])
    codes = _codes(table)
    names = short_names(codes)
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
        codes=dict(zip(names, codes, strict=True)),
    )


def _codes(table: Table) -> list[tuple[str, str, str]]:
    """Each row's network, station and location."""
    stations = [
        name.removeprefix("'") for name in table.texts("station")
    ]  # a spreadsheet's mark of text
    networks, locations = (
        table.texts(c) if c in table else [""] * len(stations) for c in ("network", "location")
    )
    return [*zip(networks, stations, locations, strict=True)]
