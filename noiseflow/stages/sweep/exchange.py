"""Stacks whose sums fit no single task, from spectra that the workers hand to one another.

The screening and the diagnosis are stored already. A batch of panels is transformed by tiles of
receivers, cut into bands of frequencies, and added to each band's sums, which stay on one worker.
A batch waits for the last but one, so the spectra under way do not grow with the record.
"""

from dataclasses import dataclass
from functools import partial
from operator import itemgetter

import numpy as np

from noiseflow.engine.graph import BARRIER, Chain, Graph, blocks, fitting, shared, task
from noiseflow.engine.summary import Summary
from noiseflow.physics.basics import Index, Mask, Real, Spectra, ceil_div
from noiseflow.stages.panels.counts import PanelCounts
from noiseflow.stages.panels.screening import Judged
from noiseflow.stages.panels.source import Source
from noiseflow.stages.panels.transform import Transform
from noiseflow.stages.stacks.adder import Adder, Block, Sums
from noiseflow.stages.stacks.band_sums import BandSums
from noiseflow.stages.stacks.selection import Verdicts
from noiseflow.stages.sweep.orders import Orders

MOST_PANELS = 256  # in a batch: enough for a matrix update at full speed in each half
FEWEST_BANDS = 16  # so that the workers share them evenly, and each copy of a sum is small


def build_exchange(orders: Orders, threads: int) -> Graph:
    """The sums are shared by so many ``threads``. It gives the summaries by their drafts' urls."""
    judged = {name: Judged.stored(screening) for name, screening in orders.screenings.items()}
    frequencies = orders.period.framing.grid.frequencies.size
    band = ceil_div(frequencies, max(2 * threads, FEWEST_BANDS))
    verdicts = Verdicts(orders.diagnosed)
    stacks = []
    counts = []
    for recipe, tally in orders.tallies(judged).items():
        ending = BandSums(tally, [orders.screenings[name] for name in recipe.components])
        ending.make_room(band)
        stacks.append(_Stack(ending, verdicts))
        counts.append(task("weigh", partial(tally.weigh, ending.screenings, verdicts)))

    parts = blocks(frequencies, band)
    sums = _summed(orders, stacks, parts, threads)
    finished = {}
    for number, (stack, counted) in enumerate(zip(stacks, counts, strict=True)):
        written = [
            task("stack", partial(stack.write, part, number), counted, held)
            for part, held in zip(parts, sums, strict=True)
        ]
        finished[stack.url] = stack.ending.finish(counted, task(BARRIER, list, written))
    return task(BARRIER, partial(_by_url, [*finished]), [*finished.values()])


def _summed(
    orders: Orders, stacks: list["_Stack"], bands: list[slice], threads: int
) -> list[Graph | None]:
    """For each band, the task that gives every stack's sums over all batches."""
    sizes = orders.sizes
    frequencies = bands[-1].stop
    channels = sum(len(source.traces.stations) for source in orders.sources.values())
    size = fitting(threads * sizes.block, frequencies * channels, MOST_PANELS)
    tile = fitting(sizes.block, frequencies * size)
    tiles = {
        name: [source.tile(rows) for rows in blocks(len(source.traces.stations), tile)]
        for name, source in orders.sources.items()
    }
    panels = orders.wanted_panels()
    chain = Chain()
    sums: list[str | None] = [None] * len(bands)
    added: list[str | None] = [None, None]
    for batch in (panels[part] for part in blocks(panels.size, size)):
        cut = partial(_cut, orders.period.starts[batch], bands)
        spectra = [
            [chain.task("spectra", partial(cut, source), after=added[-2]) for source in some]
            for some in tiles.values()
        ]
        add = partial(_add, stacks, batch, [*tiles])
        for number in range(len(bands)):
            band = itemgetter(number)
            pieces = [[chain.task(BARRIER, band, whole) for whole in some] for some in spectra]
            sums[number] = chain.task("stack", add, sums[number], pieces)
        # Each band signals by itself, as one task that waited for all would fetch all their sums.
        signals = [chain.task(BARRIER, bool, held) for held in sums]
        added.append(chain.task(BARRIER, all, signals))
    return [chain.graph(key) if key else None for key in sums]


def _cut(starts: Index, bands: list[slice], source: Source) -> list[Spectra]:
    """A tile's (frequency, panel, receiver) spectra, band by band."""
    spectra, faults = Transform(source.framing, source.traces)(starts)
    if source.repair:
        source.repair.apply(spectra, faults, starts)
    return [spectra[band] for band in bands]


def _add(
    stacks: list["_Stack"],
    panels: Index,
    components: list[str],
    earlier: list[Sums] | None,
    pieces: list[list[Spectra]],
) -> list[Sums]:
    """The earlier sums are left as they are, since dask may run this again."""
    spectra = dict(zip(components, map(np.dstack, pieces), strict=True))
    return [
        stack.added(earlier[number] if earlier else None, panels, spectra)
        for number, stack in enumerate(stacks)
    ]


def _by_url(urls: list[str], summaries: list[Summary]) -> dict[str, Summary]:
    return dict(zip(urls, summaries, strict=True))


@dataclass(frozen=True, eq=False)
class _Stack:
    ending: BandSums
    verdicts: Verdicts

    @property
    def url(self) -> str:
        return self.ending.tally.draft.url

    def added(self, earlier: Sums | None, panels: Index, spectra: dict[str, Spectra]) -> Sums:
        adder, columns, usable, weight, half = shared(self.url, self._common)
        own = [spectra[name] for name in self.ending.tally.recipe.components]
        sums = earlier.copy() if earlier else adder.empty(len(own[0]))
        block = Block(
            panels=panels,
            spectra=own,
            columns=columns,
            usable=usable[panels],
            weight=weight[panels],
            half=half[panels],
        )
        adder.add(sums, block)
        return sums

    def _common(self) -> tuple[Adder, list[Index], Mask, Real, Index]:
        """What every batch needs, which a worker finds once."""
        tally = self.ending.tally
        judged = [*map(Judged.stored, self.ending.screenings)]
        usable = tally.usable(judged)
        columns = [part.columns(tally.stations.names) for part in judged]
        weight, _ = tally.weights(judged, self.verdicts)
        return Adder(tally), columns, usable, weight, tally.period.halves(weight > 0)

    def write(
        self, band: slice, number: int, counts: PanelCounts, sums: list[Sums] | None
    ) -> Spectra | None:
        return self.ending.write(band, sums[number]) if counts.panels and sums else None
