"""Gathers, the point-spread function and depth images."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.signal import resample_poly

from noiseflow.errors import InputError
from noiseflow.physics.arrays import Real
from noiseflow.physics.geometry import distances, fit_line, line_spacing
from noiseflow.report.figures import (
    AMPLITUDE,
    POWER,
    Picture,
    clip_level,
    edges,
    literal,
    show_columns,
)
from noiseflow.words import some

MOST_WIGGLES = 40
SMOOTH_SAMPLES = 500
ACROSS = 4  # panels in a row


def gathers(
    data: xr.Dataset | Mapping[str, xr.Dataset],
    *,
    source: str | None = None,
    lags: tuple[float, float] | None = None,
) -> Figure:
    """One source's gather of `Survey.gathers`, or of several by title, side by side.

    ``source`` is by default the one nearest the middle of the array. ``lags`` is a range in s.
    """
    products = {"": data} if isinstance(data, xr.Dataset) else dict(data)
    place = _source_place(list(products.values()), source)
    shots = {}
    for title, product in products.items():
        nearest = distances(place[None], _points(product, "source")).argmin()
        for name, values in product.isel(source=nearest).items():
            if "source" in product[name].dims:
                shots[f"{title}: {name}".removeprefix(": ")] = values
    if lags is None:
        one_way = all(str(shot.name)[0] in "ps" for shot in shots.values())
        latest = min(float(shot.lag[-1]) for shot in shots.values())
        lags = (0.0 if one_way else -latest, latest)
    across, down = min(len(shots), ACROSS), -(-len(shots) // ACROSS)
    figure = Picture(min(11, 3 + 3 * across), 5 * down)
    panels = figure.subplots(down, across, sharey=True, squeeze=False)
    for axes, (title, shot) in zip(panels.flat, shots.items(), strict=False):
        _section(axes, shot.sel(lag=slice(*lags)), np.array([shot.source_x, shot.source_y]))
        axes.set_title(literal(f"{title}\nsource {shot.source.item()}"), size=10)
        axes.set_ylim(lags[1], lags[0])
    for axes in panels.flat[len(shots) :]:
        axes.remove()
    for axes in panels[:, 0]:
        axes.set_ylabel("Lag (s)")
    return figure


def _points(data: xr.Dataset | xr.DataArray, end: str) -> Real:
    return np.column_stack([data[f"{end}_x"], data[f"{end}_y"]])


def _source_place(products: list[xr.Dataset], source: str | None) -> Real:
    """The named source's position, or that of a central one which has data."""
    fewest = min(products, key=lambda product: product.sizes["source"])
    points, names = _points(fewest, "source"), fewest.source.values.tolist()
    if source is not None:
        if source not in names:
            raise InputError(f"There is no source {source}. Choose from {some(names)}.")
        return np.asarray(points[names.index(source)])
    central = np.argsort(
        distances(_points(fewest, "receiver").mean(0)[None], points)[0], kind="stable"
    )
    field = next(values for values in fewest.values() if "source" in values.dims)
    live = (row for row in central[:20] if field[row, :, 0].notnull().any())
    return np.asarray(points[next(live, central[0])])


def _offsets(shot: xr.DataArray, source: Real) -> tuple[Real, bool]:
    """Signed offsets on a line and distances over an area, and which of the two they are."""
    points = _points(shot, "receiver")
    if len(points) > 1 and (line := fit_line(points)):
        return line.position(points) - line.position(source[None]), True
    return distances(source[None], points)[0], False


