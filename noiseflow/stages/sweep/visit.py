"""A visit to some of a period's panels: transform, screen, diagnose and add them, in batches."""

from dataclasses import dataclass, field

import numpy as np

from noiseflow.engine.graph import blocks, fitting
from noiseflow.physics.basics import Index, Mask, Real, ceil_div
from noiseflow.physics.signal.stacking import fillable
from noiseflow.stages.illumination.scan import Scan
from noiseflow.stages.illumination.verdicts import Diagnosis
from noiseflow.stages.panels.screening import Judged
from noiseflow.stages.panels.source import Panels
from noiseflow.stages.panels.transform import Transform
from noiseflow.stages.stacks.adder import Adder, Block, Sums
from noiseflow.stages.stacks.layout import Recipe
from noiseflow.stages.stacks.selection import Verdicts, by_diagnosis, levelled, of_its_kind
from noiseflow.stages.stacks.tally import Tally
from noiseflow.stages.sweep.orders import Orders

BATCH_BLOCKS = 2  # of `Sizes.block`, that a batch of spectra may fill


@dataclass(frozen=True, eq=False)
class Assumptions:
    """What only the whole period can tell: each receiver's usual level, and which are live.

    A component without ``usual`` levels has its screening stored. The live receivers are those of
    the ``diagnosis`` and of the ``tallies``.
    """

    usual: dict[str, Real]
    diagnosis: Diagnosis | None
    tallies: dict[Recipe, Tally]


@dataclass(frozen=True, eq=False)
class Measured:
    """Each (panel, receiver) trace's level, its samples' faults, and the faults as judged."""

    levels: Real
    faults: Index
    judged: Index


@dataclass(frozen=True, eq=False)
class Harvest:
    """The lists follow the panels, batch by batch."""

    sums: dict[Recipe, Sums]
    measured: list[dict[str, Measured]] = field(default_factory=list)
    scans: list[Scan] = field(default_factory=list)

    def __add__(self, later: "Harvest") -> "Harvest":
        sums = {recipe: part + later.sums[recipe] for recipe, part in self.sums.items()}
        return Harvest(sums, self.measured + later.measured, self.scans + later.scans)


class Visit:
    def __init__(self, orders: Orders, assumed: Assumptions) -> None:
        self.orders = orders
        self.assumed = assumed
        self.adders = {recipe: Adder(tally) for recipe, tally in assumed.tallies.items()}
        self.transforms = {
            name: Transform(source.framing, source.traces)
            for name, source in orders.sources.items()
        }

    def __call__(self, panels: Index) -> Harvest:
        orders = self.orders
        frequencies = orders.period.framing.grid.frequencies.size
        channels = sum(len(source.traces.stations) for source in orders.sources.values())
        most = fitting(BATCH_BLOCKS * orders.sizes.block, frequencies * channels)
        size = max(1, ceil_div(panels.size, max(1, ceil_div(panels.size, most))))
        harvest = Harvest(
            {recipe: adder.empty(frequencies) for recipe, adder in self.adders.items()}
        )
        for batch in blocks(panels.size, size):
            self._reap(harvest, panels[batch])
        return harvest

    def read(self, component: str, panels: Index) -> Panels:
        starts = self.orders.period.starts[panels]
        return self.orders.sources[component].finished(*self.transforms[component](starts), starts)

    def _reap(self, harvest: Harvest, panels: Index) -> None:
        read = {name: self.read(name, panels) for name in self.orders.sources}
        judged = {name: self._judged(name, part, panels) for name, part in read.items()}
        harvest.measured.append(
            {name: Measured(*read[name][1:], judged[name].faults) for name in self.assumed.usual}
        )
        scan = self._scan(read, judged)
        if scan:
            harvest.scans.append(scan)

        period = self.orders.period
        half = period.halves(np.ones(period.starts.size, bool))[panels]
        for recipe, tally in self.assumed.tallies.items():
            own = [judged[name] for name in recipe.components]
            usable = tally.usable(own)
            chosen, weight = self._by_diagnosis(recipe, panels, scan)
            chosen = chosen & (fillable(usable) if recipe.complete else usable.any((1, 2)))
            block = Block(
                panels=panels,
                spectra=[read[name].spectra for name in recipe.components],
                columns=[part.columns(tally.stations.names) for part in own],
                usable=usable,
                weight=levelled(recipe, chosen * weight, [part.level for part in own]),
                half=half,
            )
            self.adders[recipe].add(harvest.sums[recipe], block)

    def _judged(self, component: str, read: Panels, panels: Index) -> Judged:
        orders = self.orders
        if component not in self.assumed.usual:
            return Judged.stored(orders.screenings[component], panels)
        facts = orders.sources[component].facts
        usual = self.assumed.usual[component]
        return Judged.of(facts, read.levels, read.faults, orders.outlier, usual)

    def _scan(self, read: dict[str, Panels], judged: dict[str, Judged]) -> Scan | None:
        diagnosis = self.assumed.diagnosis
        if not (diagnosis and self.orders.diagnosis):
            return None
        names = diagnosis.receivers
        guides = []
        for name in self.orders.diagnosis.guides:
            spectra = read[name].spectra[diagnosis.scanner.bins]
            columns = judged[name].columns(names)
            if not np.array_equal(columns, np.arange(spectra.shape[2])):
                spectra = spectra.take(columns, -1)
            guides.append((spectra, judged[name].usable(names)))
        return diagnosis.scan(guides)

    def _by_diagnosis(self, recipe: Recipe, panels: Index, scan: Scan | None) -> tuple[Mask, Real]:
        """Weights that balance the slownesses need the stored diagnosis of the whole period."""
        if scan:
            chosen = of_its_kind(recipe, scan.variables["body"], scan.variables["ratio"])
            return chosen, np.ones(panels.size)
        count = self.orders.period.starts.size
        chosen, weight = by_diagnosis(recipe, count, Verdicts(self.orders.diagnosed))
        return chosen[panels], weight[panels]
