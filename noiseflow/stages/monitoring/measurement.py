"""The change of velocity in one period, measured for each pair against the reference."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from math import inf

import numpy as np

from noiseflow.engine.graph import BARRIER, Graph, fan_out, shared, task
from noiseflow.engine.sizes import Sizes
from noiseflow.engine.summary import Summary
from noiseflow.physics.array.geometry import distances
from noiseflow.physics.basics import Mask, Real
from noiseflow.physics.signal import dvv
from noiseflow.settings import Dvv
from noiseflow.stages.gathers.restacked import (
    Restack,
    RestackSummary,
    Tile,
    fields_of,
    filled,
    panel_count,
    tiles_of,
)
from noiseflow.store.result import Result

MEASURES = ("dvv", "error", "coherence")  # the columns of what is stored for each pair
DVV, ERROR, COHERENCE = range(len(MEASURES))


@dataclass(frozen=True, kw_only=True)
class Measured(Summary):
    """The array's values in one period, or None where no pair has one."""

    panels: int = 0
    dvv: float | None = None
    error: float | None = None
    coherence: float | None = None


def distinct_pairs(reference: Result) -> Mask:
    """Which (field, source, receiver) traces to measure. A mirror image holds nothing new."""
    sources = reference.read("source")
    receivers = reference.read("receiver")
    attributes = reference.attributes()
    fields = fields_of(reference)
    own = sources[:, None] == receivers
    after_source = np.arange(receivers.size) > own.argmax(1)[:, None]
    unmirrored = after_source | ~np.isin(receivers, sources)
    # Whitening, which the comment warns of, and deconvolution leave only a wavelet at the source.
    own_coda = "comment" not in attributes and attributes["method"] != "deconvolution"

    wanted = np.zeros((len(fields), *own.shape), bool)
    for traces, field in zip(wanted, fields, strict=True):
        traces |= unmirrored
        if own_coda and field[0] == field[1]:
            traces |= own
    if "boundary" in attributes:  # these gathers are causal, so no trace mirrors another
        wanted[:] = True
    offsets = distances(_points(reference, "source"), _points(reference, "receiver"))
    return wanted & (offsets <= attributes.get("max_offset", inf) + 1e-6)


def _points(gathers: Result, end: str) -> Real:
    return np.column_stack([gathers.read(f"{end}_x"), gathers.read(f"{end}_y")])


def build_measurement(
    settings: Dvv,
    in_reference: list[bool],
    sizes: Sizes,
    draft: Result,
    *,
    reference: Result,
    window: list[Result],
) -> Graph:
    """``window`` holds the periods of the moving stack, and ends with this one.

    ``in_reference`` tells which of them the reference holds too.
    """
    own_panels = panel_count(window[-1])
    if not own_panels:
        return task(BARRIER, Measured)
    common = sum(map(panel_count, compress(window, in_reference)))
    panels = sum(map(panel_count, window))
    overlap = common / np.sqrt(panels * RestackSummary.of(reference).panels)
    current = Restack(filled(window), settings.stack, sizes)
    comparison = Comparison(settings, reference, current, overlap)
    parts = fan_out("dvv", comparison.measure, tiles_of(reference))
    return task("dvv", partial(_conclude, draft, own_panels), parts)


@dataclass(frozen=True, eq=False)
class Comparison:
    settings: Dvv
    reference: Result
    current: Restack
    overlap: float  # the coherence that the two stacks owe to the noise that is in both

    def measure(self, tile: Tile) -> Real:
        """(pair, measure), for the tile's `distinct_pairs`."""
        reference = self.reference
        pairs = shared(reference.url, partial(distinct_pairs, reference))
        wanted = pairs[fields_of(reference).index(tile.field), tile.sources]
        found = np.full((wanted.sum(), len(MEASURES)), np.nan)
        if not any(tile.field in period.members for period in self.current.periods):
            return found

        current_traces = self.current.traces(tile)[wanted]
        reference_traces = reference.read(tile.field, tile.sources)[wanted]
        for row, coda in enumerate(self._codas(tile, wanted)):
            traces = current_traces[row], reference_traces[row]
            if np.isfinite(traces).all() and np.any(traces, axis=1).all():
                now, before = (trace / abs(trace).max().astype(float) for trace in traces)
                method = coda.mwcs if self.settings.method == "mwcs" else coda.stretching
                found[row] = method(now, before)

        if self.overlap < 0.999:
            beyond_overlap = (found[:, COHERENCE] - self.overlap) / (1 - self.overlap)
            found[:, COHERENCE] = beyond_overlap.clip(0)
        coherent = found[:, COHERENCE] >= self.settings.min_coherence
        found[~coherent, DVV] = np.nan
        found[~coherent, ERROR] = np.nan
        return found

    def _codas(self, tile: Tile, wanted: Mask) -> list[dvv.Coda]:
        """The lags to use for each trace. An autocorrelation and MDD have only the positive."""
        reference = self.reference
        attributes = reference.attributes()
        lags = reference.read("lag")
        first, last = self.settings.lags
        late = (abs(lags) >= first) & (abs(lags) <= last)
        both = dvv.Coda(lags, late, attributes["band"], self.settings.max_change)
        causal = replace(both, used=late & (lags > 0))
        mdd = attributes["method"].startswith("mdd")
        own = reference.read("source")[tile.sources, None] == reference.read("receiver")
        return [causal if mdd or is_own else both for is_own in own[wanted]]


def _conclude(draft: Result, panels: int, parts: list[Real]) -> Measured:
    """Where no pair is coherent enough, the best coherence tells by how much they fell short."""
    values = np.concatenate(parts)
    draft.put("measured", "pair measure", values.astype(np.float32))
    changes, errors, coherences = values.T
    sound = np.isfinite(changes)
    if sound.any():
        change, error = dvv.average(changes[sound], errors[sound])
        coherence = float(coherences[sound].mean())
        return Measured(panels=panels, dvv=change, error=error, coherence=coherence)
    if np.isfinite(coherences).any():
        return Measured(panels=panels, coherence=float(np.nanmax(coherences)))
    return Measured(panels=panels)
