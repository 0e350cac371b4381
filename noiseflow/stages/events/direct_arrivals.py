"""What each event sends to the array before the free surface acts, kept until it is stacked.

That is its gated direct arrivals (Almagro Vidal 2017, eq. 3.4), a given reference field (3.3), or
for a distant earthquake the array's estimate of its incident field.
"""

from collections.abc import Callable, Mapping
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
    """The gated direct arrivals in the ``spectra`` of ``stations``.

    The ``picks`` are those of the stations ``picked``.
    """
    work = _Gate(period.framing.grid, stations, picked, phases)
    slot = f"{spectra.slot}.direct-{phases}"
    recipe = {"points": stations.points, "picked": picked.points}
    return _target(slot, recipe, period, work, source=spectra, picks=picks)


def reference_target(
    period: Period, component: str, gain: float, path: Path, digest: str, spectra: Target
) -> Target:
    """The reference field in the user's file, whose contents ``digest`` identifies."""
    work = _ReferenceField(period, component, gain, path)
    slot = f"{spectra.slot}.reference-{digest[:8]}"
    recipe = {"gain": gain, "digest": digest}
    return _target(slot, recipe, period, work, source=spectra)


def estimated_target(period: Period, spectra: Target, estimate: Target) -> Target:
    """The incident field of distant earthquakes, from the array's own ``estimate``."""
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
    done = fan_out("direct-arrivals", partial(_write, work, inputs, draft), parts)
    return summarised(after=done)


def _write(
    work: Callable[..., Spectra], inputs: Mapping[str, Result], draft: Result, panels: slice
) -> None:
    draft.write("spectra", (slice(None), panels), work(panels, **inputs))


@dataclass(frozen=True, eq=False)
class _Gate:
    """Keeps the direct arrivals. A station that was not picked takes its nearest one's gate."""

    grid: Grid
    stations: Stations
    picked: Stations
    phases: str

    def __call__(self, panels: slice, source: Result, picks: Result) -> Spectra:
        from scipy.spatial import KDTree

        nearest: Index = KDTree(self.picked.points).query(self.stations.points)[1]
        spectra = source.read("spectra", (slice(None), panels))
        names = ("p_end", "s_start", "s_end") if "S" in self.phases else ("p_end",)
        edges = np.stack([picks.read(name, panels)[:, nearest] for name in names], axis=-1)
        width = 2 / (self.grid.band.high - self.grid.band.low)
        for panel in np.flatnonzero(picks.read("event")[panels]):
            known = edges[panel][:, np.isfinite(edges[panel, 0])]
            spectra[:, panel] = arrivals.direct(spectra[:, panel], self.grid, known, width)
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
    """Divide each trace by its station's loudness, and move it onto the line's axis."""
    receivers = tuple(source.attributes()["receivers"])
    loudness = np.nan_to_num(by_station(estimate, "loudness", receivers)[panels], nan=1.0)
    spectra = source.read("spectra", (slice(None), panels)) / loudness.astype(np.float32)
    if projection:
        spectra *= incident.delays(grid, -projection.lateness(windows, receivers, panels))
    return spectra


@dataclass(frozen=True, eq=False)
class _ReferenceField:
    """Reads the user's field without a free surface, and treats it as the records were treated."""

    period: Period
    component: str
    gain: float
    path: Path

    def __call__(self, panels: slice, source: Result) -> Spectra:
        framing = self.period.framing
        grid = framing.grid
        receivers = source.attributes()["receivers"]
        starts = framing.clock.times(self.period.starts[panels])
        traces, delays = read_reference(self.path, self.component, receivers, starts, grid.interval)
        counts = np.zeros((*traces.shape[:2], framing.length), np.float32)
        counts[..., : traces.shape[2]] = self.gain * traces[..., : framing.length]
        shift = np.exp(-2j * np.pi * np.outer(grid.frequencies, delays))
        shift = shift * framing.notch_filter[:, None]
        return panel_spectra(counts, grid, framing.taper) * shift[..., None].astype(np.complex64)
