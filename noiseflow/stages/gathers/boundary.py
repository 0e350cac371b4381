"""Surface waves by MDD (Wapenaar and others 2011): what crosses a line of receivers, the boundary,
determines what arrives at those behind it.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from noiseflow.engine.graph import BARRIER, Graph, blocks, fan_out, task
from noiseflow.engine.sizes import Sizes
from noiseflow.physics.array.geometry import fit_line, line_widths
from noiseflow.physics.basics import Index, Real, Spectra
from noiseflow.physics.retrieval import mdd, trust
from noiseflow.settings import refuse
from noiseflow.stages.gathers.inversion import trial_frequencies
from noiseflow.stages.gathers.output import Output
from noiseflow.stages.gathers.product import Product
from noiseflow.stages.gathers.recorded import variables, write_tensor
from noiseflow.stages.stacks.layout import Stack
from noiseflow.store.result import Result

VERSION = 1
FEWEST = 3
DAMPINGS = np.geomspace(1e-3, 0.2, 8)


def build_boundary(product: Product, sizes: Sizes, draft: Result, *, totals: list[Result]) -> Graph:
    output, parts = Output(product, sizes, draft), []
    for recipe, total in zip(product.recipes, totals, strict=True):
        if not (stack := Stack(total)).panels:
            raise product.no_panels(total.summary)
        parts.append(Boundary.of(output, recipe.components, stack))
    names = [name for part in parts for name in variables(part.sensors)]
    band = min(total.array("cross").chunks[1] for total in totals)
    tiles = output.create(dict.fromkeys(names, "1/(m s)"), band)
    trials = [] if product.settings.damping else trial_frequencies(product.grid)
    votes = fan_out("cross-validate", parts[0].cross_validate, trials)
    damping = task("choose-damping", partial(_chosen, product.settings.damping), votes)
    bands = blocks(product.grid.frequencies.size, band)
    solved = task(BARRIER, list, [fan_out("mdd", part.solve, bands, damping) for part in parts])
    profiles = output.to_lags(names, tiles, solved, near=np.inf)
    return task(BARRIER, partial(_conclude, output, [p.stack for p in parts]), damping, profiles)


def _chosen(given: float | None, votes: list[float]) -> float:
    return given or float(np.exp(np.log(votes).mean()))


@dataclass(frozen=True, eq=False)
class Boundary:
    """``line`` and ``behind`` are rows of the station table."""

    output: Output
    sensors: str
    stack: Stack
    line: Index
    behind: Index
    roots: Real  # of the length of line that each channel on it stands for

    @classmethod
    def of(cls, output: Output, sensors: str, stack: Stack) -> "Boundary":
        product = output.product
        names, points = product.stations.names, product.stations.points
        heard, listed = (
            stack.heard(names, len(sensors)),
            np.isin(names, product.settings.boundary or []),
        )
        line, behind = np.flatnonzero(heard & listed), np.flatnonzero(heard & ~listed)
        track = fit_line(points[line]) if len(np.unique(points[line], axis=0)) >= FEWEST else None
        if track is None or not behind.size:
            raise refuse(
                f"{product.key}.boundary",
                f"needs {FEWEST} or more stations with data on a straight line, and others behind "
                "it. Name the line that the noise reaches first.",
            )
        roots = np.sqrt(line_widths(track.position(points[line])), dtype=np.float32)
        return cls(output, sensors, stack, line, behind, np.tile(roots, len(sensors)))

    def _sides(self, band: slice) -> tuple[Spectra, Spectra]:
        """C and Γ as (half, frequency, receiver, source)."""
        product, count = self.output.product, len(self.sensors)
        channels = self.stack.channels(product.stations.names, count).reshape(count, -1)
        line, behind = channels[:, self.line].ravel(), channels[:, self.behind].ravel()
        cross = self.stack.cross(band) / np.float32(self.stack.weights.sum())
        pairs = self.stack.pairs()
        correlation, point_spread = (
            pairs.take(cross, *np.broadcast_arrays(rows[:, None], line)) * self.roots
            for rows in (behind, line)
        )
        return correlation, point_spread * self.roots[:, None]

    def cross_validate(self, frequency: int) -> float:
        if not self.stack.weights.all():
            return float(DAMPINGS[-1])
        correlation, point_spread = self._sides(slice(frequency, frequency + 1))
        return mdd.cross_validate(correlation[:, 0], point_spread[:, 0], DAMPINGS, False)

    def solve(self, band: slice, damping: float) -> None:
        product, count = self.output.product, len(self.sensors)
        responses, point_spreads = map(mdd.with_sum, self._sides(band))
        for place in np.ndindex(responses.shape[:2]):
            response, gain = mdd.deconvolve(responses[place], point_spreads[place], damping)
            responses[place] = response * gain
        responses *= product.grid.taper[band, None, None] ** 2 / self.roots
        parts = np.array([responses[0], trust.half_difference(responses[1:], self.stack.weights)])
        parts = parts.reshape(*parts.shape[:2], count, self.behind.size, count, self.line.size)
        receiver, source = self.output.traces()
        row, column = (
            rows.searchsorted(wanted).clip(max=rows.size - 1)
            for rows, wanted in ((self.behind, receiver), (self.line, source))
        )
        tensor = parts.transpose(4, 2, 0, 1, 3, 5)[..., row, column]
        tensor[..., (self.behind[row] != receiver) | (self.line[column] != source)] = np.nan
        gains = np.array([product.gains.get(c, 1.0) for c in self.sensors], np.float32)
        tensor *= (gains[:, None] / gains)[..., None, None, None]
        write_tensor(self.output, self.sensors, band, tensor)


def _conclude(
    output: Output, stacks: list[Stack], damping: float, profiles: dict[str, Real]
) -> dict[str, Any]:
    product, power = output.product, next(iter(profiles.values()))[0]
    facts = {"boundary": product.settings.boundary, "damping": damping}
    output.describe(product.provenance(stacks) | facts, stacks[0])
    note = (
        f"{product.key}: most waves reach the other receivers before the boundary, and so lie at "
        "negative lags. Name a line on the side from which the noise comes."
    )
    backward = power[: power.size // 2].sum() > power.sum() / 2
    return stacks[0].result.summary | {"notes": [note] * bool(backward)}
