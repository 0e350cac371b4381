"""The station table."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from noiseflow.errors import InputError
from noiseflow.formats.tables import read_table
from noiseflow.physics.arrays import Real

ALIASES = {
    "station": "station sta stn name id code receiver stationname stationid stationcode",
    "x": "x easting east utmx xcoordinate xcoord",
    "y": "y northing north utmy ycoordinate ycoord",
    "depth": "depth burial burialdepth sensordepth localdepth",
}
EXAMPLE = "station,x,y,depth"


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


def read_stations(path: Path) -> Stations:
    table = read_table(path, ALIASES, {3: "station x y"}, EXAMPLE)
    for column in ("station", "x", "y"):
        if column not in table:
            raise InputError(f"{path.name} has no column {column}. Begin it with `{EXAMPLE}`.")
    names = table.texts("station")
    counts = Counter(names)
    for row, name in reversed(list(enumerate(names))):
        if not name:
            raise table.error(row, "the station has no name. Give one, or remove the line.")
        if counts[name] > 1:
            raise table.error(row, f"{name} is listed twice. Keep the line that is right.")
    points = np.column_stack([table.numbers("x"), table.numbers("y")])
    if len(names) > 1 and not np.ptp(points, axis=0).any():
        raise InputError(f"{path.name} puts every station at one place. Fill in x and y.")
    depth = table.numbers("depth", blank=0) if "depth" in table else np.zeros(len(names))
    if (depth < 0).any():
        raise table.error(
            int(depth.argmin()), "depth is negative. Give metres below the surface, or 0."
        )
    return Stations(tuple(names), points, depth)
