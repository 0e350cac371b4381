"""The diagnosis of each panel in a period, fanned out over blocks of time.

The thesis gives each virtual source its own verdict and weight. Here the virtual sources' slant
stacks are averaged into one per panel, which keeps stacking a matrix product.
"""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from noiseflow.formats.stations import Stations
from noiseflow.physics import illumination as physics
from noiseflow.physics.arrays import Index, Real, Spectra, spread
from noiseflow.physics.geometry import crossing_lines, fit_line
from noiseflow.physics.spectra import Grid, power
from noiseflow.settings import Illumination
from noiseflow.stages.graph import blocks, fan_out, fitting, shared, task
from noiseflow.stages.make import Summary, Target
from noiseflow.stages.panels import Period
from noiseflow.stages.screening import Screened
from noiseflow.stages.sizes import Sizes
from noiseflow.store.result import Result

if TYPE_CHECKING:
    from dask.delayed import Delayed

FREQUENCIES = 128  # spread over the band: more of them sharpen the verdict very little
FEWEST_RECEIVERS = 3
NO_HORIZONTALS = (
    "illumination.max_ellipticity needs z and a horizontal component, so polarisation was not "
    "checked. Add such recordings, or remove it."
)
SLOWNESS = {"units": "s/m"}
AZIMUTH = {"units": "degrees", "long_name": "direction of travel, clockwise from north"}


