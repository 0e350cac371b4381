"""A user's up- and down-going fields: checked, aligned, and summed block by block."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add
from typing import Any, Self, TypeVar

import dask.array as da
import numpy as np
import xarray as xr

from noiseflow.engine.graph import blocks, fitting, task, total
from noiseflow.engine.sizes import Sizes
from noiseflow.errors import InputError
from noiseflow.formats.stations import Stations
from noiseflow.physics.basics import Index
from noiseflow.stages.gathers.panel_sums import PanelBlock, unusable
from noiseflow.stages.panels.framing import alternating_halves
from noiseflow.steps.labelled import POSITIONS, interval_of, stations_of

# The coordinates by which `decompose` tells `deconvolve` what it found in the recorded panels.
LEVEL = "panel_level"
FILLED = "filled_trace"
NOTCHED = "ghost_notch"  # it is there only if a ghost with a notch in the band was divided out

Sum = TypeVar("Sum")


@dataclass(frozen=True, eq=False)
class FieldPair:
    """Both fields are (panel, receiver, time), whatever the first dimension is called."""

    up: xr.DataArray
    down: xr.DataArray
    stations: Stations
    interval: float

    @classmethod
    def of(cls, up: xr.DataArray, down: xr.DataArray) -> Self:
        up, down = _aligned(up, down)
        # Positions are taken to be in m and times in s, however their units are spelled.
        labels = xr.Dataset(coords={"receiver": np.arange(up.sizes["receiver"])})
        for name in (*POSITIONS, "time"):
            dimension = "time" if name == "time" else "receiver"
            if name in up.coords and up[name].dims == (dimension,):
                labels.coords[name] = dimension, up[name].values
        placed = stations_of(labels)
        names = tuple(map(str, up.receiver.values))
        interval = interval_of(labels if "time" in labels.coords else up)
        return cls(up, down, replace(placed, names=names), interval)

    @property
    def duration(self) -> float:
        return self.up.sizes["time"] * self.interval

    @property
    def decomposed(self) -> bool:
        """Whether the fields come from `decompose`."""
        return LEVEL in self.up.coords

    @property
    def rings(self) -> bool:
        return NOTCHED in self.up.coords

    def halves(self) -> Index:
        """The half of the record, 0 or 1, to which each panel belongs.

        Panels take turns. Those that overlap do so in blocks, as in a survey, because halves that
        share their samples would agree on noise.
        """
        starts = self.up[self.up.dims[0]].values
        if starts.dtype.kind == "M":
            seconds = (starts - np.datetime64(0, "s")) / np.timedelta64(1, "s")
            first_samples = np.rint(seconds / self.interval)
            length = self.up.sizes["time"]
            steps = np.diff(np.sort(first_samples))
            if np.isfinite(steps).all() and ((steps > 0) & (steps < length - 1)).any():
                return alternating_halves(first_samples.astype(np.int64), length)
        return np.arange(starts.size) % 2

    def total(self, measure: Callable[[PanelBlock], Sum]) -> Sum:
        """The sum of a measure over blocks of panels. Lazy fields are summed by dask."""
        arrays = self._arrays()
        size = fitting(Sizes.block, self.up.sizes["receiver"] * self.up.sizes["time"])
        if not any(isinstance(array, da.Array) for array in arrays):
            parts = ([array[part] for array in arrays] for part in blocks(len(self.up), size))
            return reduce(add, (_measure(measure, *part) for part in parts))

        pieces = [_in_blocks(array, size) for array in arrays]
        sums = [
            task("sum-panels", partial(_measure, measure), *part)
            for part in zip(*pieces, strict=True)
        ]
        return total("add-sums", add, sums).compute()

    def _arrays(self) -> list[Any]:
        """The members of a `PanelBlock`, for all panels."""
        up = self.up
        level = up[LEVEL].data if self.decomposed else np.ones(len(up))
        if FILLED in up.coords:
            filled = up[FILLED].variable.transpose(*up.dims[:2]).data
        else:
            filled = np.broadcast_to(False, up.shape[:2])
        return [up.data, self.down.data, self.halves(), level, filled]


def _measure(measure: Callable[[PanelBlock], Sum], *arrays: Any) -> Sum:
    return measure(PanelBlock(*arrays))


def _in_blocks(array: Any, size: int) -> list[Any]:
    """Blocks of ``size`` panels, as tasks if the array is lazy."""
    if not isinstance(array, da.Array):
        return [array[part] for part in blocks(len(array), size)]
    # Left unfused, the tasks that both fields share run once.
    whole_panels = array.rechunk((size, *array.shape[1:]))
    return list(whole_panels.to_delayed(optimize_graph=False).ravel())


def _aligned(up: xr.DataArray, down: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """As (panel, receiver, time), with ``down`` in the order of ``up``."""
    for name, field in (("up", up), ("down", down)):
        dimensions = set(field.dims) if isinstance(field, xr.DataArray) else set()
        shaped = len(dimensions) == 3 and {"receiver", "time"} < dimensions
        if not shaped or dimensions != set(up.dims):
            raise InputError(
                f"{name} must be an xarray.DataArray of receiver, time and one more dimension, "
                "which up and down share. Rename or select to make it so."
            )
        if field.dtype.kind not in "fiu" or not field.size:
            raise unusable(name)
    try:
        shared = xr.align(up, down, join="inner", copy=False)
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
