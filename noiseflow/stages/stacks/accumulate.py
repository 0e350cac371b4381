"""One period's stack from stored spectra: weigh the panels, sum band by band, cut the lags."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from noiseflow.engine.graph import Graph, blocks, fan_out, fitting, shared, task
from noiseflow.engine.sizes import Sizes
from noiseflow.engine.targets import Target
from noiseflow.formats.stations import Stations
from noiseflow.physics.array.geometry import fit_axis
from noiseflow.physics.basics import Index, Mask, Spectra
from noiseflow.physics.retrieval.mixed import slow_waves_cancelled
from noiseflow.physics.signal.pairs import Pairs
from noiseflow.stages.panels.counts import PanelCounts
from noiseflow.stages.panels.framing import Period
from noiseflow.stages.panels.screening import Screened
from noiseflow.stages.panels.spectra import band_size
from noiseflow.stages.stacks.adder import Adder, Block
from noiseflow.stages.stacks.band_sums import BandSums
from noiseflow.stages.stacks.layout import Recipe
from noiseflow.stages.stacks.selection import Verdicts, usable_traces
from noiseflow.stages.stacks.spectral_weights import SpectralWeights
from noiseflow.stages.stacks.tally import Tally, stacked_stations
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
    array = stations
    stations = stacked_stations(recipe, array, [component.live() for component in data])
    if not stations.names:
        return task("stack", partial(PanelCounts, unusable=period.starts.size))
    tally = Tally(
        recipe=recipe,
        stations=stations,
        period=period,
        max_lag=max_lag,
        keeps_noisy=data[0].keeps_noisy,
        sizes=sizes,
        draft=draft,
    )
    frequencies = period.framing.grid.frequencies.size
    pairs = len(tally.pairs())

    # A task sums whole stored bands: as many as leave room for its sums and for RANK panels.
    stored_band = data[0].spectra.array("spectra").chunks[0]
    band = band_size(frequencies, round((2 * pairs) ** 0.5), sizes)
    band = fitting(sizes.block // 2, 2 * RANK * len(data) * len(stations.names), band)
    band = stored_band * fitting(band, stored_band)
    ending = BandSums(tally, [part.screening for part in data])
    ending.make_room(band)

    job = _Stacking(tally, data, band, ending)
    counts = task("weigh", partial(tally.weigh, ending.screenings, verdicts))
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
    return ending.finish(counts, summed)


@dataclass(frozen=True, eq=False)
class _Stacking:
    """The task that sums one band."""

    tally: Tally
    data: list[Screened]
    band: int  # the frequencies that one task sums
    ending: BandSums

    def _common(self) -> tuple[Adder, Mask, list[Index]]:
        """What every band needs, which a worker finds once."""
        names = self.tally.stations.names
        columns = [part.columns(names) for part in self.data]
        return Adder(self.tally), usable_traces(self.data, names), columns

    def accumulate(self, band: slice, counts: PanelCounts) -> Spectra | None:
        """Sum one band over all panels. Returns the probe's sums."""
        if not counts.panels:
            return None
        tally = self.tally
        draft = tally.draft
        adder, usable, columns = shared(draft.url, self._common)
        weight = draft.read("panel_weight")
        half = draft.read("panel_half")
        factors = None
        if tally.recipe.weighed_by_frequency:
            factors = np.sqrt(draft.scratch.read("factors", band))

        sums = adder.empty(band.stop - band.start)
        stored = self.data[0].spectra.array("spectra").chunks[1]
        size = stored * fitting(tally.sizes.block // 2, stored * self.band * usable[0].size)
        for panels in blocks(weight.size, size):
            if weight[panels].any():
                block = Block(
                    panels=np.arange(panels.start, panels.stop),
                    spectra=[part.spectra.read("spectra", (band, panels)) for part in self.data],
                    columns=columns,
                    usable=usable[panels],
                    weight=weight[panels],
                    half=half[panels],
                    by_frequency=None if factors is None else factors[:, panels],
                )
                adder.add(sums, block)
        if tally.recipe.quiet_within and fit_axis(tally.stations.points) is None:
            self._cancel_slow_waves(
                sums.cross, band, adder.stacker.pairs, tally.recipe.quiet_within
            )
        return self.ending.write(band, sums)

    def _cancel_slow_waves(self, sums: Spectra, band: slice, pairs: Pairs, limit: float) -> None:
        """Before the lags are cut, which would smear each source over many eigenvectors."""
        points = self.tally.stations.points
        for row, frequency in enumerate(self.tally.fine.frequencies[band]):
            halves = slow_waves_cancelled(pairs.unpack(sums[:, row]), frequency, points, limit)
            sums[:, row] = pairs.pack(halves)
