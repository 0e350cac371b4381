"""The tasks of a pass: prepare from a sample, sum some blocks, and store the total."""

from dataclasses import dataclass, field, replace
from typing import Self, TypeVar

import numpy as np

from noiseflow.engine.graph import blocks
from noiseflow.engine.summary import Summary
from noiseflow.physics.basics import Index
from noiseflow.stages.illumination.diagnosis import Diagnosed, Diagnosis
from noiseflow.stages.illumination.scan import Histogram, Scan
from noiseflow.stages.panels import spectra
from noiseflow.stages.panels.block import Block
from noiseflow.stages.panels.chain import through
from noiseflow.stages.panels.counts import PanelCounts
from noiseflow.stages.panels.reader import Levels, PanelReader
from noiseflow.stages.panels.screening import Screening
from noiseflow.stages.passes.orders import (
    DiagnosisOrder,
    Order,
    ScreeningOrder,
    SpectraOrder,
    StackOrder,
)
from noiseflow.stages.stacks.accumulator import Accumulator, Sums, WeightedPanels
from noiseflow.stages.stacks.period_stack import PeriodStack, stacked_stations
from noiseflow.stages.stacks.selection import Selection, weigh

Kind = TypeVar("Kind", bound=Order)


@dataclass(frozen=True, eq=False)
class PartialSums:
    """What some panels add to the results. A stack is known by its draft's url."""

    screenings: dict[str, Screening] = field(default_factory=dict)  # by component
    scans: list[Scan] = field(default_factory=list)
    stacks: dict[str, Sums] = field(default_factory=dict)

    def __add__(self, later: "PartialSums") -> "PartialSums":
        return PartialSums(
            {name: part + later.screenings[name] for name, part in self.screenings.items()},
            self.scans + later.scans,
            {url: sums + later.stacks[url] for url, sums in self.stacks.items()},
        )


