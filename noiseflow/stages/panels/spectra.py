"""A period's panels as (frequency, panel, receiver) spectra, with each trace's level and faults."""

from dataclasses import replace
from functools import partial

import numpy as np

from noiseflow.engine.graph import Graph, blocks, fan_out, fitting, rounded_up, summarised
from noiseflow.engine.sizes import Sizes
from noiseflow.engine.targets import Target
from noiseflow.physics.basics import Index
from noiseflow.physics.signal.spectra import power
from noiseflow.stages.panels.framing import Framing, Period
from noiseflow.stages.panels.staggered import on_one_clock, own_spectra
from noiseflow.stages.panels.transform import Transform, trace_recipe
from noiseflow.stages.records.traces import Traces
from noiseflow.store.result import Result

VERSION = 1
BLOCKS_PER_TASK = 4


def spectra_target(
    component: str, period: Period, traces: Traces, windows: Target | None
) -> Target:
    """The spectra are kept only until the diagnosis and the stacks have them.

    Distant earthquakes have ``windows``.
    """
    recipe = period.framing, period.digest, *trace_recipe(traces)
    build = partial(_build, period, traces)
    slot = f"spectra/{component}.{period.name}"
    inputs = {"windows": windows}
    return Target(
        slot,
        version=VERSION,
        recipe=recipe,
        build=build,
        inputs=inputs,
        rank=period.first,
        transient=True,
    )


def band_size(frequencies: int, channels: int, sizes: Sizes) -> int:
    """How many frequencies of the full matrix of these channels one task can hold."""
    return fitting(2 * sizes.block, channels**2, -(-frequencies // 16))


def create_like(draft: Result, spectra: Result, by_panel: bool) -> None:
    """Room for changed spectra, to be written in blocks of panels or else chunk by chunk."""
    form = spectra.array("spectra")
    shape = dict(zip(("frequency", "panel", "receiver"), form.shape, strict=True))
    shards = (rounded_up(form.shape[0], form.chunks[0]), *form.chunks[1:]) if by_panel else None
    draft.create("spectra", shape, np.complex64, chunks=form.chunks, shards=shards)
    draft.describe(spectra.attributes())


def _build(
    period: Period, traces: Traces, sizes: Sizes, draft: Result, *, windows: Result | None
) -> Graph:
    framing, receivers, panels = period.framing, len(traces.stations), period.starts.size
    frequencies = framing.grid.frequencies.size
    tile = fitting(sizes.block, 4 * framing.length, min(receivers, sizes.tile))
    tile = -(-receivers // -(-receivers // tile))  # as many tiles, of equal size
    block = fitting(sizes.block, tile * max(frequencies, framing.hop // 2), min(panels, 1024))
    band = band_size(frequencies, 2 * receivers, sizes)
    shape = {"panel": panels, "receiver": receivers}
    draft.create(
        "spectra",
        {"frequency": frequencies} | shape,
        np.complex64,
        chunks=(band, block, tile),
        shards=(rounded_up(frequencies, band), block, tile),
    )
    span = block * fitting(panels, 8 * block, BLOCKS_PER_TASK)
    draft.create("level", shape, np.float32, chunks=(span, tile))
    draft.create("fault", shape, np.uint8, chunks=(span, tile))
    draft.describe({"receivers": traces.stations})
    wiring = [*traces.wiring.items()]
    tiles = [(rows, replace(traces, wiring=dict(wiring[rows]))) for rows in blocks(receivers, tile)]
    starts = windows.read("start").min(1) if windows else period.starts
    draft.put("panel", "panel", framing.clock.times(starts))
    parts = [(part, starts[part], *rows) for part in blocks(panels, span) for rows in tiles]
    done = fan_out("spectra", partial(_transform, framing, windows, draft, block), parts)
    return summarised(panels=panels, after=done)


def _transform(
    framing: Framing,
    windows: Result | None,
    draft: Result,
    block: int,
    part: tuple[slice, Index, slice, Traces],
) -> None:
    where, starts, rows, traces = part
    grid, transform = framing.grid, Transform(framing, traces)
    own_starts = windows.read_receivers("start", traces.stations, where) if windows else None
    level = np.empty((starts.size, len(traces.stations)), np.float32)
    fault = np.empty(level.shape, np.uint8)
    for panels in blocks(starts.size, block):
        if own_starts is None:
            spectra, fault[panels] = transform(starts[panels])
        else:
            spectra, fault[panels] = own_spectra(framing, traces, own_starts[panels])
            spectra = on_one_clock(spectra, framing, own_starts[panels] - starts[panels, None])
        level[panels] = np.sqrt(2 * power(spectra, grid.taper**2) / grid.period)
        first = where.start + panels.start
        draft.write("spectra", (slice(None), slice(first, first + spectra.shape[1]), rows), spectra)
        del spectra  # before the next block is made
    draft.write("level", (where, rows), level)
    draft.write("fault", (where, rows), fault)
