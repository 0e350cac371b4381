"""The sweep as a graph: assume from a sample → visit (blocks of time) → check, mend and store.

Screening compares a trace with its receiver's level over the whole period, which is not known until
the end. So the sweep takes that level from a sample of panels. The few panels that it then judges
wrongly are visited again, and their part in the sums is replaced. If the sample was far off, only
the screening is kept, and a second sweep starts from that. Either way the results are exact.
"""

from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add

import numpy as np

from noiseflow.engine.graph import BARRIER, Graph, blocks, task
from noiseflow.engine.summary import Summary
from noiseflow.physics.basics import Index, Real, ceil_div, spread
from noiseflow.physics.signal.screening import usual_levels
from noiseflow.stages.illumination.scan import Scan
from noiseflow.stages.illumination.verdicts import Diagnosis
from noiseflow.stages.panels.screening import Judged, put_screening
from noiseflow.stages.stacks.selection import Verdicts
from noiseflow.stages.sweep.orders import Orders
from noiseflow.stages.sweep.visit import Assumptions, Harvest, Visit

SAMPLE = 5, 3  # runs of panels, and the panels in each
PANELS_PER_TASK = 128, 1024  # the fewest and the most
TASKS = 8  # into which a period is cut, within those limits
MOST_MENDED = 0.1  # the share of the panels beyond which a second sweep is quicker

Summaries = dict[str, Summary]  # by the url of each draft that is finished


def build_sweep(orders: Orders) -> Graph:
    """The graph gives the `Summaries`."""
    panels = orders.wanted_panels()
    size = int(np.clip(ceil_div(panels.size, TASKS), *PANELS_PER_TASK))
    sweep = _Sweep(orders, size)
    assumed = task("screen", sweep.assume)
    parts = [panels[part] for part in blocks(panels.size, size)] or [panels]
    name = "diagnose and stack" if orders.diagnosis else "stack"
    harvests = [task(name, partial(sweep.visit, part), assumed) for part in parts]
    total = reduce(partial(task, BARRIER, add), harvests)
    return task("cut-lags", sweep.settle, assumed, total)


@dataclass(frozen=True, eq=False)
class _Sweep:
    orders: Orders
    size: int  # the panels in one task

    def assume(self) -> Assumptions:
        orders = self.orders
        count = orders.period.starts.size
        runs, length = SAMPLE
        sample = np.unique((spread(count, runs)[:, None] + np.arange(length)).clip(max=count - 1))
        visit = Visit(orders, Assumptions({}, None, {}))
        usual = {}
        judged = {}
        for name, source in orders.sources.items():
            if name in orders.unscreened:
                _, levels, faults = visit.read(name, sample)
                usual[name] = usual_levels(levels, faults)
                judged[name] = Judged.of(source.facts, levels, faults, orders.outlier)
            else:
                judged[name] = Judged.stored(orders.screenings[name])
        assumed = self._following(judged, usual)
        if assumed.diagnosis:
            assumed.diagnosis.make_room(count, self.size)
        return assumed

    def _following(self, judged: dict[str, Judged], usual: dict[str, Real]) -> Assumptions:
        """With the receivers that are live in these panels. What has too few is left unmade."""
        orders = self.orders
        diagnosis = None
        if order := orders.diagnosis:
            live = orders.array.select(judged[order.guides[0]].live())
            diagnosis = Diagnosis.over(
                live, orders.period, order.settings, order.on_line, order.draft
            )
            if diagnosis is None:
                return Assumptions(usual, None, {})
        return Assumptions(usual, diagnosis, orders.tallies(judged))

    def visit(self, panels: Index, assumed: Assumptions) -> Harvest:
        if not (assumed.usual or assumed.diagnosis or assumed.tallies):
            return Harvest({})
        harvest = Visit(self.orders, assumed)(panels)
        if not assumed.diagnosis:
            return harvest
        part = slice(int(panels[0]), int(panels[-1]) + 1)
        return replace(harvest, scans=[assumed.diagnosis.stored(part, Scan.joined(harvest.scans))])

    def settle(self, assumed: Assumptions, harvest: Harvest) -> Summaries:
        orders = self.orders
        summaries, misjudged = self._screen(harvest)
        judged = {name: Judged.stored(orders.screenings[name]) for name in orders.sources}
        known = self._following(judged, {})
        too_many = misjudged.size > MOST_MENDED * orders.period.starts.size
        if too_many or _receivers(known) != _receivers(assumed):
            return summaries
        if misjudged.size:
            harvest = self._mended(harvest, misjudged, assumed, known)

        diagnosed = orders.diagnosed
        if known.diagnosis and orders.diagnosis:
            times = orders.period.framing.clock.times(orders.period.starts)
            summary = known.diagnosis.conclude(
                times, len(orders.diagnosis.guides) > 1, harvest.scans
            )
            diagnosed = replace(orders.diagnosis.draft, summary=vars(summary))
            summaries[diagnosed.url] = summary
        for recipe, tally in known.tallies.items():
            screenings = [orders.screenings[name] for name in recipe.components]
            counts = summaries[tally.draft.url] = tally.weigh(screenings, Verdicts(diagnosed))
            if counts.panels:
                sums = harvest.sums[recipe]
                for pairs in blocks(sums.cross.shape[2], tally.chunks[1]):
                    tally.cut(pairs, sums.cross[..., pairs])
                tally.converge(screenings, sums.probed)
        return summaries

    def _screen(self, harvest: Harvest) -> tuple[Summaries, Index]:
        """Store the true screenings. Also gives the panels that the sweep judged otherwise."""
        orders = self.orders
        times = orders.period.framing.clock.times(orders.period.starts)
        summaries: Summaries = {}
        misjudged = np.zeros(times.size, bool)
        for name in orders.unscreened:
            levels, faults, assumed = (
                np.concatenate([getattr(batch[name], part) for batch in harvest.measured])
                for part in ("levels", "faults", "judged")
            )
            judged = Judged.of(orders.sources[name].facts, levels, faults, orders.outlier)
            draft = orders.screenings[name]
            summaries[draft.url] = put_screening(draft, judged, times)
            misjudged |= ((judged.faults == 0) != (assumed == 0)).any(1)
        return summaries, np.flatnonzero(misjudged)

    def _mended(
        self, harvest: Harvest, panels: Index, assumed: Assumptions, known: Assumptions
    ) -> Harvest:
        wrong = Visit(self.orders, assumed)(panels)
        right = Visit(self.orders, known)(panels)
        sums = {r: part - wrong.sums[r] + right.sums[r] for r, part in harvest.sums.items()}
        if not known.diagnosis:
            return Harvest(sums)
        whole, before, after = (Scan.joined(part.scans) for part in (harvest, wrong, right))
        return Harvest(sums, scans=[known.diagnosis.amended(whole, panels, before, after)])


def _receivers(assumed: Assumptions) -> object:
    stacked = {recipe: tally.stations.names for recipe, tally in assumed.tallies.items()}
    return assumed.diagnosis and assumed.diagnosis.names, stacked
