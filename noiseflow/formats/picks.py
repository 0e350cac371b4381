"""Picks of direct arrivals: a table of station, phase and UTC time."""

import csv
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from noiseflow.errors import InputError
from noiseflow.formats import station_table
from noiseflow.formats.tables import read_table
from noiseflow.formats.times import read_times

ALIASES = {
    "station": station_table.ALIASES["station"],
    "phase": "phase phasehint phasetype wave",
    "time": "time pick picktime arrival arrivaltime onset datetime timestamp utc",
    "date": "date day",
}
EXAMPLE = "station,phase,time"


class Pick(NamedTuple):
    station: str
    phase: str
    time: int  # ns


def read_picks(path: Path) -> list[Pick]:
    """A pick without a phase is of P."""
    table = read_table(path, ALIASES, {2: "station time", 3: "station phase time"}, EXAMPLE)
    for column in ("station", "time"):
        if column not in table:
            raise InputError(f"{path.name} has no column {column}. Begin it with `{EXAMPLE}`.")
    phases = table.texts("phase") if "phase" in table else [""] * len(table.rows)
    for row, phase in enumerate(phases):
        if phase.upper() not in ("", "P", "PG", "PN", "S", "SG", "SN"):
            raise table.error(row, f'the phase is "{phase}". Give the direct P or S only.')
    rows = zip(table.texts("station"), phases, read_times(table), strict=True)
    return [Pick(name.removeprefix("'"), phase[:1].upper() or "P", t) for name, phase, t in rows]


def write_picks(path: Path, picks: Iterable[Pick]) -> None:
    """An apostrophe keeps a spreadsheet from taking a station's name for a formula."""
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(EXAMPLE.split(","))
        for name, phase, time in picks:
            guard = "'" * name.lstrip().startswith(tuple("=+-@'"))
            writer.writerow([guard + name, phase, f"{np.datetime64(time // 1000, 'us')}Z"])