def illumination_target(
    period: Period, settings: Illumination, stations: Stations, on_line: bool, needs: list[Target]
) -> Target:
    """``stations`` are the receivers of the first spectra and screening in ``needs``.

    Any others there are of the horizontals, for the polarisation check.
    """
    recipe = settings, on_line, stations.points
    build = partial(_build, period, settings, stations, on_line)
    return Target(f"illumination/{period.name}", recipe, build, needs, period.first)


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """The scan of one period. ``axes`` is (dimension, 2): its directions on the map."""

    settings: Illumination
    grid: Grid
    axes: Real
    positions: Real
    columns: Index
    patches: list[Index]
    lines: Index  # of each patch, where the array is crossing lines
    data: Screened
    horizontals: list[tuple[Screened, Index]]  # with their columns, or -1
    draft: Result

    @property
    def slownesses(self) -> Real:
        return physics.slowness_grid(self.settings.largest_slowness, len(self.axes))

    @property
    def axis(self) -> Real:
        """The record's slownesses: signed on a line, and magnitudes over an area."""
        axis = physics.slowness_axis(self.settings.largest_slowness, len(self.axes))
        return axis if len(self.axes) == 1 else axis[axis.size // 2 :]

    @property
    def bins(self) -> Index:
        bins = np.flatnonzero(self.grid.taper > 0.5)
        return bins[spread(bins.size, FREQUENCIES)]

    def stacks(self, spectra: Spectra) -> Real:
        """(panel, source, slowness), scaled so that a perfect plane wave gives 1.

        Traces are brought to one level, so that a loud receiver has no more say than the others.
        """
        frequencies, stacks = self.grid.frequencies[self.bins], []
        norms = np.sqrt(power(spectra, np.ones(len(spectra), np.float32)))
        traces = np.multiply(
            spectra.transpose(1, 2, 0), 1 / np.where(norms > 0, norms, 1)[..., None], order="C"
        )
        for patch in self.patches:
            offsets, present = self.positions[patch] - self.positions[patch[0]], norms[:, patch] > 0
            stack = physics.slant_stack(
                traces.take(patch, 1), frequencies, offsets, self.slownesses
            )
            valid = present[:, 0] & (present.sum(1) >= FEWEST_RECEIVERS)
            stacks.append(
                stack / np.where(valid, present.sum(1), np.nan).astype(np.float32)[:, None]
            )
        return np.stack(stacks, axis=1)

    def along_axis(self, stack: Real) -> Real:
        """(..., slowness) on `axis`: over an area, the largest value at any azimuth."""
        if len(self.axes) == 1:
            return stack
        ring = np.rint(np.linalg.norm(self.slownesses, axis=1) / self.axis[1])
        return np.stack(
            [stack[..., ring == number].max(-1) for number in range(self.axis.size)], -1
        )

    def spectra(self, data: Screened, columns: Index, panels: slice) -> Spectra:
        form, parts = data.spectra.array("spectra"), []
        for band in blocks(form.shape[0], form.chunks[0]):
            if (bins := self.bins[(band.start <= self.bins) & (self.bins < band.stop)]).size:
                part = data.spectra.read("spectra", (band, panels))[bins - band.start]
                whole = np.array_equal(columns, np.arange(form.shape[2]))
                parts.append(part if whole else part.take(columns, -1))
        spectra, usable = np.concatenate(parts), data.usable(columns, panels) & (columns >= 0)
        spectra *= usable * self.grid.taper[self.bins, None, None]
        return spectra

    def __call__(self, panels: slice) -> dict[str, Any]:
        spectra, slownesses = self.spectra(self.data, self.columns, panels), self.slownesses
        stacks = self.stacks(spectra)
        mean = physics.agreed(abs(stacks), self.lines)
        self.draft.write("slant_stack", panels, self.along_axis(stacks))
        self.draft.write("record", panels, self.along_axis(mean))
        both = np.concatenate([mean[:, None], abs(stacks)], axis=1)
        ratio = physics.body_to_surface_ratio(both, slownesses, self.settings.body_slowness)
        dominant = np.where(np.isfinite(ratio)[..., None], slownesses[both.argmax(-1)], np.nan)
        curvature = self.follow_fronts(abs(stacks), mean.max(1), ratio[:, 0], dominant[:, 0])
        found = {"ratio": ratio, "dominant": dominant, "curvature": curvature}
        if self.horizontals:
            others = np.array([self.spectra(*part, panels) for part in self.horizontals])
            found["ellipticity"] = physics.ellipticity(spectra, others)
        return found | {"sum": np.nansum(mean, axis=0)}

    def follow_fronts(self, stacks: Real, plane: Real, ratio: Real, dominant: Real) -> Real:
        """Mend the ratio and the slowness of panels with a curved front. Returns the curvatures.

        A front is of body waves only if it is fast enough at every virtual source.
        """
        sources, curvature = self.positions[[patch[0] for patch in self.patches]], 0 * plane
        utmost = physics.agreed(stacks.max(2, keepdims=True), self.lines)[:, 0]
        if not (panels := np.flatnonzero(utmost > physics.CURVED * plane)).size:
            return curvature
        largest, slownesses = self.settings.largest_slowness, self.slownesses
        fronts = shared(self.draft.url, partial(physics.point_sources, sources, largest))
        for panel in panels:
            if found := physics.curved_front(stacks[panel], self.lines, fronts, plane[panel]):
                local, gain = slownesses[found[0]], found[1] / plane[panel]
                speeds = np.linalg.norm(local, axis=1)
                if speeds.max() <= self.settings.body_slowness:
                    ratio[panel], dominant[panel] = gain * max(ratio[panel], 1), local.mean(0)
                else:
                    ratio[panel], dominant[panel] = (
                        min(ratio[panel], 1) / gain,
                        local[speeds.argmax()],
                    )
                curvature[panel] = np.sqrt(local.var(0).sum() / sources.var(0).sum())
        return curvature

    def best_ratio(self) -> float:
        """The ratio of a vertical plane wave with a flat spectrum: the array can give no more."""
        wave = np.ones((self.bins.size, 1, len(self.positions)), np.complex64)
        mean = physics.agreed(abs(self.stacks(wave)), self.lines)
        limit = self.settings.body_slowness
        return float(physics.body_to_surface_ratio(mean, self.slownesses, limit)[0])


def _build(
    period: Period,
    settings: Illumination,
    stations: Stations,
    on_line: bool,
    sizes: Sizes,
    draft: Result,
    *needs: Result,
) -> "Delayed":
    (data, *others), grid = Screened.each(needs), period.framing.grid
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
    return task("weigh", partial(_conclude, diagnosis, period, sources), parts)


def _conclude(
    diagnosis: Diagnosis, period: Period, sources: list[str], parts: list[dict[str, Any]]
) -> Summary:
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
    draft.put("panel", "panel", period.framing.clock.times(period.starts))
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
