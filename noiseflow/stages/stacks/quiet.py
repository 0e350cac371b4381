"""Weights by panel and frequency for a stack of mixed panels, which favour the quiet moments."""

from dataclasses import dataclass

import numpy as np

from noiseflow.engine.graph import Graph, blocks, fan_out, task
from noiseflow.formats.stations import Stations
from noiseflow.physics.array.geometry import fit_axis, place
from noiseflow.physics.basics import Real
from noiseflow.physics.retrieval import mixed
from noiseflow.physics.signal.spectra import Grid
from noiseflow.physics.signal.stacking import Filler
from noiseflow.stages.panels.screening import Screened
from noiseflow.stages.stacks.selection import usable_traces
from noiseflow.store.result import Result


@dataclass(frozen=True, eq=False, kw_only=True)
class QuietWeights:
    """It leaves ``quiet`` in the scratch result: a (frequency, panel) factor on each weight."""

    data: list[Screened]
    stations: Stations
    grid: Grid
    body_slowness: float
    band: int
    scratch: Result

    def graph(self) -> Graph:
        bands = blocks(self.grid.frequencies.size, self.band)
        return task("weigh", self._store, fan_out("weigh", self._powers, bands))

    def _powers(self, band: slice) -> Real:
        """The (slow or fast, frequency, panel, component) power in one band."""
        points = self.stations.points
        positions = place(points, fit_axis(points))
        usable = usable_traces(self.data, self.stations.names)
        frequencies = self.grid.frequencies[band]
        filters = [mixed.fast_filter(f, positions, self.body_slowness) for f in frequencies]
        powers = np.zeros((2, frequencies.size, len(usable), len(self.data)), np.float32)
        for component, part in enumerate(self.data):
            columns = part.columns(self.stations.names)
            filler = Filler(points)
            for panels in blocks(len(usable), part.spectra.array("spectra").chunks[1]):
                present = usable[panels, component]
                spectra = part.spectra.read("spectra", (band, panels))[..., columns] * present
                filler.fill(spectra, present | ~present.any(1, keepdims=True))
                for row, passing in enumerate(filters):
                    split = mixed.slow_and_fast_power(spectra[row], passing)
                    powers[:, row, panels, component] = split
        return powers

    def _store(self, bands: list[Real]) -> None:
        slow, fast = np.concatenate(bands, axis=1)
        factors = mixed.quiet_factors(slow, fast, self.grid).astype(np.float32)
        self.scratch.put("quiet", "frequency panel", factors)
