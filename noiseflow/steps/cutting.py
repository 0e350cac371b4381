"""Continuous records as overlapping, band-passed and screened panels."""

import uuid
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from operator import attrgetter
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph
from numpy.lib.stride_tricks import sliding_window_view

from noiseflow.descriptions import described
from noiseflow.engine.graph import blocks, fitting
from noiseflow.engine.sizes import Sizes
from noiseflow.errors import InputError
from noiseflow.physics.basics import Index, Mask, Real
from noiseflow.physics.signal.screening import Fault, level_faults
from noiseflow.physics.signal.spectra import band_levels, band_passed
from noiseflow.settings import Conditioning, Panels
from noiseflow.stages.panels.framing import HIGHEST, Framing
from noiseflow.stages.panels.transform import judged_spectra
from noiseflow.steps.continuous import Continuous
from noiseflow.steps.labelled import DIMENSIONS, checked

SCREENED_TOGETHER = 32  # the fewest panels from which a receiver's usual level is found


def cut_panels(
    records: xr.Dataset | xr.DataArray,
    *,
    length: float,
    band: tuple[float, float],
    overlap: float = 0.5,
) -> xr.Dataset:
    """Cut records into lazy (receiver, panel, time) panels: detrended, tapered and band-passed.

    ``records`` has a variable for each component, such as ``z`` and ``h``. It is either
    (receiver, time) with UTC times, or (receiver, panel, time) as `Survey.records` gives it, with
    each piece's UTC start in ``panel`` and seconds in ``time``. A gap is NaN, or a jump in time.

    Panels are ``length`` s long and each repeats the share ``overlap`` of the one before. They
    start on a grid that is fixed in absolute time, as a survey's do, and ``panel`` is that start.
    ``band`` is passed flat, in Hz.

    A trace is NaN in a panel where it has a gap, is dead or clipped, or strays tenfold from its
    usual level. That level comes from 32 to 63 panels around it, where a survey takes a whole
    stacking period. A panel without any usable trace stays, and the later steps pass over it.
    """
    settings = _settings(length, band, overlap)
    record = Continuous.of(records)
    clock = record.clock
    if settings.band[1] > HIGHEST * clock.rate:
        raise InputError(
            f"band reaches {settings.band[1]:g} Hz, but time is sampled at {clock.rate:g} Hz. "
            f"Keep it under {HIGHEST * clock.rate:g} Hz."
        )
    framing = Framing.regular(settings, clock, long_lags=False)
    covered = record.covered
    starts = framing.starts(covered, covered[0][0], covered[-1][1])
    if not starts.size:
        longest = max(stop - first for first, stop in covered) / clock.rate
        raise InputError(
            f"No panel of {settings.length:g} s fits the records, which last at most {longest:g} s "
            "without a jump in time. Shorten length."
        )

    groups = _groups(record.columns(starts), framing, record.fields.sizes["receiver"])
    corners = list(settings.band)
    coordinates = {
        **{name: c for name, c in record.fields.coords.items() if set(c.dims) <= {"receiver"}},
        "panel": record.times(starts),
        "time": ("time", np.arange(framing.length) / clock.rate, {"units": "s", "band": corners}),
    }
    variables = {
        name: (DIMENSIONS, _lazy_panels(field.data, groups, framing), field.attrs)
        for name, field in record.fields.items()
    }
    attributes = record.fields.attrs | {"rate": clock.rate, "band": corners}
    return described(xr.Dataset(variables, coordinates, attributes), "panels")


def _settings(length: float, band: tuple[float, float], overlap: float) -> Panels:
    """The lags are chosen later, so the band is checked against the longest that a panel allows."""
    longest_lag = 0.999 * length if isinstance(length, int | float | np.number) else length
    try:
        return checked(Panels, length=length, band=band, overlap=overlap, max_lag=longest_lag)
    except InputError as error:
        if not str(error).startswith("max_lag"):
            raise
        raise InputError(
            f"length is {length:g} s, too short for a band of {band[0]:g} to {band[1]:g} Hz. "
            "Lengthen it, or raise and widen the band."
        ) from None