@dataclass(frozen=True, eq=False)
class Pass:
    """The ``orders`` of one period, and what its sample has told so far.

    The diagnosis and a complete stack are laid out for the receivers that are ``live`` in the
    sample. If the whole period proves to have others, they are left to a further pass. So is a
    balanced stack if the sample's ``histogram`` has too few panels of its kind.
    """

    reader: PanelReader
    orders: list[Order]
    stretch: int = 1  # the panels whose diagnosis is written at a time
    block: int = 1  # the panels that are read at a time
    live: dict[str, list[str]] = field(default_factory=dict)  # by component
    diagnosis: Diagnosis | None = None
    histogram: Histogram | None = None

    def _ordered(self, kind: type[Kind]) -> list[Kind]:
        return [order for order in self.orders if isinstance(order, kind)]

    @property
    def diagnosis_order(self) -> DiagnosisOrder | None:
        return next(iter(self._ordered(DiagnosisOrder)), None)

    @property
    def stacked(self) -> list[StackOrder]:
        return self._ordered(StackOrder)

    @property
    def needs_histogram(self) -> bool:
        return bool(self.diagnosis_order) and any(order.recipe.balanced for order in self.stacked)

    def wanted_panels(self) -> Index:
        """All, unless only stacks are left to make."""
        if len(self.stacked) < len(self.orders):
            return np.arange(self.reader.period.starts.size)
        return np.flatnonzero(sum(self._selection(order).weight for order in self.stacked))

    def prepared(self, stretch: int, block: int, sampled: list[list[Levels]]) -> Self:
        """Take in the sample, and make room for what the tasks write."""
        reader, screenings = self.reader.knowing([levels for part in sampled for levels in part])
        live = {name: part.live() for name, part in (screenings | self._stored()).items()}
        period = reader.period
        diagnosis = None
        if order := self.diagnosis_order:
            stations = reader.stations.select(live[order.components[0]])
            diagnosis = Diagnosis.over(stations, period, order.settings, order.on_line, order.draft)
        if diagnosis:
            diagnosis.make_room(period.starts.size, stretch)
        for stored in self._ordered(SpectraOrder):
            widths = [len(reader.traces[name.lower()].stations) for name in stored.gives]
            shape = [period.framing.grid.frequencies.size, period.starts.size, block]
            spectra.create_spectra(stored.draft, shape, widths, reader.sizes)
        return replace(
            self, reader=reader, stretch=stretch, block=block, live=live, diagnosis=diagnosis
        )

    def scan(self, panels: Index) -> Scan | None:
        """Only diagnose these panels."""
        scans = [*filter(None, map(self._scan, self.reader.read(panels)))]
        return Scan.joined(scans) if scans else None

    def with_histogram(self, scans: list[Scan | None]) -> Self:
        found = [*filter(None, scans)]
        return replace(self, histogram=Histogram.of(Scan.joined(found))) if found else self

    def sums(self, panels: Index) -> PartialSums:
        """Take these panels through the chain, and into all that is ordered."""
        stacks = {}
        for order in self.stacked:
            if self._weights_known(order) and (stack := self._stack(order)):
                accumulator = stack.accumulator()
                sums = accumulator.empty(stack.fine.frequencies.size)
                stacks[order] = _Summing(stack, self._selection(order), accumulator, sums)
        screenings: dict[str, Screening] = {}
        scans: list[Scan] = []
        unwritten = []
        for block in self.reader.read(panels, self.block):
            for name, part in block.components.items():
                before = screenings.get(name)
                screenings[name] = before + part.screening if before else part.screening
            scan = self._scan(block)
            self._add(block, scan, stacks)
            stop = int(block.panels[-1]) + 1
            del block, part  # before the next is read
            if self.diagnosis and scan:
                unwritten.append(scan)
                if stop % self.stretch == 0 or stop > panels[-1]:
                    scans.append(self.diagnosis.stored(stop, Scan.joined(unwritten)))
                    unwritten = []
        return PartialSums(screenings, scans, {o.draft.url: s.sums for o, s in stacks.items()})

    def _scan(self, block: Block) -> Scan | None:
        if not (self.diagnosis and self.diagnosis_order):
            return None
        return self.diagnosis.scan(block.only(self.diagnosis_order.components))

    def _add(self, block: Block, scan: Scan | None, stacks: dict[StackOrder, "_Summing"]) -> None:
        """Orders that end in the same operations share them."""
        orders = [*self._ordered(SpectraOrder), *stacks]
        for components, chain in dict.fromkeys((order.components, order.chain) for order in orders):
            ended = through(chain, block.only(components))
            for order in (o for o in orders if (o.components, o.chain) == (components, chain)):
                if not isinstance(order, StackOrder):
                    spectra.write_spectra(order.draft, ended)
                    continue
                selection = stacks[order].selection[block.panels]
                stacks[order].add(ended, self._diagnosed(order, selection, scan, self.histogram))

    def stored(self, total: PartialSums) -> list[Summary | None]:
        """Finish each order's draft. The summaries follow the orders."""
        screenings = self._whole(total.screenings)
        times = self.reader.times()
        summaries: dict[Order, Summary] = {}
        unforeseen = set()  # the components whose live receivers the sample did not tell
        for order in self._ordered(ScreeningOrder):
            screening = screenings[order.components]
            summaries[order] = screening.store(order.draft, times)
            if screening.live() != self.live[order.components]:
                unforeseen.add(order.components)
        for stored in self._ordered(SpectraOrder):
            own = [screenings[name.lower()] for name in stored.gives]
            summaries[stored] = spectra.finish_spectra(stored.draft, own, times)

        scan = Scan.joined(total.scans) if total.scans else None
        histogram = self.histogram or (Histogram.of(scan).sample() if scan else None)
        diagnosis = self.diagnosis_order
        if diagnosis and diagnosis.components[0] not in unforeseen:
            summaries[diagnosis] = Diagnosed()
            if self.diagnosis and scan and histogram:
                polarised = len(diagnosis.components) > 1
                summaries[diagnosis] = self.diagnosis.conclude(times, polarised, scan, histogram)
        for stack in filter(self._weights_known, self.stacked):
            recipe = stack.recipe
            undiagnosed = recipe.diagnosed and diagnosis and diagnosis not in summaries
            if not (undiagnosed or (recipe.complete and unforeseen & {*recipe.sensors})):
                selection = self._diagnosed(stack, self._selection(stack), scan, histogram)
                summaries[stack] = self._store_stack(stack, screenings, selection, total)
        return [summaries.get(order) for order in self.orders]

    def _store_stack(
        self,
        order: StackOrder,
        screenings: dict[str, Screening],
        selection: Selection,
        total: PartialSums,
    ) -> PanelCounts:
        if (stack := self._stack(order)) is None:
            return PanelCounts(unusable=self.reader.period.starts.size)
        own = [screenings[name.lower()] for name in order.recipe.components]
        weights = weigh(order.recipe, stack.stations.names, own, selection)
        if weights.counts.panels:
            sums = total.stacks[order.draft.url]
            stack.create(weights, self.reader.times())
            for pairs in blocks(stack.pair_count, stack.chunks[1]):
                stack.cut(pairs, sums.cross[..., pairs])
            stack.converge(weights, sums.probed)
        return weights.counts

    def _stored(self) -> dict[str, Screening]:
        """The screenings that an earlier pass has made."""
        results = {c: result for order in self.orders for c, result in order.screenings.items()}
        drafted = [order.components for order in self._ordered(ScreeningOrder)]
        return {c: Screening.stored(result) for c, result in results.items() if c not in drafted}

    def _whole(self, seen: dict[str, Screening]) -> dict[str, Screening]:
        """The screenings of all panels: as this pass saw them, and else as they are stored."""
        panels = self.wanted_panels()
        if panels.size == self.reader.period.starts.size:
            return seen
        whole = self._stored()
        return {c: part.amended(panels, seen[c]) if seen else part for c, part in whole.items()}

    def _stack(self, order: StackOrder) -> PeriodStack | None:
        """None if it would have no receiver."""
        reader = self.reader
        recipe = order.recipe
        held = [
            self.live[c] if recipe.complete else reader.traces[c].stations for c in recipe.sensors
        ]
        if not (stations := stacked_stations(recipe, reader.stations, held)).names:
            return None
        return PeriodStack(
            recipe=recipe,
            stations=stations,
            period=reader.period,
            max_lag=order.max_lag,
            sizes=reader.sizes,
            draft=order.draft,
        )

    def _weights_known(self, order: StackOrder) -> bool:
        if not (order.recipe.balanced and self.diagnosis):
            return True
        return self.histogram is not None and self.histogram.suffices(order.recipe.panels)

    def _selection(self, order: StackOrder) -> Selection:
        """Of all panels, as far as it does not wait for this pass's diagnosis."""
        found = Selection.before_diagnosis if self.diagnosis_order else Selection.stored
        return found(order.recipe, self.reader.period.starts.size, order.verdicts)

    def _diagnosed(
        self, order: StackOrder, selection: Selection, scan: Scan | None, counted: Histogram | None
    ) -> Selection:
        """The rest of that, given the ``scan`` of the selection's panels."""
        if not self.diagnosis_order:
            return selection
        variables = scan.variables if scan else None
        if scan and counted and order.recipe.balanced:
            variables = scan.variables | counted.weights(Histogram.of(scan))
        return selection.diagnosed(order.recipe, variables)


@dataclass(frozen=True, eq=False)
class _Summing:
    """One task's part of a stack."""

    stack: PeriodStack
    selection: Selection  # of all the period's panels
    accumulator: Accumulator
    sums: Sums

    def add(self, block: Block, selection: Selection) -> None:
        stack = self.stack
        half = stack.period.halves(np.ones(stack.period.starts.size, bool))[block.panels]
        panels = WeightedPanels.of(block, stack.recipe, stack.stations, selection, half)
        self.accumulator.add(self.sums, panels)
