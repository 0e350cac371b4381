"""Shot gathers of an active survey, from SEG-Y."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from noiseflow.formats.stations import Stations
from noiseflow.physics.arrays import Real
from noiseflow.physics.geometry import distances
from noiseflow.stages.gathers.output import put_coordinates
from noiseflow.stages.graph import task
from noiseflow.stages.make import Summary
from noiseflow.stages.sizes import Sizes
from noiseflow.store.result import Result

if TYPE_CHECKING:
    from dask.delayed import Delayed

SAME_PLACE = 0.5  # m


def build_imported(
    path: Path, stations: Stations, free_surface: bool, sizes: Sizes, draft: Result
) -> "Delayed":
    return task("import", partial(_import, path, stations, free_surface, draft))


def _import(path: Path, stations: Stations, free_surface: bool, draft: Result) -> Summary:
    from noiseflow.formats.segy_gathers import read_gathers

    geometry, lags, gathers = read_gathers(path)
    sources = _named(geometry.sources, geometry.source_depth, stations, "shot")
    receivers = _named(geometry.receivers, geometry.receiver_depth, stations, "group")
    draft.create(
        "pp",
        dict(zip(("source", "receiver", "lag"), gathers.shape, strict=True)),
        np.float32,
        chunks=(min(len(gathers), 8), *gathers.shape[1:]),
        compress=True,
        units="as in the file",
        coordinates=put_coordinates(draft, sources, receivers, lags),
    )
    draft.write("pp", ..., gathers)
    draft.describe({"method": "imported", "file": path.name, "free_surface": free_surface})
    return {}


def _named(points: Real, depth: Real, stations: Stations, word: str) -> Stations:
    """Positions at a listed station take its name, and its depth if the file gives none."""
    apart = distances(points, stations.points)
    nearest = apart.argmin(1)
    listed = (apart.min(1) < SAME_PLACE) & (apart.argmin(0)[nearest] == np.arange(len(points)))
    names = [
        stations.names[row] if listed[n] else f"{word} {n + 1}" for n, row in enumerate(nearest)
    ]
    return Stations(
        tuple(names), points, depth if depth.any() else listed * stations.depth[nearest]
    )