@dataclass(frozen=True)
class _Block:
    """So many evenly spaced ``panels``, which lie in the columns ``first`` to ``stop``."""

    first: int
    stop: int
    panels: int


@dataclass(frozen=True, eq=False)
class _Cut:
    """A block's (receiver, panel, time) traces, with their (panel, receiver) levels and faults."""

    traces: Real
    levels: Real
    faults: Index


def _groups(columns: Index, framing: Framing, receivers: int) -> list[list[_Block]]:
    """The panels that start in these columns, as the blocks that are screened together."""
    most = fitting(Sizes.block // 2, receivers * framing.length)
    groups = []
    for members in np.array_split(columns, max(1, columns.size // SCREENED_TOGETHER)):
        runs = np.split(members, np.flatnonzero(np.diff(members) != framing.hop) + 1)
        parts = [run[part] for run in runs for part in blocks(run.size, most)]
        groups.append([_Block(int(p[0]), int(p[-1]) + framing.length, p.size) for p in parts])
    return groups


def _lazy_panels(samples: da.Array, groups: list[list[_Block]], framing: Framing) -> da.Array:
    """Each block is cut by itself, and then masked by the screening of its group."""
    every_block = [block for group in groups for block in group]
    ends = [end for block in every_block for end in (block.first, block.stop)]
    edges = np.unique([0, *ends, samples.shape[1]])
    pieces = samples.rechunk((-1, tuple(np.diff(edges).tolist())), method="tasks")

    token = uuid.uuid4().hex
    name = f"panels-{token}"
    tasks: dict[Any, Any] = {}
    done = 0
    for group_number, group in enumerate(groups):
        screening = (f"screen-{token}", group_number)
        measures = []
        rows = pairwise(np.cumsum([0, *(block.panels for block in group)]).tolist())
        for block, (first_row, stop_row) in zip(group, rows, strict=True):
            cut = (f"cut-{token}", done)
            measure = (f"levels-{token}", done)
            needed = range(*edges.searchsorted([block.first, block.stop]))
            tasks[cut] = (partial(_cut, framing), [(pieces.name, 0, piece) for piece in needed])
            tasks[measure] = (attrgetter("levels", "faults"), cut)
            tasks[name, 0, done, 0] = (partial(_masked, slice(first_row, stop_row)), cut, screening)
            measures.append(measure)
            done += 1
        tasks[screening] = (_rejected, measures)
    graph = HighLevelGraph.from_collections(name, tasks, dependencies=[pieces])
    chunks = ((samples.shape[0],), tuple(block.panels for block in every_block), (framing.length,))
    return da.Array(graph, name, chunks, meta=np.empty((0, 0, 0), np.float32))


def _cut(framing: Framing, pieces: list[Real]) -> _Cut:
    samples = np.concatenate(pieces, axis=1, dtype=np.float32)
    panels = sliding_window_view(samples, framing.length, axis=1)[:, :: framing.hop]
    spectra, faults = judged_spectra(panels.swapaxes(0, 1), framing)
    levels = band_levels(spectra, framing.grid, framing.grid.taper)
    traces = band_passed(spectra, framing.grid, framing.taper)
    return _Cut(np.ascontiguousarray(traces.swapaxes(0, 1)), levels, faults)


def _rejected(measures: list[tuple[Real, Index]]) -> Mask:
    levels, faults = (np.concatenate(parts) for parts in zip(*measures, strict=True))
    return np.asarray(level_faults(levels, faults, Conditioning().outlier) != Fault.NONE)


def _masked(rows: slice, cut: _Cut, rejected: Mask) -> Real:
    return np.where(rejected[rows].T[..., None], np.float32(np.nan), cut.traces)
