"""Velocity models on a grid: from a table, NetCDF or SEG-Y."""

import os
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy import ndimage

from noiseflow.errors import InputError
from noiseflow.formats.tables import read_table
from noiseflow.physics.arrays import Real
from noiseflow.physics.geometry import Line, fit_line

ALIASES = {
    "x": "x easting position distance",
    "y": "y northing",
    "z": "z depth",
    "vp": "vp v velocity pvelocity pwavevelocity",
    "vs": "vs svelocity swavevelocity",
}
EXAMPLE = "z,vp"
SLOWEST, FASTEST = 100.0, 15000.0  # m/s


@dataclass(frozen=True, eq=False)
class Velocity:
    """On the nodes of an (x, y, z) grid. An axis of one node means no change along it.

    With a ``line``, x is position along that.
    """

    name: str
    x: Real
    y: Real
    z: Real
    vp: Real
    vs: Real | None = None
    line: Line | None = field(default=None, kw_only=True)

    def check_cover(self, x: Real, y: Real) -> None:
        for label, nodes, wanted in (("x", self.x, x), ("y", self.y, y)):
            margin = np.diff(nodes).max(initial=0)
            if margin and (wanted.min() < nodes[0] - margin or wanted.max() > nodes[-1] + margin):
                raise InputError(
                    f"{self.name} covers {label} from {nodes[0]:g} to {nodes[-1]:g} m, but the "
                    f"array lies from {wanted.min():g} to {wanted.max():g} m. Extend the model, "
                    "in the station table's coordinates."
                )

    def sample(self, x: Real, y: Real, z: Real, wave: str = "p") -> Real:
        """(point, z) velocities below the points (x, y): linear between nodes, level beyond."""
        i, j, k = (
            np.interp(wanted, nodes, np.arange(nodes.size))
            for wanted, nodes in ((x, self.x), (y, self.y), (z, self.z))
        )
        places = np.broadcast_arrays(i[:, None], j[:, None], k)
        values = self.vp if wave == "p" else self.vs
        return ndimage.map_coordinates(values, places, float, order=1, mode="nearest")


def read_velocity(path: Path) -> Velocity:
    readers = {".nc": _netcdf, ".nc4": _netcdf, ".sgy": _segy, ".segy": _segy}
    model = readers.get(path.suffix.lower(), _table)(path)
    if model.z.min() < 0 and model.z.max() <= 0:
        raise InputError(f"{path.name}: z is negative. Give depth, positive downward.")
    for name, values, slowest in (("vp", model.vp, SLOWEST), ("vs", model.vs, SLOWEST / 5)):
        if values is not None and values.min() > 0 and values.max() < 20:
            raise InputError(
                f"{path.name}: {name} is at most {values.max():g}, so seems to be in km/s. "
                "Give m/s."
            )
        fastest = FASTEST if name == "vp" else model.vp / np.sqrt(4 / 3)
        if values is not None and (bad := ~((values >= slowest) & (values <= fastest))).any():
            i, j, k = np.argwhere(bad)[0]
            across = f"x = {model.x[i]:g}, " * (model.x.size > 1)
            across += f"y = {model.y[j]:g}, " * (model.y.size > 1)
            most = f"{FASTEST:g} m/s" if name == "vp" else "0.86 of vp"
            raise InputError(
                f"{path.name}: {name} is {values[i, j, k]:g} at {across}z = {model.z[k]:g} m. "
                f"Give {slowest:g} m/s to {most}."
            )
    return model


def _table(path: Path) -> Velocity:
    """Columns z and vp, and x and y for a grid. Without those, a repeated z is an interface."""
    table = read_table(path, ALIASES, {2: "z vp"}, EXAMPLE)
    for column in ("z", "vp"):
        if column not in table:
            raise InputError(f"{path.name} has no column {column}. Begin it with `{EXAMPLE}`.")
    speeds = np.array([table.numbers(name) for name in ("vp", "vs") if name in table])
    x, y, z = (table.numbers(axis) if axis in table else 0 * speeds[0] for axis in "xyz")
    if not (np.ptp(x) or np.ptp(y)):
        rising = z[-1] < z[0]
        z[1:] += (z[1:] == z[:-1]) * (-1e-6 if rising else 1e-6)
    (x, y, z), grids = _gridded(path, "rows", [x, y, z], speeds.T)
    return Velocity(path.name, x, y, z, *np.moveaxis(grids, -1, 0))


