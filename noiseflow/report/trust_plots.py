"""How far gathers can be trusted, and where the events were picked."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from noiseflow.errors import InputError
from noiseflow.physics.array.geometry import fit_axis
from noiseflow.physics.basics import Real
from noiseflow.report.figures import AMPLITUDE, Picture, edges, literal, plain_log
from noiseflow.stages.gathers import labels


def _along(x: xr.DataArray, y: xr.DataArray, among: Real) -> tuple[Real, str]:
    """Positions along the line that the points ``among`` form, or else a running number."""
    if len(among) > 1 and (line := fit_axis(among)):
        return line.position(np.column_stack([x, y])), "position along the line (m)"
    return np.arange(1.0, x.size + 1), "number"


def trust(data: xr.Dataset | Mapping[str, xr.Dataset]) -> Figure:
    """The error and convergence of `Survey.gathers`, or of several by title.

    For MDD it adds the resolution and the usable slowness range.
    """
    products = {"": data} if isinstance(data, xr.Dataset) else dict(data)
    if not all("source" in product.dims for product in products.values()):
        raise InputError("A zero-offset section has no sources. Plot its `error` by receiver.")
    if not all("error" in product for product in products.values()):
        raise InputError("Imported gathers have no error estimate. Name retrieved ones.")
    rows = 1 + any("resolution" in product for product in products.values())
    figure = Picture(10, 0.4 + 3.1 * rows)
    errors, convergence, *more = figure.subplots(rows, 2).flat
    for number, (title, product) in enumerate(products.items()):
        receivers = labels.points(product, "receiver")
        places, label = _along(product.source_x, product.source_y, receivers)
        product, places = product.isel(source=np.argsort(places)), np.sort(places)
        errors.locator_params("x", nbins=5)
        style = {"color": f"C{number}", "marker": ".", "ms": 4, "lw": 1}
        errors.plot(places, product.error.mean("field"), label=literal(title), **style)
        if "convergence" in product:
            convergence.plot(product.duration / 60, product.convergence, **style)
        if "resolution" in product:
            more[0].plot(places, product.resolution, **style)
            for end in (product.min_slowness, product.max_slowness):
                more[1].plot(places, 1e3 * end, **style)
    titles = "Error of each gather", "Resolution", "Usable slowness range"
    units = "Error over signal (rms)", "Width (m)", "Slowness (s/km)"
    for axes, title, unit in zip((errors, *more), titles, units, strict=False):
        axes.set(title=title, xlabel=f"Source {label}", ylabel=unit)
    for axes in (errors, *more[:1]):
        axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
    _convergence_axes(convergence)
    if any(products):
        handles = errors.get_lines()
        names = [literal(title) for title in products]
        figure.legend(handles, names, loc="outside upper center", ncols=5, frameon=False)
    return figure


def _convergence_axes(axes: Axes) -> None:
    points = np.vstack([np.empty((0, 2)), *(line.get_xydata() for line in axes.get_lines())])
    points = points[points[:, 1] > 0]
    axes.set(title="Convergence", xlabel="Record stacked (minutes)", ylabel="Error over signal")
    if not points.size:
        axes.text(0.5, 0.5, "Too short a record to tell", ha="center", transform=axes.transAxes)
        return
    minutes, (last, error) = np.array([points[:, 0].min(), points[:, 0].max()]), points[-1]
    axes.loglog(minutes, error * np.sqrt(last / minutes), ":", color="grey", label="1 / √time")
    axes.legend(frameon=False)
    for axis in (axes.xaxis, axes.yaxis):
        plain_log(axis)


def picks(panels: xr.Dataset, picks: xr.Dataset, *, event: int = 0) -> Figure:
    """One event of `Survey.picks` on its traces from `Survey.panels`, each at its own scale."""
    if not -picks.sizes["panel"] <= event < picks.sizes["panel"]:
        raise InputError(f"There is no event {event}. Count from 0 to {picks.sizes['panel'] - 1}.")
    picks = picks.isel(panel=event).load()
    panel = panels.sel(panel=picks.panel.values, receiver=picks.receiver.values).load()
    order = np.argsort(_along(panel.x, panel.y, np.column_stack([panel.x, panel.y]))[0])
    panel, picks = panel.isel(receiver=order), picks.isel(receiver=order)
    figure, numbers = Picture(min(11, 2 + 5 * len(panel)), 4.6), np.arange(1.0, order.size + 1)
    row = figure.subplots(1, len(panel), sharey=True, squeeze=False)[0]
    for axes, (name, traces) in zip(row, panel.items(), strict=True):
        values = (traces / abs(traces).max("time")).values.T
        extent = (*edges(numbers), *edges(panel.time.values)[::-1])
        axes.imshow(values, extent=extent, aspect="auto", cmap=AMPLITUDE, vmin=-0.3, vmax=0.3)
        for variable in picks:
            pick = variable in ("p", "s")
            label = {"p": "pick", "p_end": "edge of the gate"}.get(str(variable))
            axes.plot(numbers, picks[variable], "-" if pick else "--", c="k", lw=1, label=label)
        axes.set(title=str(name), xlabel="Receiver number", ylim=extent[2:])
    row[0].set_ylabel(f"Time (s) after {panel.panel.values.astype('datetime64[ms]')}")
    row[0].legend(loc="lower left")
    return figure
