"""Station tables for a planned array, and their comparison."""

from pathlib import Path

import numpy as np

from noiseflow.errors import InputError
from noiseflow.formats.station_table import read_station_table
from noiseflow.physics.array.layouts import LAYOUTS, Array, lay_out
from noiseflow.report.design_plots import comparison

FEWEST, MOST = 4, 2000  # receivers
HEADER = "Array", "Spacing (m)", "Widest gap (°)", "Aligned", "Side lobe", "Usable band (Hz)"


def design(
    folder: Path, receivers: int | None, aperture: float | None, velocity: float, table: Path | None
) -> str:
    """Returns what to tell the user. What is not given is that of their table, or of the annex."""
    arrays = {}
    if table:
        points = np.unique(read_station_table(table, None).stations.points @ np.array([1, 1j]))
        _check_count(f"{table.name} has {points.size:,} positions", points.size)
        own = arrays[table.name] = Array(points)
    receivers = (points.size if table else 25) if receivers is None else receivers
    aperture = (float(f"{own.aperture:.3g}") if table else 400.0) if aperture is None else aperture
    _check_count(f"--receivers is {receivers:,}", receivers)
    if not 1 <= aperture <= 1e6:
        raise InputError(f"--aperture is {aperture:g}. Give 1 to 1,000,000, in metres.")
    if not 20 <= velocity <= 1e5:
        raise InputError(f"--velocity is {velocity:g}. Give the waves' speed in m/s.")
    planned = {name: Array(lay_out(name, receivers, aperture)) for name in LAYOUTS}
    size = f"{receivers}-{aperture:g}m"
    tables = {folder / f"{name}-{size}.csv": _table(array) for name, array in planned.items()}
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Name a folder for the tables.")
    for path, text in tables.items():
        if path.exists() and path.read_bytes() != text:
            raise InputError(
                f"{path} exists, and holds other stations. Move it, or name a new folder."
            )
    folder.mkdir(parents=True, exist_ok=True)
    for path, text in tables.items():
        path.write_bytes(text)
    arrays |= planned
    comparison(arrays, velocity).savefig(picture := folder / f"comparison-{size}.png", dpi=100)
    rows = [HEADER, *(_figures(name, array, velocity) for name, array in arrays.items())]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return "\n".join([*lines, f"Wrote {picture}, and a station table for each layout beside it."])


def _check_count(what: str, count: int) -> None:
    if not FEWEST <= count <= MOST:
        raise InputError(f"{what}. Give {FEWEST} to {MOST:,}.")


def _table(array: Array) -> bytes:
    points = array.points.round(3) + 0j
    rows = [f"S{n:04},{p.real:.3f},{p.imag:.3f}" for n, p in enumerate(points, 1)]
    return "\n".join(["station,x,y", *rows, ""]).encode()


def _figures(name: str, array: Array, velocity: float) -> tuple[str, ...]:
    high, low = velocity / np.array(array.wavelengths)
    spacing = f"{array.neighbours.min():,.1f} to {array.neighbours.max():,.1f}"
    return (
        name,
        spacing,
        f"{array.widest_gap:.0f}",
        f"{array.aligned:.0%}",
        f"{array.side_lobe:.2f}",
        f"{low:.3g} to {high:.3g}",
    )
