"""The last step of every method: spectra, written band by band, become (source, receiver, lag)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from noiseflow.engine.graph import Graph, blocks, fan_out, fitting, rounded_up, shared, task
from noiseflow.engine.sizes import Sizes
from noiseflow.formats.stations import Stations
from noiseflow.physics.basics import Index, Real, Spectra
from noiseflow.physics.retrieval import trust
from noiseflow.physics.signal.pairs import wanted_pairs
from noiseflow.stages.gathers.product import Product
from noiseflow.stages.stacks.layout import Stack
from noiseflow.store.result import Result

RECEIVER_TILE = 64

# (part, frequency, trace) spectra and the column of each trace's source's own, to final spectra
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
            shape = {"part": 2, "frequency": grid.frequencies.size, "trace": source.size}
            shards = (2, band, rounded_up(source.size, traces))
            self.draft.scratch.create(
                name, shape, np.complex64, chunks=(1, band, traces), shards=shards
            )
        return [
            (part, slice(edges[part.start], edges[part.stop]))
            for part in blocks(sources.size, tile)
        ]

    def write_band(self, name: str, band: slice, spectra: Spectra) -> None:
        """(part, frequency, trace): the result and its error, with NaN for a missing trace."""
        self.draft.scratch.write(
            name, (slice(None), band), spectra.astype(np.complex64, copy=False)
        )

    def to_lags(
        self,
        names: list[str],
        tiles: list[tuple[slice, slice]],
        after: Graph,
        finish: Finish | None = None,
        near: float = 0.0,
    ) -> Graph:
        """Returns each variable's (part, lag) mean squares over the offsets up to ``near``."""
        items = [(name, *tile) for name in names for tile in tiles]
        parts = fan_out("gathers", partial(self._tile, finish, near), items, after=after)
        return task("errors", partial(self._errors, names), parts)

    def describe(self, attributes: dict[str, Any], stack: Stack) -> None:
        self.draft.describe(attributes)
        panels, errors = (stack.result.read(name) for name in ("stacked", "convergence"))
        self.draft.put("duration", "duration", panels * self.product.hop, units="s")
        self.draft.put("convergence", "duration", errors, units="1")

    def _errors(self, names: list[str], parts: list[tuple[Real, Real]]) -> dict[str, Real]:
        powers, profiles = zip(*parts, strict=True)
        errors = trust.relative_error(*np.hstack(powers)).reshape(len(names), -1)
        self.draft.put("field", "field", names)
        self.draft.put("error", "field source", errors.astype(np.float32), units="1")
        sums = np.reshape(profiles, (len(names), -1, *profiles[0].shape)).sum(1)
        return dict(zip(names, sums[:, :2] / sums[:, 2:].clip(1), strict=True))

    def _tile(
        self, finish: Finish | None, near: float, item: tuple[str, slice, slice]
    ) -> tuple[Real, Real]:
        """Returns (part, source) powers, and (part or count, lag) sums over the near offsets."""
        name, tile, traces = item
        sources, points = self.sources[tile], self.product.stations.points
        receiver, source = (rows[traces] for rows in self.traces())
        row = sources.searchsorted(source)
        spectra = self.draft.scratch.read(name, (slice(None), slice(None), traces))
        if finish:
            spectra = finish(spectra, np.flatnonzero(receiver == source)[row])
        values, noise = (self.product.grid.to_lags(part)[:, self.lag_numbers] for part in spectra)
        # A source's own trace is mostly its wavelet, and reflections come at positive lags.
        live, lags = np.isfinite(noise[:, 0]) & (receiver != source), self.lag_numbers.size
        close = live & (np.linalg.norm(points[receiver] - points[source], axis=1) <= near)
        profile = [np.square(part[close], dtype=float).sum(0) for part in (values, noise)]
        first = self.product.settings.matrices * lags // 2
        powers = [
            np.bincount(row[live], np.square(part[live, first:], dtype=float).sum(1), sources.size)
            for part in (values, noise)
        ]
        self._write_tile(name, tile, row, receiver, values)
        return np.array(powers), np.array([*profile, np.full(lags, close.sum())])

    def _write_tile(
        self, name: str, tile: slice, row: Index, receiver: Index, values: Real
    ) -> None:
        """Only the range of receivers that holds a trace. The shard marks the rest as empty."""
        width = self.draft.array(name).chunks[1]
        first = receiver.min() // width * width
        stop = min(rounded_up(receiver.max() + 1, width), len(self.product.stations.names))
        gathers = np.full(
            (tile.stop - tile.start, stop - first, values.shape[1]), np.nan, np.float32
        )
        gathers[row, receiver - first] = values
        self.draft.write(name, (tile, slice(first, stop)), gathers)
