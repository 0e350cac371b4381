"""Lazy, labelled views of the records, in the station table's terms."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from noiseflow.physics.arrays import Index, Real
from noiseflow.physics.spectra import band_passed
from noiseflow.stages.graph import fitting
from noiseflow.stages.ingest.spans import read_spans
from noiseflow.stages.panels import Framing
from noiseflow.stages.plan import Plan
from noiseflow.stages.records import runs
from noiseflow.stages.traces import TraceReader, Traces
from noiseflow.store.result import Result

Cutter = Callable[[Traces, Index], Real]  # to (receiver, panel, time), given the panels' starts


@dataclass(frozen=True, eq=False)
class _Panels:
    """Enough of an array for dask, which then reads only the receivers and panels asked for."""

    traces: Traces
    starts: Index
    cut: Cutter
    gain: float
    shape: tuple[int, int, int]
    dtype: np.dtype[Any]
    ndim: int = 3

    def __getitem__(self, where: tuple[slice, slice, slice]) -> Real:
        traces, starts = (
            replace(self.traces, stations=self.traces.stations[where[0]]),
            self.starts[where[1]],
        )
        return (self.cut(traces, starts) / self.gain)[..., where[2]]


def _minutes(traces: Traces, starts: Index) -> Real:
    reader, size = TraceReader(traces, np.float64), traces.clock.per_minute
    parts = [reader.read(first * size, stop * size) for first, stop in runs(starts // size)]
    return np.concatenate(parts, axis=1).reshape(len(traces.stations), starts.size, size)


def _filtered(framing: Framing, traces: Traces, starts: Index) -> Real:
    parts = [
        band_passed(view, framing.grid) for _, view in framing.cut(TraceReader(traces), starts)
    ]
    return np.concatenate(parts).swapaxes(0, 1)


def _receiver_coordinates(plan: Plan) -> dict[str, Any]:
    columns = {
        "x": plan.stations.points[:, 0],
        "y": plan.stations.points[:, 1],
        "depth": plan.stations.depth,
    }
    coordinates = {name: ("receiver", values, {"units": "m"}) for name, values in columns.items()}
    return {"receiver": list(plan.stations.names), **coordinates}


def _view(plan: Plan, starts: Index, length: int, cut: Cutter, dtype: type) -> xr.Dataset:
    names, variables = plan.stations.names, {}
    shape = (len(names), starts.size, length)
    chunks = (-1, fitting(plan.sizes.block, len(names) * length), -1)
    for component in plan.receivers.components:
        traces = replace(plan.traces(component, [*plan.days]), stations=names)
        gain = plan.settings.input.gain.get(component)  # type: ignore[call-overload]
        source = _Panels(traces, starts, cut, gain or 1.0, shape, np.dtype(dtype))
        array = da.from_array(
            source, chunks, name=False, fancy=False, meta=np.empty((0, 0, 0), dtype)
        )
        units = "counts" if gain is None else "Pa" if component == "h" else "m/s"
        variables[component] = (("receiver", "panel", "time"), array, {"units": units})
    time = ("time", np.arange(length) / plan.clock.rate, {"units": "s"})
    coordinates = _receiver_coordinates(plan) | {"panel": plan.clock.times(starts), "time": time}
    return xr.Dataset(variables, coordinates, {"rate": plan.clock.rate})


def records(plan: Plan) -> xr.Dataset:
    size = plan.clock.per_minute
    starts = np.concatenate([day.minutes for day in plan.days.values()]) * size
    return _view(plan, starts, size, _minutes, np.float64)


def panels(plan: Plan) -> xr.Dataset:
    framing, starts = plan.framing, np.concatenate([period.starts for period in plan.periods])
    view = _view(plan, starts, framing.length, partial(_filtered, framing), np.float32)
    return view.assign_attrs(band=[framing.grid.band.low, framing.grid.band.high])


def availability(plan: Plan) -> xr.Dataset:
    """The share of each stored minute for which a station has samples, or of each day if many."""
    by_minute = max(plan.days) - min(plan.days) < 3
    size = plan.clock.per_minute if by_minute else plan.clock.per_day
    rows = {name: row for row, name in enumerate(plan.stations.names)}
    starts, shares = [], {component: list[Real]() for component in plan.receivers.components}
    for number, day in plan.days.items():
        starts.append((day.minutes if by_minute else np.array([number])) * size)
        spans, channels = read_spans(day.result) if by_minute else {}, day.channels
        for component, days in shares.items():
            days.append(np.zeros((len(rows), starts[-1].size)))
            for station, (tap, *_) in plan.receivers.wiring(component, day).items():
                samples = 0 if by_minute else channels[tap.channel]["samples"]
                for span in spans.get(tap.channel, ()):
                    samples += (span.stop - starts[-1]).clip(0, size) - (
                        span.first - starts[-1]
                    ).clip(0, size)
                days[-1][rows[station]] = samples / size
    variables = {
        c: (("receiver", "time"), np.hstack(days), {"units": "1"}) for c, days in shares.items()
    }
    coordinates = _receiver_coordinates(plan) | {"time": plan.clock.times(np.concatenate(starts))}
    return xr.Dataset(variables, coordinates, {"step": size / plan.clock.rate})


def illumination(results: list[Result]) -> xr.Dataset:
    """The periods' diagnoses joined, without the panels that could not be diagnosed."""
    parts = []
    for result in results:
        part = result.dataset()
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
