"""A dispersion curve from gathers: their spectra, an image (frequencies), and the picks."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.interpolate import CubicSpline

from noiseflow.engine.graph import Graph, blocks, fan_out, task
from noiseflow.engine.sizes import Sizes
from noiseflow.formats.stations import Stations
from noiseflow.physics.array.geometry import distances, fit_line, line_spacing
from noiseflow.physics.basics import Index, Real, Spectra, ramp, spread
from noiseflow.physics.surface import curves
from noiseflow.physics.surface.dispersion import METHODS
from noiseflow.settings import Dispersion, Gathers, refuse
from noiseflow.stages.gathers import labels
from noiseflow.store.datasets import open_dataset
from noiseflow.store.result import Result

VERSION = 1

if TYPE_CHECKING:
    import xarray as xr

FREQUENCIES, VELOCITY_STEP = 48, 0.005
STATIONS, SHOT_RECEIVERS, SHOTS = 48, 128, 12  # the most that one curve uses
GROUPS = 8  # of receivers, each of which the jackknife leaves out once
FEWEST = 4
FINEST = 0.15  # radians across the array, between two wavenumbers that are tried
FAR_FIELD = 1.5  # wavelengths from a shot to its mean receiver: nearer, waves seem too slow


def _central(points: Real, count: int, middle: Real | None = None) -> Index:
    middle = np.median(points, axis=0) if middle is None else middle
    return np.sort(np.argsort(distances(middle[None], points)[0], kind="stable")[:count])


def own_gathers(
    key: str, settings: Dispersion, stations: Stations, recorded: list[str], diagnosed: bool
) -> Gathers:
    """For a curve that names none: the coherence of the panels that hold no body waves."""
    love = settings.wave == "love"
    components = [*"ne"] if love else [c for c in "zha" if c in recorded][:1]
    if not components or not {*components} <= {*recorded}:
        needed = "both horizontals" if love else "a vertical geophone, a hydrophone or a fibre"
        raise refuse(
            f"{key}.wave",
            f'is "{settings.wave}", which needs {needed}, but the records hold only '
            f"{', '.join(recorded)}. Choose the other wave.",
        )
    given: dict[str, object] = {"components": components, "rotate": love}
    if len(points := stations.points) > STATIONS:  # stack only the pairs that will be used
        slanted = settings.method == "phase-shift" or (not settings.method and fit_line(points))
        rows = _central(points, SHOT_RECEIVERS if slanted else STATIONS)
        given["max_offset"] = float(distances(points[rows], points[rows]).max())
        rows = rows[spread(rows.size, SHOTS)] if slanted else rows
        given["sources"] = [stations.names[row] for row in rows]
    return Gathers.model_validate(
        given
        | {"method": "coherence", "panels": settings.panels or ("surface" if diagnosed else "all")}
    )


def build_dispersion(
    key: str, settings: Dispersion, sizes: Sizes, draft: Result, gathers: Result
) -> Graph:
    job = _prepare(key, settings, gathers)
    spectra = task("dispersion", job.spectra)
    images = fan_out("dispersion", job.images, blocks(FREQUENCIES, FREQUENCIES // 4), spectra)
    return task("pick-curve", partial(job.conclude, draft), spectra, images)


def _prepare(key: str, settings: Dispersion, gathers: Result) -> "Scan":
    data, love = open_dataset(gathers), settings.wave == "love"
    imported = data.attrs["method"] == "imported"
    causal = imported or "boundary" in data.attrs
    options = [["rr", "rt", "tr", "tt"]] if love else [["zz"], ["hh"], ["aa"], ["rr"]]
    fields = next((f for f in [*options, ["pp"]] if f[0] in data), None)
    if fields is None:
        remedy = "Add rotate = true to them" if love else "Add z to their components"
        raise refuse(f"{key}.gathers", f"names gathers without {options[0][-1]}. {remedy}.")
    sources, receivers = labels.points(data, "source"), labels.points(data, "receiver")
    areal = not causal and fit_line(receivers) is None
    method = settings.method or ("coherency" if areal else "phase-shift")
    if method == "phase-shift":
        columns = _central(receivers, SHOT_RECEIVERS, np.median(sources, axis=0))
        rows = _central(sources, SHOT_RECEIVERS, np.median(receivers[columns], axis=0))
        rows = rows[spread(rows.size, SHOTS)]
    elif causal or (method == "beamforming" and not areal):
        raise refuse(f"{key}.method", f'is "{method}", which needs noise over an area. Remove it.')
    else:
        rows = _central(sources, STATIONS)
        columns = data.indexes["receiver"].get_indexer(data.source.values[rows])
    if len(np.unique(receivers[columns], axis=0)) < FEWEST:
        raise refuse(
            key,
            f"needs {FEWEST} receivers or more. Over an area, each must be one of the gathers' "
            "sources too.",
        )
    lags = data.lag.values
    band = settings.band or data.attrs.get("band") or _audible(data.pp[rows[0], columns])
    low, high = data.attrs.get("band", (0, 0.5 / (lags[1] - lags[0])))
    if band[0] < low or band[1] > high:
        raise refuse(f"{key}.band", f"must lie within the gathers' {low:g} to {high:g} Hz.")
    steps: Spectra = (receivers[columns] - sources[rows, None]) @ np.array([1, 1j])
    frequencies = np.geomspace(band[0], band[1], FREQUENCIES)
    shortest, longest = _resolved(receivers[columns], steps, imported, love and areal)
    wavelengths = settings.min_wavelength or shortest, settings.max_wavelength or longest
    layout = rows, columns, steps, wavelengths
    return Scan(key, settings, method, gathers, fields, causal, lags, frequencies, *layout)


def _resolved(points: Real, steps: Spectra, shots: bool, mixed: bool) -> tuple[float, float]:
    """An irregular area tells waves apart down to its smallest distance, and a line to twice it.

    Love waves that are ``mixed`` with Rayleigh waves from all sides must fit within the array.
    """
    apart, line = distances(points, points), fit_line(points)
    shortest = 2 * line_spacing(line.position(points)) if line else apart[apart > 0].min()
    longest = min(
        (1 if mixed else 2) * apart.max(), abs(steps).mean() / FAR_FIELD if shots else np.inf
    )
    return float(shortest), float(longest)


def _audible(shot: "xr.DataArray") -> tuple[float, float]:
    """The band in which a shot's traces are within 25 dB of their peaks, on average."""
    traces = np.nan_to_num(shot.sel(lag=slice(0, None)).compute(scheduler="synchronous").values)
    power = abs(np.fft.rfft(traces - traces.mean(1, keepdims=True))) ** 2
    power = (power / power.sum(1, keepdims=True).clip(1e-30)).sum(0)
    frequencies = np.fft.rfftfreq(traces.shape[1], float(shot.lag[1] - shot.lag[0]))
    heard = frequencies[2:][power[2:] >= 10**-2.5 * power[2:].max()]
    return float(heard[0]), float(min(max(heard[-1], 2 * heard[0]), frequencies[-1]))


