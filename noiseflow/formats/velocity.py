"""Velocity models on a grid: from a table, NetCDF or SEG-Y."""

from pathlib import Path

import numpy as np

from noiseflow.errors import InputError
from noiseflow.formats.model_grid import Velocity, gridded
from noiseflow.formats.segy_model import read_segy_model
from noiseflow.formats.tables import read_table

__all__ = ["Velocity", "read_velocity"]

ALIASES = {
    "x": "x easting position distance",
    "y": "y northing",
    "z": "z depth",
    "vp": "vp v velocity pvelocity pwavevelocity",
    "vs": "vs svelocity swavevelocity",
}
EXAMPLE = "z,vp"
SLOWEST, FASTEST = 100.0, 15000.0  # m/s


def read_velocity(path: Path) -> Velocity:
    readers = {".nc": _netcdf, ".nc4": _netcdf, ".sgy": read_segy_model, ".segy": read_segy_model}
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
    (x, y, z), grids = gridded(path, "rows", [x, y, z], speeds.T)
    return Velocity(path.name, x, y, z, *np.moveaxis(grids, -1, 0))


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
