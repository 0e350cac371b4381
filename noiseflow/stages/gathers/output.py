"""The last step of every method: spectra, written band by band, become (source, receiver, lag)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from noiseflow.formats.stations import Stations
from noiseflow.physics.arrays import Index, Real, Spectra
from noiseflow.physics.pairs import wanted_pairs
from noiseflow.stages.gathers.product import Product
from noiseflow.stages.graph import blocks, fan_out, fitting, rounded_up, shared
from noiseflow.stages.sizes import Sizes
from noiseflow.store.result import Result

if TYPE_CHECKING:
    from dask.delayed import Delayed

RECEIVER_TILE = 64

# (frequency, trace) spectra and each trace's column for its source's own trace, to final spectra
Finish = Callable[[Spectra, Index], Spectra]


def put_coordinates(draft: Result, sources: Stations, receivers: Stations, lags: Real) -> str:
    """Returns the ``coordinates`` attribute that ties them to a variable."""
    names = []
    for end, stations in (("source", sources), ("receiver", receivers)):
        draft.put(end, end, stations.names)
        for axis, values in zip(
            ("x", "y", "depth"), (*stations.points.T, stations.depth), strict=True
        ):
            names.append(f"{end}_{axis}")
            draft.put(names[-1], end, values, units="m")
    draft.put("lag", "lag", lags, units="s")
    return " ".join(names)


@dataclass(frozen=True, eq=False)
class Output:
    product: Product
    sizes: Sizes
    draft: Result

    @property
    def sources(self) -> Index:
        names = self.product.stations.names
        chosen = set(self.product.settings.sources or names)
        return np.flatnonzero([name in chosen for name in names])

    @property
    def lag_numbers(self) -> Index:
        stride = self.product.lag_stride
        most = int(self.product.max_lag / (stride * self.product.grid.interval) + 1e-6)
        return np.arange(-most, most + 1) * stride

    def traces(self) -> tuple[Index, Index]:
        """Each trace's receiver and source, as rows of the station table."""
        stations, max_offset = self.product.stations, self.product.settings.max_offset

        def listed() -> tuple[Index, Index]:
            return wanted_pairs(
                stations.points, np.isin(np.arange(len(stations.names)), self.sources), max_offset
            )

        return shared(self.draft.url, listed)

    def create(self, units: dict[str, str], band: int) -> list[tuple[slice, slice]]:
        """Make room for each variable. Returns the sources and the traces of each final task."""
        stations, grid, (receiver, source) = self.product.stations, self.product.grid, self.traces()
        sources, receivers, lags = self.sources, len(stations.names), self.lag_numbers.size
        tile = fitting(
            self.sizes.block, grid.size * source.size / sources.size, min(sources.size, 32)
        )
        edges = np.r_[source.searchsorted(sources), source.size]
        reach = (receiver[edges[1:] - 1] - receiver[edges[:-1]]).max() + 2 * RECEIVER_TILE
        tile = fitting(2 * self.sizes.block, min(receivers, reach) * lags, tile)
        width = RECEIVER_TILE if reach < receivers else receivers
        chosen = stations.select([stations.names[row] for row in sources])
        coordinates = put_coordinates(
            self.draft, chosen, stations, self.lag_numbers * grid.interval
        )
        traces = tile * source.size // sources.size
        for name, unit in units.items():
            self.draft.create(
                name,
                {"source": sources.size, "receiver": receivers, "lag": lags},
                np.float32,
                chunks=(tile, width, lags),
                shards=(tile, rounded_up(receivers, width), lags),
                compress=True,
                units=unit,
                coordinates=coordinates,
            )
            shape = {"frequency": grid.frequencies.size, "trace": source.size}
            shards = (band, rounded_up(source.size, traces))
            self.draft.scratch.create(
                name, shape, np.complex64, chunks=(band, traces), shards=shards
            )
        return [
            (part, slice(edges[part.start], edges[part.stop]))
            for part in blocks(sources.size, tile)
        ]

    def write_band(self, name: str, band: slice, spectra: Spectra) -> None:
        """(frequency, trace), with NaN for a trace that is missing."""
        self.draft.scratch.write(name, band, spectra)

    def to_lags(
        self,
        names: list[str],
        tiles: list[tuple[slice, slice]],
        after: "Delayed",
        finish: Finish | None = None,
    ) -> "Delayed":
        items = [(name, *tile) for name in names for tile in tiles]
        return fan_out("gathers", partial(self._tile, finish), items, after=after)

    def _tile(self, finish: Finish | None, item: tuple[str, slice, slice]) -> None:
        name, tile, traces = item
        sources = self.sources[tile]
        receiver, source = (rows[traces] for rows in self.traces())
        row, spectra = (
            sources.searchsorted(source),
            self.draft.scratch.read(name, (slice(None), traces)),
        )
        if finish:
            spectra = finish(spectra, np.flatnonzero(receiver == source)[row])
        values = self.product.grid.to_lags(spectra)[:, self.lag_numbers]
        # Only the range of receivers that holds a trace is written. The shard marks the rest as
        # empty.
        width = self.draft.array(name).chunks[1]
        first = receiver.min() // width * width
        stop = min(rounded_up(receiver.max() + 1, width), len(self.product.stations.names))
        gathers = np.full((sources.size, stop - first, values.shape[1]), np.nan, np.float32)
        gathers[row, receiver - first] = values
        self.draft.write(name, (tile, slice(first, stop)), gathers)
