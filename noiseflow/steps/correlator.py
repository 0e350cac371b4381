"""The lazy arrays between one component's panels and its gathers.

Blocks of panels become spectra, which are summed band by band. Cutting the lags needs all
frequencies of a trace, so the sums are then regrouped by tiles of virtual sources.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import dask.array as da
import numpy as np

from noiseflow.engine.graph import blocks, fitting
from noiseflow.engine.sizes import Sizes
from noiseflow.errors import InputError
from noiseflow.physics.basics import Index, Mask, Real, Spectra
from noiseflow.physics.retrieval.trust import relative_error
from noiseflow.physics.signal.pairs import Pairs, wanted_pairs
from noiseflow.physics.signal.screening import array_level
from noiseflow.physics.signal.spectra import (
    Grid,
    band_levels,
    cut_lags,
    panel_taper,
    taper_norm,
    whiten,
)
from noiseflow.physics.signal.stacking import Stacker, panel_power
from noiseflow.stages.gathers.recorded import (
    WATER_LEVEL,
    divide_by_source,
    mean_and_error,
    whitened_scale,
)
from noiseflow.steps.labelled import block_spectra

FAN_IN = 4  # partial sums that one task adds
RANK = 64  # panels that one task sums, if the array is small enough for it


@dataclass(frozen=True, eq=False)
class _Weighed:
    """A block's (frequency, panel, receiver) spectra, each times the root of its panel's weight."""

    spectra: Spectra
    weight: Real  # (panel, receiver), and 0 for a trace that is not usable


@dataclass(frozen=True, eq=False, kw_only=True)
class Correlator:
    method: str
    points: Real
    is_source: Mask
    max_offset: float | None
    fine: Grid  # of the panels
    max_lag: float
    length: int  # samples in a panel

    @property
    def coarse(self) -> Grid:
        return self.fine.for_lags(self.max_lag)

    @property
    def lag_numbers(self) -> Index:
        most = int(self.max_lag / self.fine.interval + 1e-6)
        return np.arange(-most, most + 1)

    @property
    def lags(self) -> Real:
        return self.lag_numbers * self.fine.interval

    def gathers(
        self, name: str, panels: da.Array, weight: da.Array, half: Index
    ) -> tuple[da.Array, da.Array]:
        """The (source, receiver, lag) gathers of (receiver, panel, time), and each one's error."""
        layout = _Layout(self.points, self.is_source, self.max_offset)
        sums, weights = self._stack(panels, weight, half, layout)
        weights = weights.map_blocks(partial(_unless_empty, name), meta=np.empty((0, 0)))

        receiver, source = layout.traces
        sources = np.flatnonzero(self.is_source)
        per_source = max(
            self.fine.size * source.size / sources.size, len(self.points) * self.lags.size
        )
        tiles = blocks(sources.size, fitting(Sizes.block // 2, per_source))
        edges = np.append(source.searchsorted(sources), source.size)
        widths = tuple(int(edges[tile.stop] - edges[tile.start]) for tile in tiles)
        heights = tuple(tile.stop - tile.start for tile in tiles)
        finished = da.blockwise(
            self._finish,
            "t",
            *(layout.by_trace(sums).rechunk((-1, -1, widths), method="tasks"), "hft"),
            *(layout.by_trace(weights).rechunk((-1, widths), method="tasks"), "ht"),
            *(da.from_array(receiver, (widths,)), "t"),
            *(da.from_array(source, (widths,)), "t"),
            adjust_chunks={"t": heights},
            concatenate=True,
            meta=np.empty(0, object),
            token="gathers",
        )
        values = finished.map_blocks(
            lambda tile: tile[0],
            chunks=(heights, len(self.points), self.lags.size),
            new_axis=(1, 2),
            meta=np.empty((0, 0, 0), np.float32),
        )
        return values, finished.map_blocks(lambda tile: tile[1], meta=np.empty(0, np.float32))

    def _stack(
        self, panels: da.Array, weight: da.Array, half: Index, layout: "_Layout"
    ) -> tuple[da.Array, da.Array]:
        """The (half, frequency, pair) sums over all panels, and their (half, pair) weights."""
        receivers = len(self.points)
        frequencies = self.fine.frequencies.size
        pairs = len(layout.pairs)
        by_block = panels.chunks[1]
        weighed = da.blockwise(
            self._weigh,
            "p",
            *(panels, "rpt"),
            *(weight.rechunk((by_block,), method="tasks"), "p"),
            concatenate=True,
            meta=np.empty(0, object),
            token="spectra",
        )
        spectra = weighed.map_blocks(
            lambda block: block.spectra,
            chunks=(frequencies, by_block, receivers),
            new_axis=(0, 2),
            meta=np.empty((0, 0, 0), np.complex64),
        )
        trace_weights = weighed.map_blocks(
            lambda block: block.weight,
            chunks=(by_block, receivers),
            new_axis=1,
            meta=np.empty((0, 0)),
        )

        rank = max(by_block) * fitting(RANK, max(by_block))
        band = fitting(Sizes.block // 4, max(pairs, rank * receivers), frequencies)
        halves = da.from_array(half, rank)
        partial_sums = da.blockwise(
            layout.sum_spectra,
            "phfq",
            *(spectra.rechunk((band, rank, -1), method="tasks"), "fpr"),
            *(halves, "p"),
            new_axes={"h": 2, "q": pairs},
            adjust_chunks={"p": 1},
            concatenate=True,
            meta=np.empty((0, 0, 0, 0), np.complex64),
            token="stack",
        )
        partial_weights = da.blockwise(
            layout.sum_weights,
            "phq",
            *(trace_weights.rechunk((rank, -1), method="tasks"), "pr"),
            *(halves, "p"),
            new_axes={"h": 2, "q": pairs},
            adjust_chunks={"p": 1},
            concatenate=True,
            meta=np.empty((0, 0, 0)),
            token="weigh",
        )
        return partial_sums.sum(0, split_every=FAN_IN), partial_weights.sum(0, split_every=FAN_IN)

    def _weigh(self, traces: Real, own_weight: Real) -> _Weighed:
        """The panels are already band-passed, so only whitening needs the band's taper again."""
        spectra, usable = block_spectra(traces, self.fine)
        spectra /= taper_norm(panel_taper(self.length), self.fine.interval)
        weight = np.where(usable.any(1), own_weight, 0.0)
        if self.method == "coherence":
            spectra = whiten(spectra) * self.fine.taper[:, None, None]
        else:
            levels = band_levels(spectra, self.fine, np.ones(len(spectra), np.float32))
            level = array_level(levels, usable)
            weight[level == 0] = 0
            kept = weight > 0
            weight[kept] /= panel_power(level[None, kept])
        spectra *= np.sqrt(weight).astype(np.float32)[:, None]
        return _Weighed(spectra, np.where(usable, weight[:, None], 0.0))

    def _finish(
        self, sums: Spectra, weights: Real, receiver: Index, source: Index
    ) -> tuple[Real, Real]:
        """From the sums of the traces of some sources to their gathers and relative errors."""
        coarse = self.coarse
        halves = np.stack([cut_lags(half, self.fine, coarse, self.max_lag) for half in sums])
        scale = whitened_scale(coarse) if self.method == "coherence" else 1.0
        spectra = np.array(mean_and_error(halves, weights, scale), np.complex64)
        sources, row = np.unique(source, return_inverse=True)
        if self.method == "deconvolution":
            own = np.flatnonzero(receiver == source)[row]
            spectra = divide_by_source(coarse, WATER_LEVEL, spectra, own)
        values, noise = (coarse.to_lags(part)[:, self.lag_numbers] for part in spectra)
        gathers = np.full((sources.size, len(self.points), values.shape[1]), np.nan, np.float32)
        gathers[row, receiver] = values

        # A source's own trace is mostly its wavelet, and would hide the error of the others.
        live = np.isfinite(noise[:, 0]) & (receiver != source)
        energies = [np.square(part[live], dtype=float).sum(1) for part in (values, noise)]
        powers = np.array([np.bincount(row[live], energy, sources.size) for energy in energies])
        return gathers, relative_error(powers[0], powers[1]).astype(np.float32)


@dataclass(frozen=True, eq=False)
class _Layout:
    """The pairs that are summed, and the traces that they give. A pair also gives its mirror."""

    points: Real
    is_source: Mask
    max_offset: float | None

    def __reduce__(self) -> tuple[type, tuple[Real, Mask, float | None]]:
        """The lists of pairs are large, so a worker makes its own and is not sent them."""
        return _Layout, (self.points, self.is_source, self.max_offset)

    @cached_property
    def pairs(self) -> Pairs:
        return Pairs.choose(self.points, self.is_source, self.max_offset)

    @cached_property
    def traces(self) -> tuple[Index, Index]:
        return wanted_pairs(self.points, self.is_source, self.max_offset)

    def sum_spectra(self, spectra: Spectra, half: Index) -> Spectra:
        """Sum (frequency, panel, receiver) spectra to (1, half, frequency, pair)."""
        stacker = Stacker(self.pairs, self.points)
        sums = np.zeros((1, 2, len(spectra), len(self.pairs)), np.complex64)
        for number in np.unique(half):
            for row, at_frequency in enumerate(spectra):
                sums[0, number, row] = stacker(at_frequency[half == number])
        return sums

    def sum_weights(self, weights: Real, half: Index) -> Real:
        """Sum (panel, receiver) weights to (1, half, pair)."""
        stacker = Stacker(self.pairs, self.points)
        weight = weights.max(1)
        sums = np.zeros((1, 2, len(self.pairs)))
        for number in np.unique(half[weight > 0]):
            members = half == number
            sums[0, number] = stacker.weigh(weights[members] > 0, weight[members], weight.max())
        return sums

    def by_trace(self, by_pair: da.Array) -> da.Array:
        return by_pair.map_blocks(
            self._take,
            chunks=(*by_pair.chunks[:-1], self.traces[0].size),
            meta=np.empty([0] * by_pair.ndim, by_pair.dtype),
            token="traces",
        )

    def _take(self, values: Spectra) -> Spectra:
        return self.pairs.take(values, *self.traces)


def _unless_empty(name: str, weights: Real) -> Real:
    if not weights.any():
        raise InputError(
            f"{name} has no panel to stack: each is NaN, zero or without weight. Select other "
            "panels, or leave this component out."
        )
    return weights
