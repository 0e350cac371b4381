"""One period's stack around its sums: the panels' weights before them, and the lags cut after."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from noiseflow.engine.graph import blocks, fitting
from noiseflow.engine.sizes import Sizes
from noiseflow.formats.stations import Stations
from noiseflow.physics.basics import Index, Mask, Real, Spectra
from noiseflow.physics.signal.pairs import Pairs
from noiseflow.physics.signal.spectra import Grid, cut_lags
from noiseflow.physics.signal.stacking import Stacker
from noiseflow.stages.panels.counts import PanelCounts
from noiseflow.stages.panels.framing import Period
from noiseflow.stages.panels.screening import Judged
from noiseflow.stages.stacks.convergence import Probe, checkpoints, early_panels, put_convergence
from noiseflow.stages.stacks.layout import Recipe, chunk_shape, create_stack
from noiseflow.stages.stacks.selection import Verdicts, levelled, select_panels
from noiseflow.store.result import Result


def stacked_stations(recipe: Recipe, array: Stations, live: list[list[str]]) -> Stations:
    """Those that the recipe takes, of those that are ``live`` in each of its components."""
    names = set.intersection(*map(set, live))
    return array.select(sorted(names & set(recipe.receivers or names)))


@dataclass(frozen=True, eq=False, kw_only=True)
class Tally:
    recipe: Recipe
    stations: Stations
    period: Period
    max_lag: float
    keeps_noisy: bool
    sizes: Sizes
    draft: Result

    @property
    def fine(self) -> Grid:
        """That of the panels."""
        return self.period.framing.grid

    @property
    def probe(self) -> Probe:
        return Probe(self.recipe, self.fine, self.max_lag)

    @cached_property
    def chunks(self) -> tuple[int, int]:
        """The stack's frequencies and pairs in one chunk."""
        return chunk_shape(self.fine.frequencies.size, len(self.pairs()), self.sizes)

    def pairs(self) -> Pairs:
        return self.recipe.pairs(self.stations)

    def usable(self, judged: list[Judged]) -> Mask:
        """(panel, component, receiver)."""
        return np.stack([part.usable(self.stations.names, self.keeps_noisy) for part in judged], 1)

    def weights(self, judged: list[Judged], verdicts: Verdicts) -> tuple[Real, PanelCounts]:
        """Each panel's one weight for the whole array, which is 0 if it is left out."""
        weight, counts = select_panels(self.recipe, self.usable(judged), verdicts)
        return levelled(self.recipe, weight, [part.level for part in judged]), counts

    def weigh(self, screenings: list[Result], verdicts: Verdicts) -> PanelCounts:
        """Make room for the stack, and store those weights and their totals."""
        draft = self.draft
        judged = [*map(Judged.stored, screenings)]
        weight, counts = self.weights(judged, verdicts)
        if not weight.any():
            return counts
        usable = self.usable(judged)
        half = self.period.halves(weight > 0)
        pairs = self.pairs()
        coarse = self.period.framing.stack_grid(self.max_lag)
        create_stack(draft, self.recipe, self.stations, pairs, coarse, self.chunks, by="pair")
        draft.put("panel", "panel", screenings[0].read_times("panel"))
        draft.put("panel_weight", "panel", weight)
        draft.put("panel_half", "panel", half.astype(np.uint8))
        self._put_totals(pairs, usable.reshape(weight.size, -1), weight, half)
        return counts

    def _put_totals(self, pairs: Pairs, usable: Mask, weight: Real, half: Index) -> None:
        """Store how many panels each pair has in each half, and their summed weight."""
        stacker = Stacker(pairs, self.recipe.points(self.stations))
        typical = weight.max()
        count = np.zeros((2, len(pairs)), np.int64)
        total = np.zeros((2, len(pairs)))
        for number in (0, 1):
            members = np.flatnonzero((weight > 0) & (half == number))
            for part in blocks(members.size, fitting(self.sizes.block, pairs.size)):
                panels = members[part]
                count[number] += stacker.count(usable[panels])
                if self.recipe.complete:  # a missing trace is filled in, so every pair has all
                    roots = np.sqrt(weight[panels] / typical, dtype=np.float32)
                    total[number] += typical * (roots**2).sum()
                else:
                    total[number] += stacker.weigh(usable[panels], weight[panels], typical)
        self.draft.put("count", "half pair", count)
        self.draft.put("weight", "half pair", total)

    def cut(self, pairs: slice, sums: Spectra) -> None:
        """Band-pass the (half, frequency, pair) sums of some pairs, and keep the wanted lags."""
        coarse = self.period.framing.stack_grid(self.max_lag)
        taper = self.fine.taper[:, None] ** 2
        halves = [cut_lags(half * taper, self.fine, coarse, self.max_lag) for half in sums]
        self.draft.write("cross", (slice(None), slice(None), pairs), np.stack(halves))

    def converge(self, screenings: list[Result], probed: Spectra) -> None:
        """Store the probe's error, from its (checkpoint, half, frequency, trace) sums."""
        pairs = self.pairs()
        entries = self.probe.entries(pairs)
        weight = self.draft.read("panel_weight")
        half = self.draft.read("panel_half")
        usable = self.usable([*map(Judged.stored, screenings)]).reshape(weight.size, -1)
        stacked = usable[:, pairs.receiver[entries]] & usable[:, pairs.source[entries]]
        if self.recipe.complete:
            stacked[:] = True  # the others were filled in
        early = early_panels(weight.size)
        counts = (early & (weight > 0)).sum(1)
        kept = checkpoints(counts)
        members = early[kept, None] & np.array([half == 0, half == 1])
        weights = np.where(members, weight, 0.0) @ stacked
        sums = probed[kept] * self.fine.taper[:, None] ** 2
        put_convergence(self.draft, counts[kept], np.array([*map(self.probe.error, sums, weights)]))
