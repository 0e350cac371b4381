"""Lazy, labelled views of the records, in the station table's terms."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from noiseflow.engine.graph import fitting
from noiseflow.engine.sizes import Sizes
from noiseflow.physics.basics import Index, Real, Spectra
from noiseflow.physics.signal.screening import Fault
from noiseflow.physics.signal.spectra import band_passed
from noiseflow.planning.timeline import Plan
from noiseflow.ranges import Range, shared
from noiseflow.stages.panels.earthquakes import azimuths
from noiseflow.stages.panels.framing import Framing
from noiseflow.stages.panels.staggered import own_spectra
from noiseflow.stages.panels.transform import Transform
from noiseflow.stages.records.days import Day, runs
from noiseflow.stages.records.spans import Span, read_spans
from noiseflow.stages.records.traces import Traces
from noiseflow.stages.records.wiring import Tap, samples_used, setups
from noiseflow.store.datasets import open_dataset
from noiseflow.store.ledger import Store
from noiseflow.store.result import Result

Cutter = Callable[[Traces, Index], Real]  # to (receiver, panel, time), given the panels' starts


@dataclass(frozen=True, eq=False)
class _Panels:
    """Enough of an array for dask, which then reads only the receivers and panels asked for."""

    traces: Traces
    stations: tuple[str, ...]
    starts: Index
    cut: Cutter
    gain: float
    shape: tuple[int, int, int]
    dtype: np.dtype[Any]
    ndim: int = 3

    def __getitem__(self, where: tuple[slice, slice, slice]) -> Real:
        names, starts = self.stations[where[0]], self.starts[where[1]]
        wiring = {name: self.traces.wiring[name] for name in names if name in self.traces.wiring}
        values = np.full((len(names), starts.size, self.shape[2]), np.nan, self.dtype)
        if wiring and starts.size:
            values[np.isin(names, [*wiring])] = (
                self.cut(replace(self.traces, wiring=wiring), starts) / self.gain
            )
        return values[..., where[2]]


def _minutes(traces: Traces, starts: Index) -> Real:
    size = traces.clock.per_minute
    ranges = [(first * size, stop * size) for first, stop in runs(starts // size)]
    return traces.read(ranges).reshape(-1, starts.size, size)


def _filtered(framing: Framing, traces: Traces, starts: Index) -> Real:
    return _band_passed(framing, *Transform(framing, traces)(starts))


def _band_passed(framing: Framing, spectra: Spectra, faults: Index) -> Real:
    spectra[:, faults == Fault.GAP] = np.nan
    return band_passed(spectra, framing.grid, framing.taper).swapaxes(0, 1)


def _receiver_coordinates(plan: Plan) -> dict[str, Any]:
    columns = {
        "x": plan.stations.points[:, 0],
        "y": plan.stations.points[:, 1],
        "depth": plan.stations.depth,
    }
    coordinates = {name: ("receiver", values, {"units": "m"}) for name, values in columns.items()}
    return {"receiver": list(plan.stations.names), **coordinates}


def _view(
    plan: Plan, starts: dict[int, Index], length: int, cut: Cutter, dtype: type
) -> xr.Dataset:
    """``starts`` is by day."""
    names, variables = plan.stations.names, {}
    meta: Real
    chunks, meta = ((-1, fitting(Sizes.block, len(names) * length), -1), np.empty((0, 0, 0), dtype))
    as_recorded = cut is _minutes
    for component in plan.receivers.recorded_components:
        gain, days = plan.receivers.gains.get(component), []
        for day, some in starts.items():
            shape = len(names), some.size, length
            traces = plan.traces(component, day)
            if as_recorded:
                traces = replace(traces, wiring=plan.receivers.recorded(component, day))
            source = _Panels(traces, names, some, cut, gain or 1.0, shape, meta.dtype)
            days.append(da.from_array(source, chunks, name=False, fancy=False, meta=meta))
        units = _units(plan, component, sensed=as_recorded)
        variables[component] = (
            ("receiver", "panel", "time"),
            da.concatenate(days, 1),
            {"units": units},
        )
    times = {"panel": plan.clock.times(np.concatenate([*starts.values()]))}
    time = ("time", np.arange(length) / plan.clock.rate, {"units": "s"})
    coordinates = _receiver_coordinates(plan) | times | {"time": time}
    return xr.Dataset(variables, coordinates, _attributes(plan))


def _attributes(plan: Plan) -> dict[str, Any]:
    return {
        "rate": plan.clock.rate,
        "crs": plan.receivers.inventory.crs or "as in the station table",
    }


def _units(plan: Plan, component: str, sensed: bool) -> str:
    """Records stay in what the sensor measures. Panels are turned into velocity."""
    wirings = [plan.receivers.recorded(component, day) for day in plan.days] if sensed else []
    taps = (tap for wiring in wirings for some in wiring.values() for tap in some)
    stated = {tap.sensor.unit for tap in taps if tap.sensor}
    usual = (
        {"h": "Pa", "a": "1/s"}.get(component, "m/s")
        if component in plan.receivers.gains
        else "counts"
    )
    return " or ".join(sorted(stated)) or usual


def _held_minutes(day: Day, size: int) -> Index:
    return np.unique(
        np.concatenate([np.arange(first // size, -(-stop // size)) for first, stop in day.covered])
    )


def records(plan: Plan) -> xr.Dataset:
    size = plan.clock.per_minute
    starts = {number: _held_minutes(day, size) * size for number, day in plan.days.items()}
    return _view(plan, starts, size, _minutes, np.float64)


def panels(plan: Plan) -> xr.Dataset:
    framing, by_day = plan.framing, dict[int, list[Index]]()
    for period in plan.periods:
        by_day.setdefault(period.day, []).append(period.starts)
    starts = {day: np.concatenate(some) for day, some in by_day.items()}
    view = _view(plan, starts, framing.length, partial(_filtered, framing), np.float32)
    return view.assign_attrs(band=[framing.grid.band.low, framing.grid.band.high])


def earthquakes(plan: Plan, store: Store) -> xr.Dataset:
    """The windows of distant earthquakes. Those that no run has found yet are found now."""
    framing, names = plan.framing, plan.stations.names
    periods = []
    for part in plan.period_plans:
        assert part.windows is not None
        if part.windows.current(store):
            starts = store[part.windows.slot].read("start")
        else:
            starts = np.array([part.locator(quake).start for quake in part.period.earthquakes])
        view = xr.Dataset(coords={"panel": plan.clock.times(starts.min(1))})
        for component in plan.receivers.components:
            cut = partial(_own_windows, framing, dict(zip(names, starts.T, strict=True)))
            gain = plan.receivers.gains.get(component, 1.0)
            shape = len(names), len(starts), framing.length
            source = _Panels(
                part.traces(component),
                names,
                np.arange(len(starts)),
                cut,
                gain,
                shape,
                np.dtype("f4"),
            )
            meta = np.empty((0, 0, 0), np.float32)
            values = da.from_array(source, (-1, 1, -1), name=False, fancy=False, meta=meta)
            units = _units(plan, component, sensed=False)
            view[component] = (("receiver", "panel", "time"), values, {"units": units})
        view.coords["start"] = (("receiver", "panel"), plan.clock.times(starts.T))
        if plan.receivers.degrees is not None:
            directions = azimuths(part.period.earthquakes, plan.receivers.degrees)
            view.coords["azimuth"] = (("receiver", "panel"), directions.T, {"units": "degree"})
        periods.append(view)
    time = ("time", np.arange(framing.length) / plan.clock.rate, {"units": "s"})
    view = xr.concat(periods, "panel").assign_coords(_receiver_coordinates(plan) | {"time": time})
    if {"n", "e", "azimuth"} <= view.variables.keys():
        for name, turn in (("r", 0), ("t", 90)):
            angle = np.radians(view.azimuth + turn).astype(np.float32)
            turned = view.n * np.cos(angle) + view.e * np.sin(angle)
            view[name] = (turned.fillna(view[name]) if name in view else turned).assign_attrs(
                view.n.attrs
            )
    band = framing.grid.band
    return view.assign_attrs(_attributes(plan), band=[band.low, band.high])


def _own_windows(framing: Framing, starts: dict[str, Index], traces: Traces, events: Index) -> Real:
    own = np.column_stack([starts[station][events] for station in traces.stations])
    return _band_passed(framing, *own_spectra(framing, traces, own))


def availability(plan: Plan) -> xr.Dataset:
    """The share of each stored minute for which a station has samples, or of each day if many."""
    by_minute = max(plan.days) - min(plan.days) < 3
    size = plan.clock.per_minute if by_minute else plan.clock.per_day
    rows = {name: row for row, name in enumerate(plan.stations.names)}
    starts, shares = [], {component: list[Real]() for component in plan.receivers.components}
    for number, day in plan.days.items():
        starts.append(_held_minutes(day, size) * size)
        spans = read_spans(day.result) if by_minute else {}
        for component, days in shares.items():
            days.append(np.zeros((len(rows), starts[-1].size)))
            for station, taps in plan.receivers.wiring(component, number).items():
                if by_minute:
                    samples = sum(
                        (stop - starts[-1]).clip(0, size) - (first - starts[-1]).clip(0, size)
                        for first, stop in _used(taps, spans)
                    )
                else:
                    samples = samples_used(taps, day, plan.clock)
                days[-1][rows[station]] = samples / size
    variables = {
        c: (("receiver", "time"), np.hstack(days), {"units": "1"}) for c, days in shares.items()
    }
    coordinates = _receiver_coordinates(plan) | {"time": plan.clock.times(np.concatenate(starts))}
    return xr.Dataset(variables, coordinates, {"step": size / plan.clock.rate})


def _used(taps: list[Tap], spans: dict[str, list[Span]]) -> list[Range]:
    """The samples of one day that a station's taps supply."""
    used = []
    for tap, *_ in setups(taps):
        held = [(span.first, span.stop) for span in spans.get(tap.channel, ())]
        used += held if tap.during is None else shared(held, tap.during)
    return used


def illumination(results: list[Result]) -> xr.Dataset:
    """The periods' diagnoses joined, without the panels that could not be diagnosed."""
    parts = []
    for result in results:
        part = open_dataset(result)
        part = part.isel(panel=np.isfinite(result.read("ratio")))
        names = np.broadcast_to(part.attrs["sources"], (part.sizes["panel"], part.sizes["source"]))
        parts.append(
            part.assign_coords(
                source=np.arange(names.shape[1]), station=(("panel", "source"), names)
            )
        )
    joined = xr.concat(
        [part.drop_vars("diagram", errors="ignore") for part in parts],
        "panel",
        join="outer",
        data_vars="minimal",
        coords="minimal",
        compat="override",
        fill_value={"station": ""},
    )
    if "diagram" in parts[0]:
        joined["diagram"] = sum(p.diagram * p.sizes["panel"] for p in parts) / joined.sizes["panel"]
    del joined.attrs["sources"]
    return joined


def picks(results: list[Result]) -> xr.Dataset:
    """The periods' events joined."""
    parts = [open_dataset(r).drop_vars("event").isel(panel=r.read("event")) for r in results]
    return xr.concat(parts, "panel", join="outer")
