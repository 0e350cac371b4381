"""A period's panels as (frequency, panel, receiver) spectra, with each trace's level and faults."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from noiseflow.engine.graph import BARRIER, Graph, blocks, fan_out, fitting, rounded_up, task
from noiseflow.engine.sizes import Sizes
from noiseflow.engine.summary import Summary
from noiseflow.engine.targets import Target
from noiseflow.physics.basics import Index, ceil_div
from noiseflow.stages.panels.framing import Framing, Period
from noiseflow.stages.panels.source import Source
from noiseflow.stages.panels.staggered import on_one_clock, own_spectra
from noiseflow.stages.panels.transform import Transform, trace_recipe
from noiseflow.stages.records.traces import Traces
from noiseflow.store.result import Result

VERSION = 1
BLOCKS_PER_TASK = 4


@dataclass(frozen=True, kw_only=True)
class Transformed(Summary):
    panels: int = 0


def spectra_target(
    component: str,
    period: Period,
    traces: Traces,
    windows: Target | None,
    health: Target | None,
    partner: Traces | None,
) -> Target:
    """The spectra are kept only until the diagnosis and the stacks have them.

    Distant earthquakes have ``windows``. With ``health``, faulty sensors are repaired. A horizontal
    then needs the other one as its ``partner``, which the key of ``health`` covers.
    """
    return Target(
        f"spectra/{component}.{period.name}",
        version=VERSION,
        recipe={"framing": period.framing, "starts": period.digest, **trace_recipe(traces)},
        build=partial(_build, component, period, traces, partner),
        inputs={"windows": windows, "health": health},
        rank=period.first,
        transient=True,
    )


def band_size(frequencies: int, channels: int, sizes: Sizes) -> int:
    """How many frequencies of the full matrix of these channels one task can hold."""
    return fitting(2 * sizes.block, channels**2, ceil_div(frequencies, 16))


def create_like(draft: Result, spectra: Result, by_panel: bool) -> None:
    """Make room for changed spectra, to be written in blocks of panels or else chunk by chunk."""
    form = spectra.array("spectra")
    shape = dict(zip(("frequency", "panel", "receiver"), form.shape, strict=True))
    shards = (rounded_up(form.shape[0], form.chunks[0]), *form.chunks[1:]) if by_panel else None
    draft.create("spectra", shape, np.complex64, chunks=form.chunks, shards=shards)
    draft.describe(spectra.attributes())


def _build(
    component: str,
    period: Period,
    traces: Traces,
    partner: Traces | None,
    sizes: Sizes,
    draft: Result,
    *,
    windows: Result | None,
    health: Result | None,
) -> Graph:
    framing = period.framing
    receivers = len(traces.stations)
    panels = period.starts.size
    frequencies = framing.grid.frequencies.size

    # A chunk is a band of frequencies, a block of panels and a tile of receivers.
    largest_tile = fitting(sizes.block, 4 * framing.length, min(receivers, sizes.tile))
    tile = ceil_div(receivers, ceil_div(receivers, largest_tile))  # as many tiles, of equal size
    block = fitting(sizes.block, tile * max(frequencies, framing.hop // 2), min(panels, 1024))
    band = band_size(frequencies, 2 * receivers, sizes)
    per_task = block * fitting(panels, 8 * block, BLOCKS_PER_TASK)

    shape = {"panel": panels, "receiver": receivers}
    draft.create(
        "spectra",
        {"frequency": frequencies} | shape,
        np.complex64,
        chunks=(band, block, tile),
        shards=(rounded_up(frequencies, band), block, tile),
    )
    draft.create("level", shape, np.float32, chunks=(per_task, tile))
    draft.create("fault", shape, np.uint8, chunks=(per_task, tile))
    source = Source.of(component, period, traces, partner, health)
    draft.describe(source.facts)
    starts = windows.read("start").min(1) if windows else period.starts
    draft.put("panel", "panel", framing.clock.times(starts))

    parts = []
    for rows in blocks(receivers, tile):
        of_tile = source.tile(rows)
        parts += [_Part(some, starts[some], rows, of_tile) for some in blocks(panels, per_task)]
    done = fan_out("spectra", _Writer(framing, windows, block, draft).write, parts)
    return task(BARRIER, partial(Transformed, panels=panels), after=done)


@dataclass(frozen=True, eq=False)
class _Part:
    """The work of one task: some panels with their first samples, at a tile of receivers."""

    panels: slice
    starts: Index
    receivers: slice
    source: Source


@dataclass(frozen=True, eq=False)
class _Writer:
    """Transforms and stores the panels of a part, ``block`` at a time."""

    framing: Framing
    windows: Result | None
    block: int
    draft: Result

    def write(self, part: _Part) -> None:
        framing = self.framing
        traces = part.source.traces
        transform = Transform(framing, traces)
        own_starts = None
        if self.windows:
            own_starts = self.windows.read_receivers("start", traces.stations, part.panels)
        level = np.empty((part.starts.size, len(traces.stations)), np.float32)
        fault = np.empty(level.shape, np.uint8)
        for few in blocks(part.starts.size, self.block):
            if own_starts is None:
                spectra, fault[few] = transform(part.starts[few])
            else:
                spectra, fault[few] = own_spectra(framing, traces, own_starts[few])
                spectra = on_one_clock(spectra, framing, own_starts[few] - part.starts[few, None])
            level[few] = part.source.finished(spectra, fault[few], part.starts[few]).levels
            panels = slice(part.panels.start + few.start, part.panels.start + few.stop)
            self.draft.write("spectra", (slice(None), panels, part.receivers), spectra)
            del spectra  # before the next block is made
        self.draft.write("level", (part.panels, part.receivers), level)
        self.draft.write("fault", (part.panels, part.receivers), fault)
