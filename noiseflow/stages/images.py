"""Depth images: gathers migrated in groups of sources, and the partial images summed."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from noiseflow.formats.velocity import read_velocity
from noiseflow.physics.arrays import Real, ramp
from noiseflow.physics.geometry import fit_line, line_spacing, line_widths
from noiseflow.physics.migration import Section, split_step
from noiseflow.physics.spectra import Band, Grid
from noiseflow.settings import Image, refuse
from noiseflow.stages.graph import blocks, fan_out, task
from noiseflow.stages.make import Summary
from noiseflow.stages.sizes import Sizes
from noiseflow.store.result import Result

if TYPE_CHECKING:
    from dask.delayed import Delayed

SOURCES_PER_TASK = 8
LARGEST_IMAGE = 10**7  # grid points
ROUND_STEPS = np.outer(10.0 ** np.arange(-2, 4), [1, 2, 2.5, 5]).ravel()  # m


@dataclass(frozen=True, eq=False)
class Migration:
    gathers: Result
    variable: str
    sources: Real
    receivers: Real
    section: Section
    band: Band
    polarity: int

    def __call__(self, sources: slice) -> Real:
        lags, section = self.gathers.read("lag"), self.section
        traces = self.gathers.read(self.variable, sources)
        live = np.isfinite(traces).all(-1)
        weights = np.zeros(live.shape, np.float32)
        for row in np.flatnonzero(live.sum(1) > 1):
            weights[row, live[row]] = line_widths(self.receivers[live[row]])
        if np.unique(self.sources).size > 1:
            weights *= line_widths(self.sources)[sources, None]
        # No reflection arrives before the direct wave, and little after the model's bottom.
        wavelet, top = 1 / (self.band.high - self.band.low), section.slowness[0].mean()
        direct = abs(self.receivers - self.sources[sources, None])[..., None] * top
        vertical = (np.diff(section.z) @ section.slowness).max()
        latest = min(lags[-1], np.hypot(2 * vertical, np.ptp(self.receivers) * top) + 4 * wavelet)
        window = ramp(lags, direct + wavelet / 2, direct + 2.5 * wavelet) * ramp(
            -lags, -latest, wavelet - latest
        )
        kept = (lags >= 0) & (lags <= latest)
        traces = (np.nan_to_num(traces) * window * weights[..., None])[..., kept].astype(np.float32)
        grid = Grid.holding(1.25 * max(latest, 2 * vertical), lags[1] - lags[0], self.band)
        shift = grid.taper * np.exp(-2j * np.pi * grid.frequencies * lags[kept][0])
        spectra = grid.to_spectra(traces) * shift.astype(np.complex64)[:, None, None]
        image = split_step(
            spectra, grid.frequencies, self.sources[sources], self.receivers, section
        )
        return image * 2 * self.polarity / grid.period


def build_image(
    name: str,
    settings: Image,
    model: Path,
    band: tuple[float, float],
    sizes: Sizes,
    draft: Result,
    gathers: Result,
) -> "Delayed":
    key, velocity, data = f"images.{name}", read_velocity(model), gathers.dataset()
    variable = next((v for v in ("pp", "zz", "hh") if v in data), None)
    if variable is None:
        raise refuse(
            f"{key}.gathers", "names gathers of horizontal components only. Add z or h to them."
        )
    sources, receivers = (
        np.column_stack([data[f"{end}_x"], data[f"{end}_y"]]) for end in ("source", "receiver")
    )
    line = fit_line(receivers)
    if line is None or len(receivers) < 2:
        raise refuse(
            key, "needs receivers on a straight line, but they cover an area. List one line."
        )
    sources, receivers = line.position(sources), line.position(receivers)
    # One-way fields lie at the receivers. A recorded field's correlation counts from the surface.
    datum = float(np.median(data.receiver_depth)) if variable == "pp" else 0.0
    interval = float(data.lag[1] - data.lag[0])
    passed = Band.around(band[0], min(band[1], 0.45 / interval), 1 / interval)

    dx = settings.dx or line_spacing(receivers)
    finest = velocity.vp.min() / (7 * passed.high)  # 3.5 samples on the image's shortest wavelength
    dz = settings.dz or float(ROUND_STEPS[max(0, ROUND_STEPS.searchsorted(finest, "right") - 1)])
    bottom = settings.max_depth or velocity.z[-1]
    if bottom < datum + 2 * dz:
        raise refuse(
            f"{key}.max_depth",
            f"is needed: the image would end at {bottom:g} m, and the gathers lie at {datum:g} m. "
            f"Set it deeper, or extend {model.name}.",
        )
    first, last = min(sources.min(), receivers.min()), max(sources.max(), receivers.max())
    if not dx <= last - first or (last - first) / dx * bottom / dz > LARGEST_IMAGE:
        raise refuse(
            key,
            f"cannot have dx = {dx:g} m and dz = {dz:g} m over {last - first:g} by {bottom:g} m. "
            f"Set steps that give two columns or more, and at most {LARGEST_IMAGE:,} points.",
        )
    x, z = (
        first + dx * np.arange(round((last - first) / dx) + 1),
        dz * np.arange(int(bottom / dz + 1e-6) + 1),
    )
    levels = np.r_[datum, z[z > datum + 1e-6]]
    points = line.point(x)
    # A model without y is a section along the line. One with y is a map.
    across = points[:, 0] if velocity.y.size > 1 else x
    slowness = 1 / velocity.sample(across, points[:, 1], (levels[:-1] + levels[1:]) / 2).T
    # A recorded field's correlation holds the response after a reflection at the free surface.
    polarity = 1 if variable == "pp" or data.attrs["method"].startswith("mdd") else -1
    section = Section(x, levels, slowness)
    migration = Migration(gathers, variable, sources, receivers, section, passed, polarity)

    for axis, values in (("x", x), ("z", z)):
        draft.put(axis, axis, values, units="m")
    for axis, values in zip(("east", "north"), points.T, strict=True):
        draft.put(axis, "x", values, units="m")
    draft.describe(
        settings.model_dump() | {"dx": dx, "dz": dz, "max_depth": float(z[-1]), "datum": datum}
    )
    parts = fan_out("migrate", migration, blocks(sources.size, SOURCES_PER_TASK))
    return task("sum-images", partial(_sum, draft, z.size, data[variable].units), parts)


def _sum(draft: Result, depths: int, units: Any, parts: list[Real]) -> Summary:
    below = np.array(sum(parts), np.float32)[:, 1:]
    image = np.pad(below, ((0, 0), (depths - below.shape[1], 0)), constant_values=np.nan)
    draft.put("pp", "x z", image, units=units, coordinates="east north")
    return {}