@dataclass(frozen=True, eq=False)
class Scan:
    """``rows`` and ``columns`` are the gathers' sources and receivers that are used."""

    key: str
    settings: Dispersion
    method: str
    gathers: Result
    fields: list[str]
    causal: bool
    lags: Real
    frequencies: Real
    rows: Index
    columns: Index
    steps: Spectra
    wavelengths: tuple[float, float]

    @property
    def velocities(self) -> Real:
        low, high = self.settings.min_velocity, self.settings.max_velocity
        return np.geomspace(low, high, int(np.log(high / low) / VELOCITY_STEP) + 3)

    def spectra(self) -> Spectra:
        """(frequency, field, source, receiver), zero where there is no trace.

        The lags end when the shortest wave has crossed the array at half its phase velocity. For
        the phase shift, a correlation's negative lags are folded onto its positive ones.
        """
        cycles = np.outer(abs(self.lags), self.frequencies)
        last = 2 * abs(self.steps).max() / self.wavelengths[0] + 4
        window = 1 - ramp(cycles, last, 2 * last)
        window *= 1 - ramp(abs(self.lags[:, None]) / self.lags[-1], 0.8, 1)
        window *= (self.lags[:, None] >= 0) | (not self.causal)
        phase = cycles if self.method == "phase-shift" else np.outer(self.lags, self.frequencies)
        transform, parts = window * np.exp(-2j * np.pi * phase), []
        span = slice(self.columns.min(), self.columns.max() + 1)
        for field in self.fields:
            traces = (self.gathers.read(field, (row, span)) for row in self.rows.tolist())
            parts.append([np.nan_to_num(t[self.columns - span.start]) @ transform for t in traces])
        spectra = np.moveaxis(np.array(parts), -1, 0)
        spectra *= (self.steps != 0) | (self.method != "phase-shift")
        return (spectra / max(abs(spectra).max(), 1e-300)).astype(np.complex64)

    def images(self, band: slice, spectra: Spectra) -> Real:
        """(array, frequency, velocity): of all receivers, and then without each group of them."""
        live = np.flatnonzero(spectra[0, -1].any(0))
        if live.size < FEWEST:
            raise refuse(
                self.key, f"has under {FEWEST} receivers with data. See `noiseflow status`."
            )
        groups = min(GROUPS, live.size)
        subsets = [live, *(np.delete(live, slice(n, None, groups)) for n in range(groups))]
        images = np.zeros((groups + 1, band.stop - band.start, self.velocities.size), np.float32)
        for number, frequency in enumerate(self.frequencies[band]):
            lengths = self.velocities / frequency
            scanned = (lengths > 0.55 * self.wavelengths[0]) & (
                lengths < 8 * abs(self.steps).max() + 2 * self.wavelengths[1]
            )
            if scanned.sum() < 3:
                continue
            # Long waves change slowly with velocity, so fewer are tried and the rest interpolated.
            wanted = 2 * np.pi / lengths[scanned]
            distinct = np.unique(
                np.rint(wanted * abs(self.steps).max() / FINEST), return_index=True
            )[1]
            tried = wanted[np.union1d(distinct, [0, wanted.size - 1])][::-1]
            for image, kept in zip(images, subsets, strict=True):
                rows = np.arange(self.rows.size) if self.method == "phase-shift" else kept
                pairs = np.ix_(rows, kept)
                power = METHODS[self.method](
                    spectra[band][number][:, *pairs], self.steps[pairs], tried
                )
                image[number, scanned] = CubicSpline(tried, power)(wanted).clip(0)
        return images

    def conclude(self, draft: Result, spectra: Spectra, parts: list[Real]) -> dict[str, Any]:
        images, settings = np.concatenate(parts, axis=1), self.settings
        velocity, error, reasons = curves.pick(
            images, self.frequencies, self.velocities, self.wavelengths
        )
        draft.put("frequency", "frequency", self.frequencies, units="Hz")
        draft.put("trial_velocity", "trial_velocity", self.velocities, units="m/s")
        draft.put("reason", "frequency", reasons)
        draft.put("velocity", "frequency", velocity, units="m/s", coordinates="reason")
        draft.put("error", "frequency", error, units="m/s")
        power = np.where(images[0].any(1, keepdims=True), images[0], np.nan)
        draft.put("power", "frequency trial_velocity", power, units="1")
        facts = settings.model_dump(include={"wave", "gathers"}, exclude_none=True)
        facts |= {"method": self.method, "wavelengths": self.wavelengths, "field": self.fields[-1]}
        draft.describe(facts | {"receivers": int(spectra[0, -1].any(0).sum())})
        note = f"{self.key} has no pick. At most frequencies {max(reasons, key=reasons.count)}."
        return {"notes": [note] * all(reasons)}
