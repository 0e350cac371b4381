"""A period's panels as (frequency, panel, receiver) spectra, with each trace's level and faults."""

from dataclasses import replace
from functools import partial

import numpy as np

from noiseflow.formats.sensors import inverse_response
from noiseflow.physics.arrays import Index, Real, Spectra
from noiseflow.physics.screening import Fault, sample_faults
from noiseflow.physics.spectra import panel_spectra, power
from noiseflow.stages.graph import Graph, blocks, fan_out, fitting, rounded_up, summarised
from noiseflow.stages.make import Target
from noiseflow.stages.panels import Framing, Period
from noiseflow.stages.receivers import Tap
from noiseflow.stages.sizes import Sizes
from noiseflow.stages.traces import ChannelReader, Traces
from noiseflow.store.result import Result

BLOCKS_PER_TASK = 4
CACHE = 2**19  # samples that are transformed at a time
DERIVATIVES = {"m": 1, "m/s²": -1}  # that turn a unit into m/s


class Transform:
    """Panels to spectra.

    Each channel is judged in its own counts, and calibrated before it is rotated.
    """

    def __init__(self, framing: Framing, traces: Traces) -> None:
        self.framing = framing
        self.turns = [
            (rows, self._factors(taps), reader) for rows, taps, reader in traces.readers(np.float32)
        ]

    def __call__(self, starts: Index) -> tuple[Spectra, Index]:
        """The spectra, and the (panel, receiver) faults."""
        (_, factors, reader), *others = self.turns
        spectra, faults = self._channels(reader, factors, starts)
        for rows, factors, reader in others:
            more, their_faults = self._channels(reader, factors, starts)
            spectra[..., rows] += more
            faults[:, rows] = np.where(faults[:, rows], faults[:, rows], their_faults)
        return spectra, faults

    def _factors(self, taps: list[Tap]) -> Spectra | None:
        """(frequency, 1, channel), or None where there is nothing to apply."""
        grid, columns = self.framing.grid, list[Spectra | Real]()
        if not self.framing.notches and all(tap == Tap(tap.channel) for tap in taps):
            return None
        for tap in taps:
            unit = tap.sensor.unit if tap.sensor else ""
            if self.framing.remove_response and tap.sensor and tap.sensor.response:
                columns.append(
                    tap.weight * inverse_response(tap.sensor.response, unit == "Pa", grid)
                )
            else:
                columns.append(
                    tap.factor * (2j * np.pi * grid.frequencies) ** DERIVATIVES.get(unit, 0)
                )
        return (np.array(columns) * self.framing.notch_filter).T[:, None].astype(np.complex64)

    def _channels(
        self, reader: ChannelReader, factors: Spectra | None, starts: Index
    ) -> tuple[Spectra, Index]:
        framing = self.framing
        faults = np.empty((starts.size, len(reader.channels)), np.uint8)
        spectra = np.empty((framing.grid.frequencies.size, *faults.shape), np.complex64)
        for run, view in framing.cut(reader, starts):
            for few in blocks(len(view), fitting(CACHE, view[0].size)):
                samples = np.array(view[few], order="C")
                faults[run][few] = sample_faults(samples, transient=framing.at_events)
                samples[faults[run][few] == Fault.GAP] = 0
                spectra[:, run][:, few] = panel_spectra(samples, framing.grid, framing.taper)
        if factors is not None:
            spectra *= factors
        return spectra, faults


def spectra_target(component: str, period: Period, traces: Traces) -> Target:
    """The spectra are kept only until the diagnosis and the stacks have them."""
    taps = [(station, tap) for station, taps in traces.wiring.items() for tap in taps]
    wiring = [
        (s, t.channel, t.factor, t.sensor and (t.sensor.unit, t.sensor.digest)) for s, t in taps
    ]
    revisions = [
        [d.channels.get(tap.channel, {}).get("revision") for _, tap in taps]
        for d in traces.days.values()
    ]
    recipe = period.framing, period.digest, wiring, revisions
    build = partial(_build, period, traces)
    return Target(
        f"spectra/{component}.{period.name}", recipe, build, rank=period.first, transient=True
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


def _build(period: Period, traces: Traces, sizes: Sizes, draft: Result) -> Graph:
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
    parts = [(part, period.starts[part], *rows) for part in blocks(panels, span) for rows in tiles]
    done = fan_out("spectra", partial(_transform, framing, draft, block), parts)
    return summarised(panels=panels, after=done)


def _transform(
    framing: Framing, draft: Result, block: int, part: tuple[slice, Index, slice, Traces]
) -> None:
    where, starts, rows, traces = part
    grid, transform = framing.grid, Transform(framing, traces)
    level = np.empty((starts.size, len(traces.stations)), np.float32)
    fault = np.empty(level.shape, np.uint8)
    for panels in blocks(starts.size, block):
        spectra, fault[panels] = transform(starts[panels])
        level[panels] = np.sqrt(2 * power(spectra, grid.taper**2) / grid.period)
        first = where.start + panels.start
        draft.write("spectra", (slice(None), slice(first, first + spectra.shape[1]), rows), spectra)
        del spectra  # before the next block is made
    draft.write("level", (where, rows), level)
    draft.write("fault", (where, rows), fault)
