"""Virtual shot gathers of a user's own panels, by correlation, coherence or deconvolution."""

from collections.abc import Sequence
from typing import Any, Literal

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from noiseflow.clock import Clock
from noiseflow.descriptions import described
from noiseflow.errors import InputError
from noiseflow.formats.stations import Stations
from noiseflow.physics.basics import Index, Mask, Real
from noiseflow.physics.signal.spectra import Grid
from noiseflow.settings import Gathers, Panels
from noiseflow.stages.gathers.labels import positions
from noiseflow.stages.gathers.recorded import WATER_LEVEL, WHITENED
from noiseflow.stages.panels.framing import alternating_halves, panel_grid
from noiseflow.steps import labelled
from noiseflow.steps.correlator import Correlator
from noiseflow.words import some

METHODS = ("correlation", "coherence", "deconvolution")
SQUARES = {"m/s": "m²/s²", "1/s": "1/s²", "1": "1"}


def correlate(
    panels: xr.Dataset | xr.DataArray,
    *,
    max_lag: float,
    method: Literal["correlation", "coherence", "deconvolution"] = "correlation",
    weights: ArrayLike | None = None,
    sources: Sequence[str] | None = None,
    max_offset: float | None = None,
) -> xr.Dataset:
    """Stack panels into lazy (source, receiver, lag) gathers, as `Survey.gathers` gives them.

    ``panels`` are as `cut_panels` gives them, with ``x`` and perhaps ``y`` on ``receiver``. Each
    component is paired with itself, so ``z`` gives ``zz``. Lags reach ``max_lag`` s on both sides,
    and a positive one means later at the receiver. ``sources`` names the virtual sources, by
    default all receivers, and traces beyond ``max_offset`` m are NaN.

    Each panel is divided by its power over the array, so that loud and quiet ones count alike,
    and multiplied by its entry in ``weights``, such as ``diagnose(...).weight``. Labelled weights
    are matched by ``panel``, and one that is absent or NaN counts as 0. A lazy diagnosis weighs a
    day's panels together, and they wait in memory for it. Compute the weights first to avoid that.

    A pair is the mean over the panels in which neither trace is NaN, and is NaN if there is none.
    ``error`` is each gather's relative error, from the difference of two halves of the panels.
    """
    if method not in METHODS:
        raise InputError(f"method is {method!r}. Give one of {', '.join(METHODS)}.")
    settings = labelled.checked(
        Gathers,
        method=method,
        sources=None if sources is None else [str(name) for name in np.atleast_1d(sources)],
        max_offset=max_offset,
    )
    panels = labelled.as_panels(panels)
    stations = labelled.stations_of(panels)
    chosen = _chosen(stations, settings.sources)
    grid = _grid(panels, max_lag)
    correlator = Correlator(
        method=method,
        points=stations.points,
        is_source=chosen,
        max_offset=settings.max_offset,
        fine=grid,
        max_lag=float(max_lag),
        length=panels.sizes["time"],
    )
    weight = _weights(weights, panels)
    half = _halves(panels, grid.interval)

    gathers = xr.Dataset(coords=_coordinates(panels, stations, chosen, correlator.lags))
    errors = []
    for name, field in panels.items():
        values, error = correlator.gathers(str(name), field.data, weight, half)
        units = _units(method, field.attrs.get("units"))
        gathers[f"{name}{name}"] = (("source", "receiver", "lag"), values, units)
        errors.append(error)
    gathers.coords["field"] = list(gathers.data_vars)
    gathers["error"] = (("field", "source"), da.stack(errors), {"units": "1"})
    gathers.attrs = {
        "method": method,
        "components": "".join(map(str, panels.data_vars)),
        "band": [grid.band.low, grid.band.high],
    }
    if method == "deconvolution":
        gathers.attrs["damping"] = WATER_LEVEL
    if method == "coherence":
        gathers.attrs["comment"] = WHITENED
    if settings.max_offset:
        gathers.attrs["max_offset"] = settings.max_offset
    return described(gathers, "gathers")


def _chosen(stations: Stations, sources: list[str] | None) -> Mask:
    """Whether each receiver is a virtual source."""
    if unknown := [name for name in sources or () if name not in stations.names]:
        raise InputError(f"sources names {some(unknown)}, which receiver lacks. Use its labels.")
    return np.isin(stations.names, sources or stations.names)


def _grid(panels: xr.Dataset, max_lag: float) -> Grid:
    interval = labelled.interval_of(panels)
    band = labelled.band_of(panels)
    seconds = panels.sizes["time"] * interval
    settings = labelled.checked(Panels, length=seconds, band=(band.low, band.high), max_lag=max_lag)
    return panel_grid(seconds, interval, band, long_lags=settings.max_lag > seconds / 2 + 1e-9)


def _weights(weights: ArrayLike | None, panels: xr.Dataset) -> da.Array:
    """One weight for each panel, in their order. Lazy ones are checked when they are computed."""
    count = panels.sizes["panel"]
    if weights is None:
        return da.ones(count)
    given = weights if isinstance(weights, xr.DataArray) else None
    if given is None and not isinstance(weights, xr.Dataset) and np.ndim(weights) == 1:
        given = xr.DataArray(weights, dims="panel")
    if given is None or given.dims != ("panel",) or given.dtype.kind not in "fiub":
        raise InputError(
            "weights must be numbers along panel and nothing else, such as diagnose(...).weight."
        )
    given = given.astype(float)
    if "panel" in given.indexes and "panel" in panels.indexes:
        if not given.indexes["panel"].is_unique:
            raise InputError("weights has a label twice along panel. Give each panel one weight.")
        if not panels.indexes["panel"].isin(given.indexes["panel"]).any():
            raise InputError("weights and panels share no label along panel. Give the same times.")
        given = given.reindex(panel=panels["panel"].values)
    elif given.size != count:
        raise InputError(f"weights has {given.size} values for {count} panels. Give one for each.")
    if given.chunks is None:
        return da.from_array(_checked_weights(given.values))
    return given.data.map_blocks(_checked_weights, meta=np.empty(0))


def _checked_weights(weights: Real) -> Real:
    weights = np.where(np.isnan(weights), 0.0, weights)
    if (wrong := weights[(weights < 0) | np.isinf(weights)]).size:
        raise InputError(f"weights holds {wrong[0]:g}. Give finite ones that are not negative.")
    return weights


def _halves(panels: xr.Dataset, interval: float) -> Index:
    """The half of the stack of each panel. Panels without times take turns one by one."""
    starts = panels["panel"].values
    if starts.dtype.kind != "M":
        return np.arange(starts.size) % 2
    clock = Clock.nearest(1 / interval)
    times = starts.astype("datetime64[ns]").view(np.int64)
    samples = np.array([round(clock.position(time)) for time in times])
    return alternating_halves(samples, panels.sizes["time"])


def _coordinates(
    panels: xr.Dataset, stations: Stations, chosen: Mask, lags: Real
) -> dict[str, Any]:
    coordinates: dict[str, Any] = {"lag": ("lag", lags, {"units": "s"})}
    for end, rows in (("source", chosen), ("receiver", slice(None))):
        coordinates[end] = panels["receiver"].values[rows]
        for name, values in positions(stations, end).items():
            coordinates[name] = (end, values[rows], {"units": "m"})
    return coordinates


def _units(method: str, units: str | None) -> dict[str, str]:
    """The gathers' attributes, given the panels' units. A correlation has their square."""
    if method != "correlation":
        return {"units": "1/s" if method == "deconvolution" else "1"}
    if not units:
        return {}
    return {"units": SQUARES.get(units, f"{units}²" if units.isalpha() else f"({units})²")}
