"""The table of the medium at each station, for ground that varies across the array."""

from pathlib import Path

from noiseflow.errors import InputError
from noiseflow.formats import station_table, velocity
from noiseflow.formats.tables import read_table

ALIASES = {
    "station": station_table.ALIASES["station"],
    "vp": velocity.ALIASES["vp"],
    "density": "density rho densitykgm3 densitykgm densitygcm3 densitygcm",
}
EXAMPLE = "station,vp,density"
RANGES = {"vp": (velocity.SLOWEST, velocity.FASTEST, "m/s"), "density": (100, 10_000, "kg/m³")}


def read_ground(path: Path) -> dict[str, dict[str, float]]:
    """``vp`` and ``density``, as far as the table has them, each by station."""
    table = read_table(path, ALIASES, {}, EXAMPLE)
    if "station" not in table:
        raise InputError(f"{path.name} has no column station. Begin it with `{EXAMPLE}`.")
    found: dict[str, dict[str, float]] = {column: {} for column in RANGES if column in table}
    for column, values in found.items():
        low, high, unit = RANGES[column]
        rows = zip(table.texts("station"), table.numbers(column).tolist(), strict=True)
        for row, (name, value) in enumerate(rows):
            if not low <= value <= high:
                raise table.error(row, f"{column} is {value:g}. Give {low:g} to {high:g} {unit}.")
            if values.setdefault(name.removeprefix("'"), value) != value:
                raise table.error(row, f"{name} is listed twice, differently. Keep one line.")
    return found
