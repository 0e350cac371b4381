"""The diagnosis of each panel in a period, fanned out over blocks of time.

The thesis gives each virtual source its own verdict and weight. Here the virtual sources' slant
stacks are averaged into one per panel, which keeps stacking a matrix product.
"""

from functools import partial
from typing import Any

import numpy as np

from noiseflow.engine.graph import Graph, blocks, fan_out, fitting, task
from noiseflow.engine.sizes import Sizes
from noiseflow.engine.targets import Group, Target
from noiseflow.formats.stations import Stations
from noiseflow.physics.array import illumination as physics
from noiseflow.physics.array.geometry import crossing_lines, fit_line
from noiseflow.settings import Illumination
from noiseflow.stages.illumination.scan import FEWEST_RECEIVERS, Diagnosis
from noiseflow.stages.panels.framing import Period
from noiseflow.stages.panels.screening import Screened
from noiseflow.store.result import Result

VERSION = 1
NO_HORIZONTALS = (
    "illumination.max_ellipticity needs z and a horizontal component, so polarisation was not "
    "checked. Add such recordings, or remove it."
)
SLOWNESS = {"units": "s/m"}
AZIMUTH = {"units": "degrees", "long_name": "direction of travel, clockwise from north"}


def illumination_target(
    period: Period, settings: Illumination, stations: Stations, on_line: bool, guides: list[Group]
) -> Target:
    """``stations`` are the receivers of the first of the screened spectra in ``guides``.

    Any others are of the horizontals, for the polarisation check.
    """
    recipe = settings, on_line, stations.points
    build = partial(_build, period, settings, stations, on_line)
    return Target(
        f"illumination/{period.name}",
        version=VERSION,
        recipe=recipe,
        build=build,
        inputs={"guides": guides},
        rank=period.first,
    )


def _build(
    period: Period,
    settings: Illumination,
    stations: Stations,
    on_line: bool,
    sizes: Sizes,
    draft: Result,
    *,
    guides: list[Screened],
) -> Graph:
    (data, *others), grid = guides, period.framing.grid
    stations = stations.select(data.live())
    if len(stations.names) < FEWEST_RECEIVERS:
        return task("diagnose", partial(dict, panels=0, body=0))
    line = fit_line(stations.points)
    axes = np.array([line.direction if line else (1.0, 0.0)]) if on_line else np.eye(2)
    positions = (stations.points - stations.points.mean(0)) @ axes.T
    lines = ([] if on_line else crossing_lines(positions)) or [np.arange(len(positions))]
    scan = settings.largest_slowness, grid.band.high, physics.VIRTUAL_SOURCES // len(lines)
    by_line = [[rows[patch] for patch in physics.patches(positions[rows], *scan)] for rows in lines]
    patches = [patch for some in by_line for patch in some]
    used = np.unique(np.concatenate(patches))
    stations, positions = stations.select([stations.names[row] for row in used]), positions[used]
    patches = [used.searchsorted(patch) for patch in patches]
    columns, numbers = (
        data.columns(stations.names),
        np.arange(len(lines)).repeat([*map(len, by_line)]),
    )
    horizontals = [(other, other.columns(stations.names)) for other in others]
    diagnosis = Diagnosis(
        settings, grid, axes, positions, columns, patches, numbers, data, horizontals, draft
    )
    sources = [stations.names[patch[0]] for patch in patches]
    panels, block = period.starts.size, data.spectra.array("spectra").chunks[1]
    block *= fitting(panels, 4 * block, 3)  # more panels to a task share the cost of its sines
    for name, more in (("slant_stack", {"source": len(sources)}), ("record", {})):
        shape = {"panel": panels, **more, "p": diagnosis.axis.size}
        draft.create(name, shape, np.float32, chunks=(block, *[*shape.values()][1:]), compress=True)
    parts = fan_out("diagnose", diagnosis, blocks(panels, block))
    return task("weigh", partial(_conclude, diagnosis, sources), parts)


def _conclude(
    diagnosis: Diagnosis, sources: list[str], parts: list[dict[str, Any]]
) -> dict[str, Any]:
    draft, settings = diagnosis.draft, diagnosis.settings
    found = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    ratio, dominant, notes = found["ratio"], found["dominant"], []
    east, north = np.moveaxis(dominant @ diagnosis.axes, -1, 0)
    variables = {
        "ratio": (ratio, {"long_name": "body-to-surface ratio"}),
        "slowness": (np.hypot(east, north), SLOWNESS),
        "azimuth": (np.degrees(np.arctan2(east, north)) % 360, AZIMUTH),
    }
    for name, (values, attributes) in variables.items():
        draft.put(name, "panel", values[:, 0].astype(np.float32), **attributes)
        draft.put(f"source_{name}", "panel source", values[:, 1:].astype(np.float32), **attributes)
    diagnosed, body = np.isfinite(ratio[:, 0]), ratio[:, 0] > settings.threshold
    draft.put("curvature", "panel", found["curvature"].astype(np.float32), units="s/m²")
    if settings.max_ellipticity:
        ellipticity = found.get("ellipticity", np.full(body.size, np.nan))
        draft.put("ellipticity", "panel", ellipticity.astype(np.float32), units="1")
        body &= ~(ellipticity > settings.max_ellipticity)
        notes += [NO_HORIZONTALS] * (not diagnosis.horizontals)
    weigh = partial(physics.balancing_weights, dominant[:, 0])
    draft.put("body", "panel", body)
    draft.put(
        "weight",
        "panel",
        weigh(body) + weigh(diagnosed & ~body),
        long_name="weight within its class",
    )
    draft.put(
        "weight_all", "panel", weigh(diagnosed) + ~diagnosed, long_name="weight among all panels"
    )
    draft.put("panel", "panel", diagnosis.data.screening.read_times("panel"))
    draft.put("p", "p", diagnosis.axis, **SLOWNESS)
    if len(diagnosis.axes) == 2:
        axis = physics.slowness_axis(settings.largest_slowness, 2)
        diagram = np.full((axis.size, axis.size), np.nan)
        cells = np.rint((diagnosis.slownesses - axis[0]) / (axis[1] - axis[0])).astype(int)
        diagram[*cells.T] = sum(part["sum"] for part in parts) / max(diagnosed.sum(), 1)
        draft.put("diagram", "p_east p_north", diagram)
        draft.put("p_east", "p_east", axis, **SLOWNESS)
        draft.put("p_north", "p_north", axis, **SLOWNESS)
    draft.describe(
        {
            "sources": sources,
            "axes": diagnosis.axes.tolist(),
            "lines": int(diagnosis.lines.max()) + 1,
            **settings.model_dump(exclude_none=True),
        }
    )
    if (best := diagnosis.best_ratio()) < settings.threshold:
        notes.append(
            f"The array is too small to tell body waves from slower ones in this band: a vertical "
            f"wave would give a ratio of {best:.1f}, and the threshold is {settings.threshold:g}. "
            "Raise illumination.body_slowness or panels.band, or lower illumination.threshold."
        )
    return {"panels": int(diagnosed.sum()), "body": int(body.sum()), "notes": notes}
