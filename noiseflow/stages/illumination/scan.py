"""The scan of a block of panels: their slant stacks, ratios and dominant slownesses."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from noiseflow.engine.graph import blocks, shared
from noiseflow.physics.array import illumination as physics
from noiseflow.physics.basics import Index, Real, Spectra, spread
from noiseflow.physics.signal.spectra import Grid, power
from noiseflow.settings import Illumination
from noiseflow.stages.panels.screening import Screened
from noiseflow.store.result import Result

FREQUENCIES = 128  # spread over the band: more of them sharpen the verdict very little
FEWEST_RECEIVERS = 3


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
