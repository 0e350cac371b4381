"""What each event sends to the array before the free surface acts, kept until it is stacked.

That is its gated direct arrivals (Almagro Vidal 2017, eq. 3.4), a given reference field (3.3), or
for a distant earthquake the array's estimate of its incident field.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from noiseflow.engine.graph import Graph, blocks, fan_out, summarised
from noiseflow.engine.sizes import Sizes
from noiseflow.engine.targets import Target
from noiseflow.formats.reference import read_reference
from noiseflow.formats.stations import Stations
from noiseflow.physics.array.geometry import Line
from noiseflow.physics.basics import Index, Real, Spectra
from noiseflow.physics.retrieval import arrivals, incident
from noiseflow.physics.signal.spectra import Grid, panel_spectra
from noiseflow.stages.panels.earthquakes import Earthquake, azimuths
from noiseflow.stages.panels.framing import Period
from noiseflow.stages.panels.spectra import create_like
from noiseflow.stages.panels.windows import by_station
from noiseflow.store.result import Result

VERSION = 1


def direct_target(
    period: Period,
    stations: Stations,
    picked: Stations,
    phases: str,
    spectra: Target,
    picks: Target,
) -> Target:
    """The ``spectra`` are of ``stations``, and the ``picks`` of the stations ``picked``."""
    work = partial(_gated, period.framing.grid, stations, picked, phases)
    slot, recipe = f"{spectra.slot}.direct-{phases}", (stations.points, picked.points)
    return _target(slot, recipe, period, work, source=spectra, picks=picks)


def reference_target(
    period: Period, component: str, gain: float, path: Path, digest: str, spectra: Target
) -> Target:
    work = partial(_given, period, component, gain, path)
    slot, recipe = f"{spectra.slot}.reference-{digest[:8]}", (gain, digest)
    return _target(slot, recipe, period, work, source=spectra)


def estimated_target(period: Period, spectra: Target, estimate: Target) -> Target:
    work = partial(_estimated, period.framing.grid)
    slot = f"{spectra.slot}.incident"
    return _target(slot, None, period, work, source=spectra, estimate=estimate)


@dataclass(frozen=True, eq=False)
class Projection:
    """Moves stations onto the axis of a winding line, by the time that each earthquake's plane
    wave takes to cover the distance. That is exact if the ground does not change across the line.
    """

    earthquakes: tuple[Earthquake, ...]
    degrees: Real
    axis: Line
    points: Real
    north: float

    def lateness(self, windows: Result, receivers: tuple[str, ...], panels: slice) -> Real:
        """The (panel, receiver) seconds by which the wave is later than on the axis."""
        slowness = by_station(windows, "slowness", receivers)[panels]
        directions = azimuths(self.earthquakes[panels], self.degrees)
        across = slowness * np.sin(np.radians(directions + self.north - self.axis.azimuth))
        return np.nan_to_num(across * self.axis.across(self.points))


def levelled_target(
    period: Period,
    projection: Projection | None,
    spectra: Target,
    estimate: Target,
    windows: Target,
) -> Target:
    """A distant earthquake's spectra as MDD takes them: on the line's axis, and at one level.

    Soft ground and noise can make a station many times louder than its neighbours, and then it
    would rule the point spread. All components of a station get the same factor.
    """
    work = partial(_levelled, period.framing.grid, projection)
    slot = f"{spectra.slot}.levelled"
    return _target(
        slot, projection, period, work, source=spectra, estimate=estimate, windows=windows
    )


def _target(
    slot: str, recipe: object, period: Period, work: Callable[..., Spectra], **inputs: Target
) -> Target:
    """``work(panels, **inputs)`` gives spectra of the same shape as those of the ``source``."""
    return Target(
        slot,
        version=VERSION,
        recipe=recipe,
        build=partial(_build, work),
        inputs=inputs,
        rank=period.first,
        transient=True,
    )


def _build(work: Callable[..., Spectra], sizes: Sizes, draft: Result, **inputs: Result) -> Graph:
    create_like(draft, inputs["source"], by_panel=True)
    form = inputs["source"].array("spectra")
    parts = blocks(form.shape[1], form.chunks[1])
    done = fan_out("direct-arrivals", partial(_write, partial(work, **inputs), draft), parts)
    return summarised(after=done)


def _write(work: Callable[[slice], Spectra], draft: Result, panels: slice) -> None:
    draft.write("spectra", (slice(None), panels), work(panels))


def _gated(
    grid: Grid,
    stations: Stations,
    picked: Stations,
    phases: str,
    panels: slice,
    source: Result,
    picks: Result,
) -> Spectra:
    """A station that was not picked takes the gate of the nearest one that was."""
    from scipy.spatial import KDTree

    nearest: Index = KDTree(picked.points).query(stations.points)[1]
    spectra = source.read("spectra", (slice(None), panels))
    names = ("p_end", "s_start", "s_end") if "S" in phases else ("p_end",)
    edges = np.stack([picks.read(name, panels)[:, nearest] for name in names], axis=-1)
    width = 2 / (grid.band.high - grid.band.low)
    for panel in np.flatnonzero(picks.read("event")[panels]):
        known = edges[panel][:, np.isfinite(edges[panel, 0])]
        spectra[:, panel] = arrivals.direct(spectra[:, panel], grid, known, width)
    return spectra


def _estimated(grid: Grid, panels: slice, source: Result, estimate: Result) -> Spectra:
    """The wavelet, delayed to each station and with the size that it has in that trace.

    A trace that was not aligned counts as all direct, and so adds nothing to the scattered field.
    """
    spectra = source.read("spectra", (slice(None), panels))
    wavelets = estimate.read("wavelet", (slice(None), panels))
    delays = by_station(estimate, "delay", tuple(source.attributes()["receivers"]))[panels]
    for panel, delay in enumerate(delays):
        known = np.isfinite(delay)
        wavelet = wavelets[:, panel]
        sizes = incident.amplitudes(spectra[:, panel, known], wavelet, delay[known], grid)
        spectra[:, panel, known] = np.outer(wavelet, sizes) * incident.delays(grid, delay[known])
    return spectra


def _levelled(
    grid: Grid,
    projection: Projection | None,
    panels: slice,
    source: Result,
    estimate: Result,
    windows: Result,
) -> Spectra:
    receivers = tuple(source.attributes()["receivers"])
    loudness = np.nan_to_num(by_station(estimate, "loudness", receivers)[panels], nan=1.0)
    spectra = source.read("spectra", (slice(None), panels)) / loudness.astype(np.float32)
    if projection:
        spectra *= incident.delays(grid, -projection.lateness(windows, receivers, panels))
    return spectra


def _given(
    period: Period, component: str, gain: float, path: Path, panels: slice, source: Result
) -> Spectra:
    framing, grid = period.framing, period.framing.grid
    receivers, starts = source.attributes()["receivers"], framing.clock.times(period.starts[panels])
    traces, delays = read_reference(path, component, receivers, starts, grid.interval)
    counts = np.zeros((*traces.shape[:2], framing.length), np.float32)
    counts[..., : traces.shape[2]] = gain * traces[..., : framing.length]
    shift = np.exp(-2j * np.pi * np.outer(grid.frequencies, delays)) * framing.notch_filter[:, None]
    return panel_spectra(counts, grid, framing.taper) * shift[..., None].astype(np.complex64)
