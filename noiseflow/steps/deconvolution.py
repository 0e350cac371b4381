"""MDD of a user's own labelled arrays, with the solvers that a survey uses."""

import tempfile
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from pydantic import ValidationError

from noiseflow.engine.graph import fitting, task
from noiseflow.engine.sizes import Sizes
from noiseflow.errors import InputError
from noiseflow.formats.stations import Stations
from noiseflow.physics.array.geometry import fit_axis
from noiseflow.physics.basics import Real, Spectra, adjoint
from noiseflow.physics.signal.spectra import LAG_MARGIN, Band, Grid
from noiseflow.settings import Gathers
from noiseflow.stages.gathers.ground import aperture_of, layout_fault
from noiseflow.stages.gathers.inversion import Inversion
from noiseflow.stages.gathers.output import Output
from noiseflow.stages.gathers.problem import Choices, Problem
from noiseflow.stages.gathers.product import Product
from noiseflow.store import files
from noiseflow.store.datasets import open_dataset
from noiseflow.store.result import Result

AUDIBLE = 0.02  # of the strongest frequency's power: the default band reaches down to this


def deconvolve(
    up: xr.DataArray,
    down: xr.DataArray,
    *,
    vp: float,
    band: tuple[float, float] | None = None,
    max_lag: float | None = None,
    solver: Literal["direct", "causal", "sparse"] = "direct",
    damping: float | None = None,
    gate: bool = False,
    reciprocal: bool = True,
) -> xr.Dataset:
    """Solve ``up(x, t) = Σ R(x, x', t - t') down(x', t') Δx' Δt'`` for R, as gathers ``pp``.

    Both arrays have the dimensions ``receiver``, ``time`` and one more, for sources or panels of
    noise. ``time`` is in s, and the receivers have a coordinate ``x``, and perhaps ``y``, in m.
    Traces are used as they are, so taper them first. ``vp`` is the velocity at the receivers.

    With ``gate``, the incident field is gated out of the correlation, as noise needs. Otherwise
    take it out of ``up`` yourself. ``reciprocal`` holds for flux-normalised fields. By default the
    ``band`` is where ``down`` has power, ``max_lag`` is half a trace, and the ``damping`` is
    cross-validated. The work is done in this process, through a temporary folder.
    """
    try:
        settings = Gathers(method="mdd", solver=solver, damping=damping)
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(f"{fault['loc'][0]} is {fault['input']!r}. {fault['msg']}.") from None
    if not 20 <= vp < np.inf:
        raise InputError(f"vp is {vp:g}. Give the velocity at the receivers in m/s.")
    up, down = _aligned(up, down)
    stations, interval = _stations(up), _interval(up)
    if problem := layout_fault(stations.points, solver):
        raise InputError(f"MDD {problem}")
    duration = up.sizes["time"] * interval
    max_lag = duration / 2 if max_lag is None else max_lag
    passed = _band(down.values, interval, band, max_lag, duration)
    grid = Grid.holding(max(duration + max_lag, 2 * LAG_MARGIN * max_lag), interval, passed)

    line = fit_axis(stations.points)
    order = np.argsort(aperture_of(stations.points, line).positions[:, 0], kind="stable")
    aperture, count = aperture_of(stations.points[order], line), len(up)
    scale = float(abs(down).max())
    fields = (grid.to_spectra((f.values[:, order] / scale).astype(np.float32)) for f in (up, down))
    equation = Problem(
        aperture=aperture,
        fields="p",
        rows=np.argsort(order),
        sides=_Sides(*(field * grid.taper[:, None, None] for field in fields)),
        halves=np.array([count - count // 2, count // 2], float),
        errors="gated" if gate else "exact",
        gated=gate,
        symmetric=reciprocal,
        below=True,
        vp=vp,
        slowest=vp,
        ends=(1.0, 1.0),
        units=aperture.units,
    )
    product, sizes = Product("", settings, [], stations, {}, grid, max_lag, "", 0, []), Sizes()
    with tempfile.TemporaryDirectory() as folder:
        inversion = Inversion(equation, Output(product, sizes, Result(folder)))
        graph = inversion.graph(
            fitting(sizes.block // 8, order.size**2, sizes.band), task("mdd", dict)
        )
        choices = graph.compute(scheduler="synchronous", optimize_graph=False)
        facts = {"method": "mdd", "band": [passed.low, passed.high], "panel_count": count}
        Result(folder).describe(facts | choices["attributes"])
        members = [name for name in files.names(folder) if name not in ("scratch", "zarr.json")]
        gathers = open_dataset(Result(folder, members=members)).load(scheduler="synchronous")
    return gathers.assign_coords(source=up.receiver.values, receiver=up.receiver.values)


@dataclass(frozen=True, eq=False)
class _Sides:
    """From (frequency, panel, receiver) spectra. The halves take the panels in turn."""

    up: Spectra
    down: Spectra

    def __call__(self, band: slice, choices: Choices) -> tuple[Spectra, Spectra]:
        up, down = (
            [f[band, half::2].swapaxes(1, 2) for half in (0, 1)] for f in (self.up, self.down)
        )
        return (
            np.array([u @ adjoint(d) for u, d in zip(up, down, strict=True)]),
            np.array([d @ adjoint(d) for d in down]),
        )


def _aligned(up: xr.DataArray, down: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """As (panel, receiver, time), with ``down`` in the order of ``up``."""
    for name, field in (("up", up), ("down", down)):
        dimensions = {*field.dims} if isinstance(field, xr.DataArray) else set()
        if (
            len(dimensions) != 3
            or not {"receiver", "time"} < dimensions
            or dimensions != {*up.dims}
        ):
            raise InputError(
                f"{name} must be an xarray.DataArray of receiver, time and one more dimension, "
                "which up and down share. Rename or select to make it so."
            )
        if field.dtype.kind not in "fiu" or not np.isfinite(field).all() or not field.any():
            raise InputError(
                f"{name} must hold real numbers, without NaN and not all zero. Drop or fill gaps."
            )
    try:
        shared = xr.align(up, down, join="inner")
    except ValueError as error:
        raise InputError(
            f"up and down do not fit together: {error}. Give each label once."
        ) from None
    for axis, size in shared[0].sizes.items():
        if not size == up.sizes[axis] == down.sizes[axis]:
            raise InputError(f"up and down differ in their {axis} labels. Select the same in both.")
    up, down = (field.transpose(..., "receiver", "time") for field in shared)
    if len(up) < 2:
        raise InputError(f"MDD needs many sources or panels, and {up.dims[0]} has one. Add more.")
    return up, down


def _stations(field: xr.DataArray) -> Stations:
    size = field.sizes["receiver"]
    given = {name: field[name].values for name in field.coords if field[name].dims == ("receiver",)}
    columns = np.array([given.get(name, np.zeros(size)) for name in ("x", "y", "depth")])
    if "x" not in given or columns.dtype.kind not in "fiu" or not np.isfinite(columns).all():
        raise InputError(
            'The receivers need positions in m, as in up.assign_coords(x=("receiver", positions)).'
        )
    return Stations(tuple(map(str, field.receiver.values)), 1.0 * columns[:2].T, 1.0 * columns[2])


def _interval(field: xr.DataArray) -> float:
    steps: NDArray[Any] = np.diff(field.time.values) if "time" in field.coords else np.zeros(0)
    steps = steps / np.timedelta64(1, "s") if steps.dtype.kind == "m" else steps
    if steps.size < 15 or steps[0] <= 0 or np.ptp(steps) > 0.01 * steps[0]:
        raise InputError("time must be a coordinate of 16 or more evenly rising seconds. Resample.")
    return float(steps.mean(dtype=float))


def _band(
    down: Real, interval: float, given: tuple[float, float] | None, max_lag: float, duration: float
) -> Band:
    if not 0 < max_lag <= duration:
        raise InputError(f"max_lag is {max_lag:g} s. Give at most a trace's {duration:g} s.")
    lowest, highest = 1 / max_lag, 0.45 / interval
    if given is None:
        power = np.square(abs(np.fft.rfft(down / abs(down).max()))).mean((0, 1))[1:]
        heard = (1 + np.flatnonzero(power > AUDIBLE * power.max())) / duration
        given = max(heard[0], lowest), min(heard[-1], highest)
    low, high = map(float, given)
    if not (lowest <= low <= high - lowest and high <= highest):
        raise InputError(
            f"The band is {low:g} to {high:g} Hz. Give one from {lowest:g} to {highest:g} Hz that "
            f"is at least {lowest:g} Hz wide, or raise max_lag."
        )
    return Band.around(low, high, 1 / interval)
