"""First arrivals from the eikonal equation, by factored fast marching (Treister and Haber 2016)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from noiseflow.physics.array.geometry import distances, nodes
from noiseflow.physics.basics import Real


@dataclass(frozen=True, eq=False)
class Eikonal:
    """On an even grid of one or two horizontal ``axes``, from ``levels[0]`` down.

    ``slowness`` is (slab, column), with the columns in C order.
    """

    axes: tuple[Real, ...]
    levels: Real
    slowness: Real

    @cached_property
    def columns(self) -> Real:
        return nodes(self.axes)

    @cached_property
    def _mesh(self) -> tuple[Real, list[float]]:
        """Velocities that keep each cell's vertical time, and the steps. Cells are not too flat."""
        steps = [float(axis[1] - axis[0]) for axis in self.axes]
        depths = self.levels - self.levels[0]
        count = int(np.clip(2 * depths[-1] / min(steps), 4, depths.size))
        steps.append(float(depths[-1] / count))
        borders = ((np.arange(count + 2) - 0.5) * steps[-1]).clip(0, depths[-1])
        slab_times = np.diff(depths)[:, None] * self.slowness
        times = np.cumsum(np.pad(slab_times, ((1, 0), (0, 0))), axis=0)
        crossing = np.diff([np.interp(borders, depths, column) for column in times.T])
        return (np.diff(borders) / crossing).reshape(*map(len, self.axes), -1), steps

    def times(self, position: Real, height: float = 0.0) -> Real:
        """(column, level) from a point at the top, or at a ``height`` above it.

        Marching gives the time over the distance, which is smooth enough to be taken from the
        nearest node and interpolated.
        """
        from eikonalfm import factored_fast_marching

        velocity, steps = self._mesh
        node = [abs(axis - at).argmin() for axis, at in zip(self.axes, position, strict=True)]
        on_mesh = factored_fast_marching(velocity, (*node, 0), steps, 2)
        depths = self.levels - self.levels[0]
        places = np.meshgrid(np.arange(len(self.columns)), depths / steps[-1], indexing="ij")
        mean_slowness = ndimage.map_coordinates(
            on_mesh.reshape(len(self.columns), -1), places, order=1, mode="nearest"
        )
        offsets = distances(self.columns, position[None])
        if height:  # the path gains or loses a stretch that has the top's slowness
            top = self.slowness[0, offsets.argmin()]
            share = height / np.maximum(depths + height, abs(height))
            mean_slowness += share * (top - mean_slowness)
        distance = np.hypot(offsets, depths + height)
        return (mean_slowness * distance).astype(np.float32)
