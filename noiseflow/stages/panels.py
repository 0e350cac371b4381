"""Analysis panels: where they lie in time, and their spectra.

Panels start on a grid fixed in absolute time. They belong to the stacking period in which they
start, and may reach into the next.
"""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from noiseflow.clock import Clock, iso
from noiseflow.physics.arrays import Index, Real
from noiseflow.physics.screening import Fault, sample_faults
from noiseflow.physics.spectra import LAG_MARGIN, Band, Grid, panel_spectra
from noiseflow.settings import Panels, refuse
from noiseflow.stages.graph import BARRIER, blocks, fan_out, fitting, rounded_up, task
from noiseflow.stages.make import Summary, Target
from noiseflow.stages.sizes import Sizes
from noiseflow.stages.traces import TraceReader, Traces
from noiseflow.store.result import Result

if TYPE_CHECKING:
    from dask.delayed import Delayed

HALF_BLOCK = 4  # panel lengths for which a stack's halves take turns
BLOCKS_PER_TASK = 4
CACHE = 2**19  # samples that are transformed at a time


@dataclass(frozen=True)
class Framing:
    """Panels of ``length`` samples that start at every multiple of ``hop``."""

    clock: Clock
    length: int
    hop: int
    grid: Grid

    @classmethod
    def of(cls, settings: Panels, clock: Clock) -> "Framing":
        highest = 0.45 * clock.rate
        if settings.band[1] > highest:
            raise refuse(
                "panels.band",
                f"reaches {settings.band[1]:g} Hz, but the records are sampled at {clock.rate:g} "
                f"Hz. Keep it under {int(highest) if highest > 10 else highest:g} Hz.",
            )
        length = round(settings.length * clock.rate)
        # The padding is one of two fixed sizes, so that a new max_lag seldom changes the spectra.
        padded = settings.length * (1.5 if settings.max_lag <= settings.length / 2 else 2)
        grid = Grid.holding(padded, 1 / clock.rate, Band.around(*settings.band, clock.rate))
        return cls(clock, length, max(1, round(length * (1 - settings.overlap))), grid)

    def stack_grid(self, max_lag: float) -> Grid:
        duration = min(2 * LAG_MARGIN * max_lag, self.grid.period)
        return Grid.holding(duration, self.grid.interval, self.grid.band)

    def starts(self, covered: list[tuple[int, int]], first: int, stop: int) -> Index:
        """The panels that start from ``first`` to ``stop`` and lie wholly in a covered range."""
        ranges = [
            (rounded_up(max(a, first), self.hop), min(b - self.length + 1, stop))
            for a, b in covered
        ]
        return np.concatenate(
            [np.empty(0, np.int64), *(np.arange(a, b, self.hop) for a, b in ranges if a < b)]
        )

    def half(self, starts: Index) -> Index:
        return starts // (HALF_BLOCK * self.length) % 2

    def cut(self, reader: TraceReader, starts: Index) -> list[tuple[slice, Real]]:
        """Views (panel, receiver, time) of each run of evenly spaced panels, and its place."""
        breaks = np.flatnonzero(np.diff(starts) != self.hop) + 1
        parts = []
        for first, stop in zip([0, *breaks], [*breaks, starts.size], strict=True):
            traces = reader.read(int(starts[first]), int(starts[stop - 1]) + self.length)
            view = sliding_window_view(traces, self.length, axis=1)[:, :: self.hop]
            parts.append((slice(first, stop), view.swapaxes(0, 1)))
        return parts


@dataclass(frozen=True, eq=False)
class Period:
    """A stacking period: its number since 1970, its first sample and its panels' first samples."""

    number: int
    first: int
    starts: Index
    framing: Framing

    @property
    def name(self) -> str:
        return period_name(self.framing.clock.time(self.first))


def period_name(time: int) -> str:
    return iso(time)[:16].removesuffix("T00:00").replace(":", "")


def spectra_target(component: str, period: Period, traces: Traces, sizes: Sizes) -> Target:
    """(frequency, panel, receiver) spectra, kept only until the diagnosis and stacks have them."""
    sources = [
        (station, tap, day.channels[tap.channel]["revision"])
        for day, wiring in traces.days.values()
        for station, taps in wiring.items()
        for tap in taps
    ]
    recipe = period.framing, period.starts.tobytes().hex(), sources
    build = partial(_build, period, traces, sizes)
    return Target(
        f"spectra/{component}.{period.name}", recipe, build, rank=period.first, transient=True
    )


def band_size(frequencies: int, channels: int, sizes: Sizes) -> int:
    """How many frequencies of a stack one task accumulates."""
    return fitting(2 * sizes.block, channels**2, -(-frequencies // 8))


def _build(period: Period, traces: Traces, sizes: Sizes, draft: Result) -> "Delayed":
    framing, receivers, panels = period.framing, len(traces.stations), period.starts.size
    frequencies = framing.grid.frequencies.size
    block = fitting(sizes.block, receivers * max(frequencies, framing.hop // 2), min(panels, 1024))
    band = band_size(frequencies, 2 * receivers, sizes)
    shape = {"panel": panels, "receiver": receivers}
    draft.create(
        "spectra",
        {"frequency": frequencies} | shape,
        np.complex64,
        chunks=(band, block, receivers),
        shards=(rounded_up(frequencies, band), block, receivers),
    )
    span = block * fitting(panels, 8 * block, BLOCKS_PER_TASK)
    draft.create("level", shape, np.float32, chunks=(span, receivers))
    draft.create("fault", shape, np.uint8, chunks=(span, receivers))
    draft.describe({"receivers": traces.stations})
    parts = [(part, period.starts[part]) for part in blocks(panels, span)]
    done = fan_out("spectra", partial(_transform, framing, traces, draft, block), parts)
    return task(BARRIER, partial(_summary, panels), after=done)


def _summary(panels: int) -> Summary:
    return {"panels": panels}


def _transform(
    framing: Framing, traces: Traces, draft: Result, block: int, part: tuple[slice, Index]
) -> None:
    (where, starts), grid, reader = part, framing.grid, TraceReader(traces)
    level = np.empty((starts.size, len(traces.stations)), np.float32)
    fault = np.empty(level.shape, np.uint8)
    for panels in blocks(starts.size, block):
        spectra = np.empty((grid.frequencies.size, *level[panels].shape), np.complex64)
        for run, view in framing.cut(reader, starts[panels]):
            for few in blocks(len(view), fitting(CACHE, view[0].size)):
                samples = np.ascontiguousarray(view[few])
                faults = fault[panels][run][few] = sample_faults(samples)
                samples = (
                    np.where((faults == Fault.GAP)[..., None], 0, samples)
                    if (faults == Fault.GAP).any()
                    else samples
                )
                values = spectra[:, run][:, few] = panel_spectra(samples, grid)
                power = np.tensordot(grid.taper**2, values.real**2 + values.imag**2, 1)
                level[panels][run][few] = np.sqrt(2 * power / grid.period)
        first = where.start + panels.start
        draft.write("spectra", (slice(None), slice(first, first + spectra.shape[1])), spectra)
    draft.write("level", where, level)
    draft.write("fault", where, fault)
