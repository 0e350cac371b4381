"""A period's events or panels as flat-spectrum one-way fields, each by itself."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from noiseflow.physics.array.aperture import Aperture
from noiseflow.physics.basics import Index, Real, Spectra
from noiseflow.physics.retrieval import mdd
from noiseflow.physics.signal.spectra import Grid
from noiseflow.physics.signal.stacking import Filler
from noiseflow.stages.gathers.ground import Ground, layout_fault
from noiseflow.stages.gathers.product import Product
from noiseflow.stages.gathers.splitter import Splitter
from noiseflow.stages.panels.framing import Period
from noiseflow.stages.panels.screening import Screened
from noiseflow.stages.stacks.selection import Verdicts, select, usable_traces


@dataclass(frozen=True, eq=False)
class OneWayPanels:
    splitter: Splitter
    grid: Grid
    data: list[Screened]
    kept: Index
    summary: dict[str, Any]

    @classmethod
    def of(
        cls,
        product: Product,
        ground: Ground,
        period: Period,
        data: list[Screened],
        verdicts: Verdicts,
    ) -> "OneWayPanels":
        recipe, grid = product.recipes[0], period.framing.grid
        live = tuple(sorted(set.intersection(*(set(part.live()) for part in data))))
        weight: Real = np.zeros(0)
        summary = {"panels": 0, "unusable": period.starts.size}
        if not layout_fault(product.stations.select(live).points):
            weight, summary = select(recipe, usable_traces(data, live), verdicts)
        return cls(Splitter(product, ground, live), grid, data, np.flatnonzero(weight), summary)

    @property
    def aperture(self) -> Aperture:
        return self.splitter.aperture

    @property
    def names(self) -> tuple[str, ...]:
        return self.splitter.names

    @property
    def points(self) -> Real:
        return self.splitter.product.stations.points[self.splitter.stations]

    @cached_property
    def _bins(self) -> slice:
        """An event's correlations end with its coda, so they need fewer frequencies than noise."""
        product = self.splitter.product
        return slice(
            None, None, int(self.grid.period / product.max_lag) if product.transient else 1
        )

    @property
    def frequencies(self) -> Real:
        return self.grid.frequencies[self._bins]

    def fields(self, rows: Index) -> tuple[Spectra, Spectra, Spectra]:
        """The incident field, its direct part, and the scattered field.

        Each is (field, frequency, panel, receiver). Noise has no direct part to set apart.
        """
        product, parts = self.splitter.product, []
        for part in self.data:
            columns = part.columns(self.names)
            stored = [part.spectra.read("spectra", (slice(None), slice(n, n + 1))) for n in rows]
            spectra = np.hstack(stored)[self._bins][..., columns]
            Filler(self.points).fill(spectra, part.usable(columns)[rows])
            parts.append(spectra)
        records = np.dstack(parts) * self.splitter.scales().astype(np.float32)
        records /= abs(records).max((0, 2), keepdims=True)
        expansion, fields = self.splitter.expansion(), []
        for frequency, channels in zip(self.frequencies, records.swapaxes(1, 2), strict=True):
            (down, up), direct = self.splitter.operators(frequency, expansion)
            whole, early = np.split(channels, [down.shape[1]])
            first = direct[0] @ early if direct else down @ whole
            incident = down @ whole if product.settings.method == "mdd" else first
            fields.append([incident, first, up @ whole - (direct[1] @ early if direct else 0)])
        shape = self.frequencies.size, 3, len(product.fields), len(self.names), rows.size
        waves = np.reshape(fields, shape).transpose(1, 2, 0, 4, 3)
        power = (
            np.square(abs(waves[1])).sum((0, 3)).repeat(self._bins.step, 0)[: self.grid.taper.size]
        )
        power *= self.grid.taper[:, None] ** 2
        flat = np.array([mdd.flattening(panel, self.grid) for panel in power.T]).T
        waves = waves * (np.sqrt(flat) * self.grid.taper[:, None])[self._bins, :, None]
        return waves[0], waves[1], waves[2]
