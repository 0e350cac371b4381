"""Depth images, and what judges their velocities."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from noiseflow.errors import InputError
from noiseflow.report.figures import AMPLITUDE, BODY, POWER, Picture, clip_level, edges

MODES = ("pp", "ps", "sp", "ss")
LABELS = {"x": "East (m)", "y": "North (m)", "z": "Depth (m)", "offset": "Offset (m)"}


def _draw(axes: Axes, section: xr.DataArray, **style: object) -> AxesImage:
    across, down = section.dims
    if section.sizes[across] == 1:  # a lone station's column, drawn a metre wide
        section = section.reindex(
            {across: section[across].item() + np.r_[-0.25, 0.25]}, method="nearest"
        )
    rows = edges(section[down].values)
    extent = (*edges(section[across].values), *rows[::-1])
    style = {"aspect": "auto", "interpolation": "lanczos", "cmap": AMPLITUDE} | style
    picture = axes.imshow(section.values.T, extent=extent, **style)  # type: ignore[arg-type]
    along = "Position along the line (m)" if "east" in section.coords else LABELS[str(across)]
    axes.set(xlabel=along, ylabel=LABELS[str(down)], ylim=rows if down == "y" else rows[::-1])
    axes.ticklabel_format(useOffset=False, style="plain")
    return picture


def _slices(cube: xr.DataArray) -> dict[str, xr.DataArray]:
    """Two sections through the middle, and the level that holds the most energy."""
    middle = {axis: cube.sizes[axis] // 2 for axis in "yx"}
    cuts = middle | {"z": int((cube**2).sum(["x", "y"]).values.argmax())}
    return {
        f"{cube.name} at {axis} = {cube[axis][at]:g} m": cube.isel({axis: at})
        for axis, at in cuts.items()
    }


def image(data: xr.Dataset) -> Figure:
    """Each wave mode of `Survey.image`, with its two states and its illumination if it has them."""
    names = [name for name in ("base", "monitor", *MODES) if name in data]
    level = clip_level(data.monitor.values) if "monitor" in data else None
    sections: dict[str, xr.DataArray] = {}
    for name in names:
        values = data[name].compute()
        values = values / (level or clip_level(values.values))
        title = "change" if name == "pp" and "baseline" in data.attrs else name
        sections |= _slices(values.rename(title)) if "y" in data.dims else {title: values}
    if "illumination" in data:
        sections["illumination"] = data.illumination
    across = 3 if "y" in data.dims or len(sections) in (3, 5) else min(len(sections), 2)
    down = -(-len(sections) // across)
    figure = Picture(10, 5 if across == 1 else 3.7 * down)
    panels = figure.subplots(down, across, squeeze=False)
    for axes, (title, section) in zip(panels.flat, sections.items(), strict=False):
        axes.set_title(title, size=11)
        if title == "illumination":
            picture = _draw(axes, section, cmap=POWER, vmin=0, vmax=1, interpolation="bilinear")
            figure.colorbar(picture, ax=axes, label="Share of the best lit", pad=0.02)
        else:
            amplitudes = _draw(axes, section, vmin=-1, vmax=1)
    for axes in panels.flat[len(sections) :]:
        axes.remove()
    if "illumination" not in data:
        figure.colorbar(amplitudes, ax=panels, label="Amplitude (relative)", pad=0.02)
    return figure


def offset_gathers(data: xr.Dataset) -> Figure:
    """The partial images by offset of a Kirchhoff `Survey.image`: flat if the velocity is right."""
    if "offset_gathers" not in data:
        raise InputError('This image has no offset gathers. Use method = "kirchhoff".')
    gathers, figure = data.offset_gathers.compute(), Picture(10, 4.4)
    level = clip_level(gathers.values)
    panels = figure.subplots(1, len(gathers), sharey=True, squeeze=False)[0]
    for axes, gather in zip(panels, gathers, strict=True):
        _draw(axes, gather, vmin=-level, vmax=level, interpolation="nearest")
        place = (f"{a} = {gather[name]:g}" for a in "xy" if (name := f"location_{a}") in data)
        axes.set_title(f"{', '.join(place)} m", size=10)
        axes.label_outer()
    return figure


def semblance(data: xr.Dataset) -> Figure:
    """The velocity analysis of a `Survey.image` that was given no model, and the picked model."""
    if "semblance" not in data:
        raise InputError("This image has no velocity analysis. Leave out its velocity to get one.")
    middle = data.isel(analysis_x=data.sizes["analysis_x"] // 2)
    figure = Picture(10, 4.6)
    left, right = figure.subplots(1, 2, width_ratios=[1, 1.4])
    mesh = left.pcolormesh(middle.velocity, middle.time, middle.semblance.T, cmap=POWER, vmin=0)
    left.plot(middle.rms_velocity, middle.time, "o", mec=BODY, mew=2, mfc="white", label="pick")
    left.set(xlabel="RMS velocity (m/s)", ylabel="Two-way time (s)", ylim=(middle.time[-1], 0))
    left.set_title(f"Semblance around {middle.analysis_x:g} m", size=11)
    left.legend(loc="upper right")
    figure.colorbar(mesh, ax=left, pad=0.02)
    right.set_title("The picked model", size=11)
    low, high = np.nanmin(data.vp), np.nanmax(data.vp)
    model = _draw(right, data.vp, cmap="viridis", vmin=0.98 * low, vmax=1.02 * high)
    model.set_interpolation("nearest")
    figure.colorbar(model, ax=right, label="vp (m/s)", pad=0.02)
    return figure
