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
from noiseflow.physics.array.geometry import fit_axis
from noiseflow.physics.basics import Index, Mask, Real, Spectra
from noiseflow.physics.retrieval.mixed import slow_waves_cancelled
from noiseflow.physics.signal.pairs import Pairs
from noiseflow.physics.signal.spectra import Grid, cut_lags, whiten
from noiseflow.physics.signal.stacking import Filler, Stacker, panel_power
from noiseflow.stages.panels.counts import PanelCounts
from noiseflow.stages.panels.framing import Period
from noiseflow.stages.panels.screening import Screened
from noiseflow.stages.panels.spectra import band_size
from noiseflow.stages.stacks.convergence import Probe, checkpoints, put_convergence
from noiseflow.stages.stacks.layout import Recipe, chunk_shape, create_stack
from noiseflow.stages.stacks.selection import Verdicts, select_panels, usable_traces
from noiseflow.stages.stacks.spectral_weights import SpectralWeights
from noiseflow.store.result import Result

VERSION = 1
RANK = 128  # panels that a matrix update needs in order to run at full speed


def stack_target(
    recipe: Recipe, period: Period, stations: Stations, max_lag: float, inputs: dict[str, Any]
) -> Target:
    """``inputs`` names the screened ``data`` of each component and the panels' ``verdicts``."""
    points = stations.points if recipe.needs_positions else None
    return Target(
        f"stacks/{recipe.name}.{period.name}",
        version=VERSION,
        recipe={"recipe": recipe, "max_lag": max_lag, "points": points},
        build=partial(_build, recipe, period, stations, max_lag),
        inputs=inputs,
        rank=period.first,
    )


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
    live = set.intersection(*(set(component.live()) for component in data))
    if recipe.receivers:
        live &= set(recipe.receivers)
    if not live:
        return task("stack", partial(PanelCounts, unusable=period.starts.size))
    array = stations
    stations = array.select(sorted(live))
    frequencies = period.framing.grid.frequencies.size
    pairs = len(recipe.pairs(stations))

    # A task sums whole stored bands: as many as leave room for its sums and for RANK panels.
    stored_band = data[0].spectra.array("spectra").chunks[0]
    band = band_size(frequencies, round((2 * pairs) ** 0.5), sizes)
    band = fitting(sizes.block // 2, 2 * RANK * len(data) * len(live), band)
    band = stored_band * fitting(band, stored_band)
    chunks = chunk_shape(frequencies, pairs, sizes)

    job = _Stacking(
        recipe=recipe,
        stations=stations,
        fine=period.framing.grid,
        coarse=period.framing.stack_grid(max_lag),
        max_lag=max_lag,
        data=data,
        band=band,
        chunks=chunks,
        sizes=sizes,
        draft=draft,
    )
    counts = task("weigh", partial(job.weigh, period, verdicts))
    weighed = None
    if recipe.weighed_by_frequency:
        weighed = SpectralWeights(
            recipe=recipe,
            array=array,
            data=data,
            stations=stations,
            grid=period.framing.grid,
            band=band,
            scratch=draft.scratch,
        ).graph()
    summed = fan_out("stack", job.accumulate, blocks(frequencies, band), counts, after=weighed)
    done = fan_out("cut-lags", job.cut, blocks(pairs, chunks[1]), counts, after=summed)
    return task("convergence", job.converge, counts, summed, after=done)


@dataclass(frozen=True, eq=False)
class _Channels:
    """What every band of one stack needs. A worker finds it once."""

    stacker: Stacker
    usable: Mask  # (panel, component, receiver)
    columns: list[Index]  # of the stack's receivers, in each component's stored spectra


@dataclass(frozen=True, eq=False, kw_only=True)
class _Stacking:
    """The tasks of one stack, in the order in which they run."""

    recipe: Recipe
    stations: Stations
    fine: Grid  # of the panels
    coarse: Grid  # of the stack
    max_lag: float
    data: list[Screened]
    band: int  # the frequencies that one task sums
    chunks: tuple[int, int]  # of the stack: frequencies and pairs
    sizes: Sizes
    draft: Result

    @property
    def probe(self) -> Probe:
        return Probe(self.recipe, self.fine, self.max_lag)

    def weigh(self, period: Period, verdicts: Verdicts) -> PanelCounts:
        """Give each panel one weight for the whole array, which is 0 if it is left out."""
        draft = self.draft
        usable = usable_traces(self.data, self.stations.names)
        weight, counts = select_panels(self.recipe, usable, verdicts)
        kept = weight > 0
        if not kept.any():
            return counts
        if not self.recipe.levelled_by_trace:
            levels = np.array([part.screening.read("level")[kept] for part in self.data])
            weight[kept] /= panel_power(levels)
        half = period.halves(kept)
        pairs = self.recipe.pairs(self.stations)
        create_stack(draft, self.recipe, self.stations, pairs, self.coarse, self.chunks, by="pair")
        draft.put("panel", "panel", self.data[0].screening.read_times("panel"))
        draft.put("panel_weight", "panel", weight)
        draft.put("panel_half", "panel", half.astype(np.uint8))
        self._put_totals(pairs, usable.reshape(weight.size, -1), weight, half)
        draft.scratch.create(
            "sums",
            {"half": 2, "frequency": self.fine.frequencies.size, "pair": len(pairs)},
            np.complex64,
            chunks=(2, self.band, self.chunks[1]),
            shards=(2, self.band, rounded_up(len(pairs), self.chunks[1])),
        )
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

    def _channels(self) -> _Channels:
        names = self.stations.names
        return _Channels(
            Stacker(self.recipe.pairs(self.stations), self.recipe.points(self.stations)),
            usable_traces(self.data, names),
            [part.columns(names) for part in self.data],
        )

    def accumulate(self, band: slice, counts: PanelCounts) -> Spectra | None:
        """Sum one band over all panels.

        Returns the probe's (checkpoint, half, frequency, trace) sums.
        """
        if not counts.panels:
            return None
        channels = shared(self.draft.url, self._channels)
        pairs = channels.stacker.pairs
        weight = self.draft.read("panel_weight")
        half = self.draft.read("panel_half")
        fillers = [Filler(self.stations.points) for _ in self.data] if self.recipe.complete else []
        frequencies = band.stop - band.start
        sums = np.zeros((2, frequencies, len(pairs)), np.complex64)

        by_frequency = None
        if self.recipe.weighed_by_frequency:
            by_frequency = np.sqrt(self.draft.scratch.read("factors", band))

        entries = self.probe.entries(pairs)
        probe_receivers = pairs.receiver[entries]
        probe_sources = pairs.source[entries]
        early = _early(weight).astype(np.complex64)
        probed = np.zeros((len(early), 2, frequencies, entries.size), np.complex64)

        stored_block = self.data[0].spectra.array("spectra").chunks[1]
        block = stored_block * fitting(self.sizes.block // 2, stored_block * self.band * pairs.size)
        for panels in blocks(weight.size, block):
            if not weight[panels].any():
                continue
            stored = [part.spectra.read("spectra", (band, panels)) for part in self.data]
            for number in (0, 1):
                kept = np.flatnonzero((weight[panels] > 0) & (half[panels] == number))
                if not kept.size:
                    continue
                present = channels.usable[panels][kept]
                roots = np.sqrt(weight[panels][kept])
                factors = (present * roots[:, None, None]).astype(np.complex64)
                members = early[:, panels][:, kept]
                for row in range(frequencies):  # one frequency at a time stays in the cache
                    spectra = _gathered([part[row] for part in stored], kept, channels.columns)
                    if self.recipe.phase_only:
                        spectra = whiten(spectra, axis=1)
                    spectra *= factors
                    if by_frequency is not None:
                        spectra *= by_frequency[row, panels][kept, None, None]
                    for component, filler in enumerate(fillers):
                        filler.fill(spectra[None, :, component], present[:, component])
                    flat = spectra.reshape(kept.size, -1)
                    sums[number, row] += channels.stacker(flat)
                    products = flat.take(probe_receivers, 1) * flat.take(probe_sources, 1).conj()
                    probed[:, number, row] += members @ products
        if self.recipe.quiet_within and fit_axis(self.stations.points) is None:
            self._cancel_slow_waves(sums, band, pairs)
        self.draft.scratch.write("sums", (slice(None), band), sums)
        return probed

    def _cancel_slow_waves(self, sums: Spectra, band: slice, pairs: Pairs) -> None:
        """Before the lags are cut, which would smear each source over many eigenvectors."""
        assert self.recipe.quiet_within is not None
        for row, frequency in enumerate(self.fine.frequencies[band]):
            halves = slow_waves_cancelled(
                pairs.unpack(sums[:, row]),
                frequency,
                self.stations.points,
                self.recipe.quiet_within,
            )
            sums[:, row] = pairs.pack(halves)

    def cut(self, pairs: slice, counts: PanelCounts) -> None:
        """Band-pass the sums of some pairs, and keep only the lags that are wanted."""
        if not counts.panels:
            return
        where = (slice(None), slice(None), pairs)
        sums = self.draft.scratch.read("sums", where)
        sums *= self.fine.taper[:, None] ** 2
        halves = [cut_lags(half, self.fine, self.coarse, self.max_lag) for half in sums]
        self.draft.write("cross", where, np.stack(halves))

    def converge(self, counts: PanelCounts, bands: list[Spectra]) -> PanelCounts:
        """Store the probe's error at each checkpoint."""
        if not counts.panels:
            return counts
        pairs = self.recipe.pairs(self.stations)
        entries = self.probe.entries(pairs)
        weight = self.draft.read("panel_weight")
        half = self.draft.read("panel_half")
        usable = usable_traces(self.data, self.stations.names).reshape(weight.size, -1)
        stacked = usable[:, pairs.receiver[entries]] & usable[:, pairs.source[entries]]
        if self.recipe.complete:
            stacked[:] = True  # the others were filled in
        members = _early(weight)[:, None] & np.array([half == 0, half == 1])
        weights = np.where(members, weight, 0.0) @ stacked
        sums = np.concatenate(bands, axis=2) * self.fine.taper[:, None] ** 2
        errors = np.array(list(map(self.probe.error, sums, weights)))
        put_convergence(self.draft, checkpoints(counts.panels), errors)
        return counts


def _early(weight: Real) -> Mask:
    """For each (checkpoint, panel), whether the panel is among those stacked by then."""
    rank = np.cumsum(weight > 0)
    return rank <= checkpoints(rank[-1])[:, None]


def _gathered(stored: list[Spectra], panels: Index, columns: list[Index]) -> Spectra:
    """Some panels and columns of each component at one frequency: (panel, component, receiver)."""
    parts = []
    for spectra, wanted in zip(stored, columns, strict=True):
        every_column = wanted.size == spectra.shape[1]
        parts.append(spectra[panels] if every_column else spectra[panels].take(wanted, 1))
    return np.stack(parts, axis=1) if len(parts) > 1 else parts[0][:, None]
