"""A zero-offset section, stretched to depth along vertical rays. Dips are not migrated."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from noiseflow.engine.graph import Graph, task
from noiseflow.engine.sizes import Sizes
from noiseflow.formats.velocity import read_velocity
from noiseflow.physics.array.aperture import Aperture
from noiseflow.physics.array.geometry import fit_axis, place
from noiseflow.physics.basics import Real
from noiseflow.physics.retrieval.zero_offset import in_depth
from noiseflow.physics.signal.spectra import Band
from noiseflow.settings import Image, refuse
from noiseflow.stages.images.space import Space
from noiseflow.store.result import Result

VERSION = 1
MODES = {"zz": "pp", "hh": "pp", "zr": "ps", "tt": "ss"}
REACH = 1.5  # spacings, beyond which a column has no station and is NaN


def build_depth_section(
    key: str, settings: Image, model: Path, sizes: Sizes, draft: Result, section: Result
) -> Graph:
    return task("to-depth", partial(_convert, key, settings, model, draft, section))


def _convert(
    key: str, settings: Image, model: Path, draft: Result, section: Result
) -> dict[str, Any]:
    from scipy.spatial import KDTree

    points = np.column_stack([section.read("x"), section.read("y")])
    lags = section.read("lag")
    facts = section.attributes()
    line = fit_axis(points)
    low, high = facts["band"]
    band = Band.around(low, high, 1 / (lags[1] - lags[0]))
    space = Space.under(key, settings, read_velocity(model), points, points, line, 0.0, band)
    places = place(points, line)
    reach = REACH * Aperture(places).spacing if len(places) > 1 else np.inf

    fields = [name for name in MODES if name in section.members]
    lacking = [name for name in fields if "s" in MODES[name] and space.velocity.vs is None]
    if lacking == fields:
        raise refuse(f"{key}.velocity", "has no vs, which the horizontals need. Add that column.")
    for name in (name for name in fields if name not in lacking):
        traces = section.read(name)
        live = np.flatnonzero(np.isfinite(traces[:, 0]))
        distance, nearest = KDTree(places[live]).query(space.columns)
        columns = np.where(distance[:, None] <= reach, traces[live[nearest]], np.nan)
        space.put(draft, MODES[name], in_depth(columns, lags, _times(space, MODES[name])), "1")
    space.put_axes(draft)
    draft.describe(settings.given() | space.facts() | {"method": "zero-offset"})
    note = f"{key} leaves out {' and '.join(lacking)}. Add vs to {model.name} to convert them too."
    return {"notes": [*space.velocity.notes, *([note] if lacking else [])]}


def _times(space: Space, mode: str) -> Real:
    """The (column, level) lag of each depth: two-way for a reflection, and S after P for ps."""
    slowness = (
        space.slowness("s") - space.slowness() if mode == "ps" else 2 * space.slowness(mode[0])
    )
    return np.cumsum(slowness * np.diff(space.levels)[:, None], axis=0).T