def _section(axes: Axes, shot: xr.DataArray, source: Real) -> None:
    offsets, on_line = _offsets(shot, source)
    order, lags = np.argsort(offsets), shot.lag.values
    offsets, values = offsets[order], shot.values[order]
    if (finer := -(-SMOOTH_SAMPLES // lags.size)) > 1:  # draw the wave, not its samples
        values = resample_poly(values, finer, 1, axis=1)[:, : (lags.size - 1) * finer + 1]
        lags = np.linspace(lags[0], lags[-1], values.shape[1])
    axes.set_xlabel("Offset (m)" if on_line else "Distance from the source (m)")
    live = np.flatnonzero(np.isfinite(values).any(1))
    if live.size <= MOST_WIGGLES:
        width = (np.ptp(offsets[live]) if live.size > 1 else 1.0) / max(live.size, 15)
        for offset, trace in zip(offsets[live], values[live], strict=True):
            wiggle = offset + width * trace / clip_level(trace, 100)
            axes.plot(wiggle, lags, color="black", lw=0.6)
            axes.fill_betweenx(
                lags, offset, wiggle, where=wiggle > offset, color="#b2182b", lw=0, interpolate=True
            )
        return
    level, kept = clip_level(values, 99), slice(live[0], live[-1] + 1)
    width = line_spacing(offsets) if on_line else float(np.ptp(offsets[kept])) / 20
    show_columns(
        axes,
        values[kept],
        offsets[kept],
        width,
        edges(lags),
        cmap=AMPLITUDE,
        vmin=-level,
        vmax=level,
    )


def point_spread(data: xr.Dataset) -> Figure:
    """The point-spread function of MDD gathers from `Survey.gathers`, in t-x and in f-k."""
    if "point_spread" not in data:
        raise InputError('Only MDD gathers have a point-spread function. Use method = "mdd".')
    column = data.point_spread.load()
    source = column.sel(receiver=column.attrs["source"])
    place = np.array([source.receiver_x, source.receiver_y])
    figure = Picture(10, 4.6)
    left, right = figure.subplots(1, 2)
    _section(left, column, place)
    left.set(
        ylabel="Lag (s)",
        ylim=column.lag.values[[-1, 0]],
        title=literal(f"Source {source.receiver.item()}"),
    )

    offsets, (_, high) = _offsets(column, place)[0], data.attrs["band"]
    frequencies = np.linspace(0, min(1.25 * high, 0.5 / float(np.diff(column.lag[:2])[0])), 200)
    wavenumbers = np.linspace(-0.5, 0.5, 301) / line_spacing(offsets)
    spectra = np.nan_to_num(column.values) @ np.exp(-2j * np.pi * np.outer(column.lag, frequencies))
    taper = np.cos(np.pi / 2 * offsets / (1.05 * abs(offsets).max())) ** 2
    power = abs(spectra.T @ (taper[:, None] * np.exp(2j * np.pi * np.outer(offsets, wavenumbers))))
    decibels = 10 * np.log10(np.maximum(power / power.max(), 1e-3))
    extent = (*edges(1e3 * wavenumbers), *edges(frequencies))
    picture = right.imshow(
        decibels, extent=extent, origin="lower", aspect="auto", cmap=POWER, vmin=-30, vmax=0
    )
    right.set(xlabel="Wavenumber (1/km)", ylabel="Frequency (Hz)", title="Its spectrum")
    figure.colorbar(picture, label="Power (dB)")
    return figure


def image(data: xr.Dataset) -> Figure:
    """Each wave mode of `Survey.image`."""
    figure = Picture(10, 5 * len(data))
    panels = figure.subplots(len(data), squeeze=False)[:, 0]
    for axes, (name, section) in zip(panels, data.items(), strict=True):
        values, extent = section.values, (*edges(data.x.values), *edges(data.z.values)[::-1])
        picture = axes.imshow(
            values.T / clip_level(values),
            extent=extent,
            aspect="auto",
            cmap=AMPLITUDE,
            vmin=-1,
            vmax=1,
            interpolation="lanczos",
        )
        axes.set(xlabel="Position along the line (m)", ylabel="Depth (m)", title=str(name))
        axes.ticklabel_format(useOffset=False, style="plain")
        figure.colorbar(picture, ax=axes, label="Amplitude (relative)", pad=0.02)
    return figure