def _gridded(path: Path, what: str, places: list[Real], values: Real) -> tuple[list[Real], Real]:
    axes, indices = zip(*(np.unique(axis, return_inverse=True) for axis in places), strict=True)
    shape = [axis.size for axis in axes]
    if not np.prod(shape, dtype=float) == len(values) == len({*zip(*indices, strict=True)}):
        sizes = ", ".join(f"{size} {axis}" for size, axis in zip(shape, "xyz", strict=False))
        raise InputError(
            f"{path.name} has {len(values)} {what}, which do not fill its grid of {sizes} values. "
            "Give each node exactly once."
        )
    grid = np.empty((*shape, values.shape[1]))
    grid[indices] = values
    return [*axes], grid


def _netcdf(path: Path) -> Velocity:
    """Levels that are NaN throughout, as above an exported image's datum, are left out."""
    import xarray as xr

    remedy = "Give NetCDF with a variable vp in m/s, on coordinates z and perhaps x and y in m."
    try:
        with xr.open_dataset(path, decode_times=False, decode_timedelta=False) as file:
            names = {
                name: key
                for key, words in ALIASES.items()
                for name in (file.dims if key in "xyz" else file.data_vars)
                if str(name).lower() in words.split()
            }
            speeds = [name for name, key in names.items() if key in ("vp", "vs")]
            data = file[speeds].reset_coords(drop=True).load()
            data = data.rename({name: key for name, key in names.items() if name in data.variables})
    except (OSError, ValueError) as error:
        raise InputError(f"{path.name} cannot be read: {str(error)[:80]}. {remedy}") from None
    if "vp" not in data or "z" not in data.dims or not {*data.dims} <= {*"xyz"} & {*data.coords}:
        raise InputError(f"{path.name} has no vp on such coordinates. {remedy}")
    for name, values in data.variables.items():
        if values.dtype.kind not in "fiu" or (name in data.dims and not np.isfinite(values).all()):
            raise InputError(f"{path.name}: {name} does not hold numbers. {remedy}")
        if str(values.attrs.get("units")).lower().startswith(("km", "kilomet")):
            data[name] = 1e3 * data[name].astype(float)
    data = data.expand_dims({axis: [0.0] for axis in "xy" if axis not in data.dims})
    data = xr.broadcast(data.dropna("z", how="all").sortby([*"xyz"]))[0].transpose(*"xyz")
    if not data.vp.size:
        raise InputError(f"{path.name}: vp is empty. {remedy}")
    x, y, z, *grids = (data[n].values.astype(float) for n in (*"xyz", "vp", "vs") if n in data)
    return Velocity(path.name, x, y, z, *grids)


def _segy(path: Path) -> Velocity:
    """A trace for each column from the surface down. An interval under 100 is in m, not in mm."""
    import segyio
    from segyio import TraceField as Field

    from noiseflow.formats.readers.segy import METRES_PER_FOOT, scaled

    try:
        with segyio.open(os.fspath(path), ignore_geometry=True) as file:
            unit = METRES_PER_FOOT if file.bin[segyio.BinField.MeasurementSystem] == 2 else 1.0
            scalars, traces = file.attributes(Field.SourceGroupScalar)[:], unit * file.trace.raw[:]
            step = segyio.tools.dt(file, 0.0)
            places = [
                unit * np.column_stack([scaled(file.attributes(f)[:], scalars) for f in pair])
                for pair in ((Field.CDP_X, Field.CDP_Y), (Field.SourceX, Field.SourceY))
            ]
    except (OSError, RuntimeError) as error:
        raise InputError(
            f"{path.name} cannot be read as SEG-Y: {error}. Give a big-endian depth section."
        ) from None
    points = next((p for p in places if len(np.unique(p, axis=0)) == len(traces)), None)
    if points is None or step <= 0:
        raise InputError(
            f"{path.name} lacks its traces' positions or its depth step. Fill in CDP X and Y, in "
            "bytes 181 to 188, and the sample interval in mm."
        )
    z = unit * (step if step < 100 else step / 1e3) * np.arange(traces.shape[1])
    line = fit_line(points) if np.ptp(points[:, 1]) else None
    along = [line.position(points), np.zeros(len(points))] if line else [*points.T]
    (x, y), grid = _gridded(path, "traces", along, traces)
    first = int(grid.any((0, 1)).argmax())  # an exported model is zero above its datum
    return Velocity(path.name, x, y, z[first:], grid[..., first:], line=line)
