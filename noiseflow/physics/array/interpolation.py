"""Linear interpolation on a grid, as a matrix."""

from itertools import product

import numpy as np
from scipy import sparse

from noiseflow.physics.basics import Real


def interpolation(axes: tuple[Real, ...], points: Real) -> sparse.csr_array:
    """The (point, node) matrix that gives the values at (point, axis) places.

    Nodes are in C order. Beyond the grid, a value is that on its edge.
    """
    shape = [axis.size for axis in axes]
    pairs = zip(points.T, axes, strict=True)
    places = np.array([np.interp(values, axis, np.arange(axis.size)) for values, axis in pairs])
    lower = np.minimum(places.astype(int), np.array(shape)[:, None] - 2)
    corners = [lower + np.array(step)[:, None] for step in product((0, 1), repeat=len(shape))]
    shares = np.concatenate([np.prod(1 - abs(places - corner), axis=0) for corner in corners])
    columns = np.ravel_multi_index(tuple(np.hstack(corners)), shape)
    rows = np.tile(np.arange(len(points)), len(corners))
    return sparse.csr_array((shares, (rows, columns)), shape=(len(points), np.prod(shape)))
