"""One period's stack: weigh the panels, sum over them band by band, then cut the lags.

Summing needs all pairs of a frequency and cutting needs all frequencies of a pair, so the uncut
sums pass through the store in between.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from noiseflow.engine.graph import Graph, blocks, fan_out, fitting, rounded_up, shared, task
from noiseflow.engine.sizes import Sizes
from noiseflow.engine.targets import Target
from noiseflow.formats.stations import Stations
from noiseflow.physics.basics import Index, Mask, Real, Spectra
from noiseflow.physics.signal.spectra import Grid, cut_lags, whiten
from noiseflow.physics.signal.stacking import Filler, Stacker
from noiseflow.stages.panels.framing import Period
from noiseflow.stages.panels.screening import Screened
from noiseflow.stages.panels.spectra import band_size
from noiseflow.stages.stacks.convergence import Probe, checkpoints, put_convergence
from noiseflow.stages.stacks.layout import Recipe, chunk_shape, create_stack
from noiseflow.stages.stacks.selection import Verdicts, select, usable_traces
from noiseflow.store.result import Result

VERSION = 1
RANK = 128  # panels that a matrix update needs in order to run at full speed


def stack_target(
    recipe: Recipe, period: Period, stations: Stations, max_lag: float, inputs: dict[str, Any]
) -> Target:
    """``inputs`` is as `PeriodPlan.inputs` gives them."""
    build = partial(_build, recipe, period, stations, max_lag)
    slot = f"stacks/{recipe.name}.{period.name}"
    points = stations.points if recipe.needs_positions else None
    return Target(
        slot,
        version=VERSION,
        recipe=(recipe, max_lag, points),
        build=build,
        inputs=inputs,
        rank=period.first,
    )


@dataclass(frozen=True, eq=False)
class Stacking:
    recipe: Recipe
    stations: Stations
    fine: Grid
    coarse: Grid
    max_lag: float
    data: list[Screened]
    band: int
    chunks: tuple[int, int]
    sizes: Sizes
    draft: Result

    def weigh(self, period: Period, verdicts: Verdicts) -> dict[str, Any]:
        """Give each panel one weight for the whole array, which is 0 if it is left out."""
        recipe, draft = self.recipe, self.draft
        usable = usable_traces(self.data, self.stations.names)
        weight, summary = select(recipe, usable, verdicts)
        if not (kept := weight > 0).any():
            return summary
        if not (recipe.phase_only or recipe.normalise or recipe.whiten):
            # A geometric mean does not depend on the components' gains.
            levels = np.array([d.screening.read("level")[kept] for d in self.data])
            weight[kept] /= np.exp(2 * np.log(levels).mean(0))
        pairs, half = recipe.pairs(self.stations), period.halves(kept)
        create_stack(draft, recipe, self.stations, pairs, self.coarse, self.chunks, by="pair")
        draft.put("panel", "panel", self.data[0].screening.read_times("panel"))
        draft.put("panel_weight", "panel", weight)
        draft.put("panel_half", "panel", half.astype(np.uint8))

        stacker, typical = Stacker(pairs, recipe.points(self.stations)), weight.max()
        count, total = np.zeros((2, len(pairs)), np.int64), np.zeros((2, len(pairs)))
        for number in np.unique(half[kept]):
            panels = np.flatnonzero(kept & (half == number))
            for part in blocks(panels.size, fitting(self.sizes.block, usable[0].size)):
                flags = usable[panels[part]].reshape(-1, pairs.size).astype(np.complex64)
                count[number] += stacker(flags).real.astype(np.int64)
                roots = np.sqrt(weight[panels[part], None] / typical, dtype=np.float32)
                total[number] += typical * (
                    (roots**2).sum() if recipe.complete else stacker(flags * roots).real
                )
        draft.put("count", "half pair", count)
        draft.put("weight", "half pair", total)
        shape = {"half": 2, "frequency": self.fine.frequencies.size, "pair": len(pairs)}
        shards = (2, self.band, rounded_up(len(pairs), self.chunks[1]))
        draft.scratch.create(
            "sums", shape, np.complex64, chunks=(2, self.band, self.chunks[1]), shards=shards
        )
        return summary

    def _preparation(self) -> tuple[Stacker, Mask, list[Index]]:
        stacker = Stacker(self.recipe.pairs(self.stations), self.recipe.points(self.stations))
        names = self.stations.names
        return stacker, usable_traces(self.data, names), [data.columns(names) for data in self.data]

    @property
    def probe(self) -> Probe:
        return Probe(self.recipe, self.fine, self.max_lag)

    def accumulate(self, band: slice, summary: dict[str, Any]) -> Spectra | None:
        """Returns the probe's (checkpoint, half, frequency, trace) sums."""
        if not summary["panels"]:
            return None
        stacker, usable, columns = shared(self.draft.url, self._preparation)
        pairs = stacker.pairs
        fillers = [Filler(self.stations.points) for _ in self.data if self.recipe.complete]
        weight, half = self.draft.read("panel_weight"), self.draft.read("panel_half")
        sums = np.zeros((2, band.stop - band.start, len(pairs)), np.complex64)
        entries, early = self.probe.entries(pairs), _early(weight).astype(np.complex64)
        ends = pairs.receiver[entries], pairs.source[entries]
        probed = np.zeros((len(early), *sums.shape[:2], entries.size), np.complex64)
        block = self.data[0].spectra.array("spectra").chunks[1]
        size = block * fitting(self.sizes.block // 2, block * self.band * pairs.size)
        for panels in blocks(weight.size, size):
            if not weight[panels].any():
                continue
            stored = [data.spectra.read("spectra", (band, panels)) for data in self.data]
            for number in (0, 1):
                kept = np.flatnonzero((weight[panels] > 0) & (half[panels] == number))
                present = usable[panels][kept]
                factors = (present * np.sqrt(weight[panels][kept])[:, None, None]).astype(
                    np.complex64
                )
                members = early[:, panels][:, kept]
                for row in range(sums.shape[1] * bool(kept.size)):  # one stays in the cache
                    parts = [
                        _chosen(part[row], kept, some)
                        for part, some in zip(stored, columns, strict=True)
                    ]
                    spectra = np.stack(parts, axis=1) if len(parts) > 1 else parts[0][:, None]
                    spectra = whiten(spectra, axis=1) if self.recipe.phase_only else spectra
                    spectra *= factors
                    for component, filler in enumerate(fillers):
                        filler.fill(spectra[None, :, component], present[:, component])
                    channels = spectra.reshape(kept.size, -1)
                    sums[number, row] += stacker(channels)
                    products = channels.take(ends[0], 1) * channels.take(ends[1], 1).conj()
                    probed[:, number, row] += members @ products
        self.draft.scratch.write("sums", (slice(None), band), sums)
        return probed

    def converge(self, summary: dict[str, Any], probed: list[Spectra]) -> dict[str, Any]:
        if summary["panels"]:
            pairs, usable = (
                self.recipe.pairs(self.stations),
                usable_traces(self.data, self.stations.names) | self.recipe.complete,
            )
            weight, half = self.draft.read("panel_weight"), self.draft.read("panel_half")
            entries, usable = self.probe.entries(pairs), usable.reshape(weight.size, -1)
            traces = usable[:, pairs.receiver[entries]] & usable[:, pairs.source[entries]]
            weights = (_early(weight)[:, None] * np.array([half == 0, half == 1]) * weight) @ traces
            sums = np.concatenate(probed, axis=2) * self.fine.taper[:, None] ** 2
            errors = np.array([*map(self.probe.error, sums, weights)])
            put_convergence(self.draft, checkpoints(summary["panels"]), errors)
        return summary

    def cut(self, pairs: slice, summary: dict[str, Any]) -> None:
        if summary["panels"]:
            where = slice(None), slice(None), pairs
            sums = self.draft.scratch.read("sums", where)
            sums *= self.fine.taper[:, None] ** 2
            halves = [cut_lags(half, self.fine, self.coarse, self.max_lag) for half in sums]
            self.draft.write("cross", where, np.stack(halves))


def _early(weight: Real) -> Mask:
    """(checkpoint, panel): whether a panel is among the first so many that are stacked."""
    rank = np.cumsum(weight > 0)
    return rank <= checkpoints(rank[-1])[:, None]


def _chosen(spectra: Spectra, panels: Index, columns: Index) -> Spectra:
    return spectra[panels] if columns.size == spectra.shape[1] else spectra[panels].take(columns, 1)


def _build(
    recipe: Recipe,
    period: Period,
    stations: Stations,
    max_lag: float,
    sizes: Sizes,
    draft: Result,
    *,
    data: list[Screened],
    verdicts: Verdicts,
) -> Graph:
    stations = stations.select(sorted(set.intersection(*(set(d.live()) for d in data))))
    if not stations.names:
        return task("stack", partial(dict, panels=0, unusable=period.starts.size))
    fine, pairs = period.framing.grid, len(recipe.pairs(stations))
    stored = data[0].spectra.array("spectra").chunks[0]
    band = band_size(fine.frequencies.size, round((2 * pairs) ** 0.5), sizes)
    band = stored * fitting(
        fitting(sizes.block // 2, 2 * RANK * len(data) * len(stations.names), band), stored
    )
    chunks = chunk_shape(fine.frequencies.size, pairs, sizes)
    coarse = period.framing.stack_grid(max_lag)
    job = Stacking(recipe, stations, fine, coarse, max_lag, data, band, chunks, sizes, draft)
    summary = task("weigh", partial(job.weigh, period, verdicts))
    summed = fan_out("stack", job.accumulate, blocks(fine.frequencies.size, band), summary)
    done = fan_out("cut-lags", job.cut, blocks(pairs, chunks[1]), summary, after=summed)
    return task("convergence", job.converge, summary, summed, after=done)
