"""Velocity models: a table of depths, or of a grid's nodes."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from noiseflow.errors import InputError
from noiseflow.formats.tables import read_table
from noiseflow.physics.arrays import Real

ALIASES = {
    "x": "x easting position distance",
    "y": "y northing",
    "z": "z depth",
    "vp": "vp v velocity pvelocity pwavevelocity",
}
EXAMPLE = "z,vp"
SLOWEST, FASTEST = 100.0, 15000.0  # m/s


@dataclass(frozen=True, eq=False)
class Velocity:
    """``vp`` on the nodes of an (x, y, z) grid. An axis of one node means no change along it."""

    name: str
    x: Real
    y: Real
    z: Real
    vp: Real

    def sample(self, x: Real, y: Real, z: Real) -> Real:
        """(point, z) velocities below the points (x, y): linear between nodes, level beyond."""
        for label, nodes, wanted in (("x", self.x, x), ("y", self.y, y)):
            margin = np.diff(nodes).max(initial=0)
            if margin and (wanted.min() < nodes[0] - margin or wanted.max() > nodes[-1] + margin):
                raise InputError(
                    f"{self.name} covers {label} from {nodes[0]:g} to {nodes[-1]:g} m, but the "
                    f"array lies from {wanted.min():g} to {wanted.max():g} m. Extend the model, "
                    "in the station table's coordinates."
                )
        columns = np.einsum("pi,pj,ijk->pk", _weights(self.x, x), _weights(self.y, y), self.vp)
        return np.asarray(columns @ _weights(self.z, z).T)


def _weights(nodes: Real, wanted: Real) -> Real:
    return np.stack([np.interp(wanted, nodes, unit) for unit in np.eye(nodes.size)], axis=1)


def read_velocity(path: Path) -> Velocity:
    """Columns z and vp, and x and y for a grid. Without those, a repeated z is an interface."""
    table = read_table(path, ALIASES, {2: "z vp"}, EXAMPLE)
    for column in ("z", "vp"):
        if column not in table:
            raise InputError(f"{path.name} has no column {column}. Begin it with `{EXAMPLE}`.")
    vp = table.numbers("vp")
    if vp.min() > 0 and vp.max() < 20:
        raise InputError(
            f"{path.name}: vp is at most {vp.max():g}, so seems to be in km/s. Give m/s."
        )
    for row in np.flatnonzero((vp < SLOWEST) | (vp > FASTEST))[:1]:
        raise table.error(row, f"vp is {vp[row]:g}. Give {SLOWEST:g} to {FASTEST:g} m/s.")
    x, y, z = (table.numbers(axis) if axis in table else np.zeros(vp.size) for axis in "xyz")
    if z.min() < 0 and z.max() <= 0:
        raise InputError(f"{path.name}: z is negative. Give depth, positive downward.")
    if not (np.ptp(x) or np.ptp(y)):
        rising = z[-1] < z[0]
        z[1:] += (z[1:] == z[:-1]) * (-1e-6 if rising else 1e-6)
    (xs, i), (ys, j), (zs, k) = (np.unique(axis, return_inverse=True) for axis in (x, y, z))
    shape = (xs.size, ys.size, zs.size)
    if np.prod(shape, dtype=float) != vp.size or len({*zip(i, j, k, strict=True)}) != vp.size:
        raise InputError(
            f"{path.name} has {vp.size} rows, which do not fill its grid of {xs.size} x, {ys.size} "
            f"y and {zs.size} z values. Give each node exactly once."
        )
    grid = np.empty(shape)
    grid[i, j, k] = vp
    return Velocity(path.name, xs, ys, zs, grid)
