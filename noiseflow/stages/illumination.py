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
from noiseflow.physics.geometry import fit_line
from noiseflow.physics.spectra import Grid, power
from noiseflow.settings import Illumination
from noiseflow.stages.graph import blocks, fan_out, fitting, task
from noiseflow.stages.make import Summary, Target
from noiseflow.stages.panels import Period
from noiseflow.stages.screening import Screened
from noiseflow.stages.sizes import Sizes
from noiseflow.store.result import Result

if TYPE_CHECKING:
    from dask.delayed import Delayed

FREQUENCIES = 128  # spread over the band: more of them sharpen the verdict very little
FEWEST_RECEIVERS = 3
SLOWNESS = {"units": "s/m"}
AZIMUTH = {"units": "degrees", "long_name": "direction of travel, clockwise from north"}


def illumination_target(
    period: Period, settings: Illumination, stations: Stations, on_line: bool, needs: list[Target]
) -> Target:
    """``stations`` are the receivers of the spectra and the screening in ``needs``."""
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
    data: Screened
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

    def __call__(self, panels: slice) -> dict[str, Any]:
        form, parts = self.data.spectra.array("spectra"), []
        for band in blocks(form.shape[0], form.chunks[0]):
            if (bins := self.bins[(band.start <= self.bins) & (self.bins < band.stop)]).size:
                part = self.data.spectra.read("spectra", (band, panels))[bins - band.start]
                parts.append(
                    part.take(self.columns, -1) if self.columns.size < form.shape[2] else part
                )
        spectra = np.concatenate(parts)
        spectra *= self.data.usable(self.columns, panels) * self.grid.taper[self.bins, None, None]
        stacks = self.stacks(spectra)
        valid = np.isfinite(stacks[..., :1])
        mean = abs(stacks).sum(1, where=valid) / np.where(valid.any(1), valid.sum(1), np.nan)
        self.draft.write("slant_stack", panels, self.along_axis(stacks))
        self.draft.write("record", panels, self.along_axis(mean))
        both = np.concatenate([mean[:, None], abs(stacks)], axis=1)
        ratio = physics.body_to_surface_ratio(both, self.slownesses, self.settings.body_slowness)
        dominant = np.where(np.isfinite(ratio)[..., None], self.slownesses[both.argmax(-1)], np.nan)
        return {"ratio": ratio, "dominant": dominant, "sum": np.nansum(mean, axis=0)}

    def best_ratio(self) -> float:
        """The ratio of a vertical plane wave with a flat spectrum: the array can give no more."""
        wave = np.ones((self.bins.size, 1, len(self.positions)), np.complex64)
        mean = abs(self.stacks(wave)).mean(1)
        return float(
            physics.body_to_surface_ratio(mean, self.slownesses, self.settings.body_slowness)[0]
        )


def _build(
    period: Period,
    settings: Illumination,
    stations: Stations,
    on_line: bool,
    sizes: Sizes,
    draft: Result,
    spectra: Result,
    screening: Result,
) -> "Delayed":
    data, grid = Screened(spectra, screening), period.framing.grid
    stations = stations.select(data.live())
    if len(stations.names) < FEWEST_RECEIVERS:
        return task("diagnose", partial(dict, panels=0, body=0))
    line = fit_line(stations.points)
    axes = np.array([line.direction if line else (1.0, 0.0)]) if on_line else np.eye(2)
    positions = (stations.points - stations.points.mean(0)) @ axes.T
    patches = physics.patches(positions, settings.largest_slowness, grid.band.high)
    used = np.unique(np.concatenate(patches))
    stations, positions = stations.select([stations.names[row] for row in used]), positions[used]
    patches = [used.searchsorted(patch) for patch in patches]
    diagnosis = Diagnosis(
        settings, grid, axes, positions, data.columns(stations.names), patches, data, draft
    )
    sources = [stations.names[patch[0]] for patch in patches]
    panels, block = period.starts.size, spectra.array("spectra").chunks[1]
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
    ratio, dominant = (
        np.concatenate([part[name] for part in parts]) for name in ("ratio", "dominant")
    )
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
            **settings.model_dump(exclude_none=True),
        }
    )
    notes = []
    if (best := diagnosis.best_ratio()) < settings.threshold:
        notes.append(
            f"The array is too small to tell body waves from slower ones in this band: a vertical "
            f"wave would give a ratio of {best:.1f}, and the threshold is {settings.threshold:g}. "
            "Raise illumination.body_slowness or panels.band, or lower illumination.threshold."
        )
    return {"panels": int(diagnosed.sum()), "body": int(body.sum()), "notes": notes}
