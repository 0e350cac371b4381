"""Gathers as imaging reads them: muted, band-passed, and weighted for integrals over the array."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from noiseflow.engine.sizes import Sizes
from noiseflow.physics.array.aperture import Aperture
from noiseflow.physics.array.geometry import Line, distances, fit_axis, line_widths, place
from noiseflow.physics.basics import Mask, Real, Spectra, ramp
from noiseflow.physics.signal.spectra import Band, Grid
from noiseflow.settings import Image, refuse
from noiseflow.stages.gathers import labels
from noiseflow.stages.gathers.ground import aperture_of, layout_fault
from noiseflow.stages.images.space import Space
from noiseflow.store.datasets import open_dataset
from noiseflow.store.result import Result


@dataclass(frozen=True, eq=False)
class Shots:
    """``sources`` and ``receivers`` are map points."""

    gathers: Result
    variable: str
    sources: Real
    receivers: Real
    line: Line | None
    lags: Real
    band: Band
    datum: float
    facts: dict[str, Any]

    @classmethod
    def of(cls, key: str, gathers: Result, band: tuple[float, float]) -> "Shots":
        """``key`` is the setting that names these gathers."""
        data = open_dataset(gathers)
        variable = next((v for v in ("pp", "zz", "hh") if v in data), None)
        if variable is None:
            raise refuse(key, "names gathers of horizontal components only. Add z or h to them.")
        if data.attrs.get("side") == "above":
            raise refuse(key, "names the response above the array. Name one from below it.")
        sources, receivers = labels.points(data, "source"), labels.points(data, "receiver")
        line = fit_axis(receivers)
        if (line is None or len(receivers) < 2) and layout_fault(receivers):
            raise refuse(key, "needs receivers on a line or over an area. List one line.")
        # One-way fields lie at the receivers. Recorded ones count from the surface.
        datum = float(np.median(data.receiver_depth)) if variable == "pp" else 0.0
        lags = data.lag.values
        interval = float(lags[1] - lags[0])
        passed = Band.around(band[0], min(band[1], 0.45 / interval), 1 / interval)
        facts = data.attrs | {"units": data[variable].units}
        return cls(gathers, variable, sources, receivers, line, lags, passed, datum, facts)

    def along(self, line: Line | None) -> "Shots":
        """With positions counted as on another survey's line."""
        return replace(self, line=line)

    @property
    def source_places(self) -> Real:
        return place(self.sources, self.line)

    @property
    def receiver_places(self) -> Real:
        return place(self.receivers, self.line)

    @property
    def free_surface(self) -> bool:
        """Whether the gathers hold its multiples."""
        return self.facts.get("free_surface", self.facts["method"] != "mdd")

    @property
    def pulse(self) -> float:
        return 1 / (self.band.high - self.band.low)

    def grid(self, duration: float) -> Grid:
        return Grid.holding(duration, float(self.lags[1] - self.lags[0]), self.band)

    def spectra(
        self, sources: slice, grid: Grid, top: float, latest: float, fade: float = 2
    ) -> Spectra:
        """(frequency, source, receiver), from the direct wave of slowness ``top`` to ``latest``.

        The mute ends over ``fade`` pulses. A missing trace is zero. The band's taper is left off.
        """
        kept = slice(self.lags.searchsorted(-1e-9), self.lags.searchsorted(latest, "right"))
        lags, traces = self.lags[kept], self.gathers.read(self.variable, sources)[..., kept]
        direct = distances(self.sources[sources], self.receivers)[..., None] * top
        window = ramp(lags, direct + self.pulse / 2, direct + (0.5 + fade) * self.pulse)
        window *= ramp(-lags, -lags[-1], self.pulse - lags[-1])
        # A recorded field's correlation holds the response after a reflection at the free surface.
        sign = 1 if self.variable == "pp" or self.facts["method"].startswith("mdd") else -1
        shift = sign * np.exp(-2j * np.pi * grid.frequencies * lags[0]).astype(np.complex64)
        traces = (np.nan_to_num(traces) * window).astype(np.float32)
        return grid.to_spectra(traces) * shift[:, None, None]

    def weights(self, sources: slice, live: Mask) -> Real:
        """The length or area that each (source, receiver) trace stands for, at both its ends."""
        weights = live.astype(np.float32)
        if self.line is None:
            weights *= Aperture(self.receivers).weights
        else:
            for row in weights:
                there = self.receiver_places[row > 0, 0]
                row[row > 0] = line_widths(there) if np.unique(there).size > 1 else 0
        track = self.line or fit_axis(self.sources)
        if np.ptp(self.sources, axis=0).any() and (track or not layout_fault(self.sources)):
            weights *= aperture_of(self.sources, track).weights[sources, None]
        return weights


@dataclass(frozen=True, eq=False)
class Job:
    """What a method is given. It returns a graph whose value is a `Drawn`."""

    key: str
    settings: Image
    shots: Shots
    space: Space
    sizes: Sizes
    draft: Result

    def reach(self) -> tuple[Grid, float, float]:
        """A grid for migration, the slowness at the top, and the last lag that can be imaged."""
        shots, slowness = self.shots, self.space.slowness()
        top, vertical = slowness[0].mean(), (np.diff(self.space.levels) @ slowness).max()
        across = np.hypot(*np.ptp(shots.receivers, axis=0)) * top
        latest = min(shots.lags[-1], np.hypot(2 * vertical, across) + 4 * shots.pulse)
        return shots.grid(1.25 * max(latest, 2 * vertical)), float(top), float(latest)

    def weighted(self, sources: slice, grid: Grid, top: float, latest: float) -> Spectra:
        spectra = self.shots.spectra(sources, grid, top, latest)
        return (
            spectra
            * self.shots.weights(sources, np.asarray(spectra.any(0)))
            * grid.taper[:, None, None]
        )


@dataclass(frozen=True, eq=False)
class Drawn:
    """A (column, level) image, and what to tell of it."""

    image: Real
    attributes: dict[str, Any]
    notes: list[str]

    @classmethod
    def summed(cls, parts: list[Real]) -> "Drawn":
        return cls(np.sum(parts, axis=0), {}, [])
