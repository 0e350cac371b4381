"""The event list: a table with a column of UTC times."""

from pathlib import Path

from noiseflow.formats.tables import read_table
from noiseflow.formats.times import ALIASES, read_times


def read_events(path: Path) -> list[int]:
    """Sorted times in nanoseconds. One that names no zone is UTC."""
    table = read_table(path, ALIASES | {"date": "date day"}, {1: "time"}, "time", fewest=1)
    return sorted({*read_times(table)})
