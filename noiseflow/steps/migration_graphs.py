"""The graphs of `migrate`. Each task is handed the traces of one group of sources.

Migration is linear in the traces, so the groups' images add up to that of all gathers.
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce

import dask.array as da
import numpy as np
import xarray as xr

from noiseflow.engine.graph import Graph, blocks, fan_out, fitting, task
from noiseflow.physics.basics import Real, Spectra, ceil_div
from noiseflow.stages.images import nmo, one_way
from noiseflow.stages.images.depth_section import DepthSection
from noiseflow.stages.images.job import Job
from noiseflow.stages.images.kirchhoff import OFFSET_CLASSES, Kirchhoff, Tile
from noiseflow.stages.images.marchenko import SOURCES_AT_ONCE, Marchenko, Surface
from noiseflow.stages.images.space import Coordinate, Space

ADDED_AT_ONCE = 8  # partial images, so that they do not pile up
NO_SCALE = (
    "No scale of the gathers clearly cancels an internal multiple, so they were taken as they are. "
    "If they are not in 1/(m s), convert them to it."
)


@dataclass(frozen=True, eq=False)
class Group:
    """Some sources, and a task whose value is the job that holds their traces."""

    sources: slice
    job: Graph


def by_split_step(job: Job, traces: xr.DataArray) -> xr.Dataset:
    images = [
        task("migrate", partial(one_way.split_step_image, sources=group.sources), group.job)
        for group in _groups(job, traces, one_way.SOURCES_PER_TASK)
    ]
    return _labelled(job.space, job.shots.units, pp=_total(images))


def by_beams(job: Job, traces: xr.DataArray) -> xr.Dataset:
    shares = one_way.beam_shares(job)
    images = [
        task("migrate", partial(one_way.beam_image, sources=group.sources, share=share), group.job)
        for group in _large_groups(job, traces)
        for share in shares
    ]
    return _labelled(job.space, job.shots.units, pp=_total(images))


def by_stacking(job: Job, traces: xr.DataArray) -> xr.Dataset:
    groups = _large_groups(job, traces)
    parts = []
    for columns in nmo.column_blocks(job):
        sums = [
            task("nmo", partial(nmo.stack_sums, sources=group.sources, columns=columns), group.job)
            for group in groups
        ]
        parts.append(task("to-depth", partial(nmo.stack_in_depth, job, columns), _total(sums)))
    return _labelled(job.space, job.shots.units, pp=task("sum-images", np.vstack, parts))


def by_kirchhoff(job: Job, traces: xr.DataArray) -> xr.Dataset:
    work = Kirchhoff(job)
    groups = _large_groups(job, traces)
    tables = [task("traveltimes", partial(work.tables, some)) for some in work.position_groups]
    tiles = []
    for columns in work.tiles:
        cut = [task("cut-tables", partial(_cut_tables, columns), table) for table in tables]
        joined = task("join-tables", np.concatenate, cut)
        parts = [
            task("migrate", partial(_kirchhoff_tile, group.sources, columns), group.job, joined)
            for group in groups
        ]
        tiles.append(_total(parts))

    image = _labelled(job.space, job.shots.units, pp=task("sum-images", _joined_tiles, tiles))
    shape = work.locations.size, OFFSET_CLASSES, job.space.z.size
    gathers = da.from_delayed(task("sum-images", work.offset_gathers, tiles), shape, np.float32)
    image["offset_gathers"] = ("location", "offset", "z"), gathers, {"units": job.shots.units}
    return image.assign_coords(_coordinates(work.coordinates()))


def _cut_tables(columns: slice, tables: Real) -> Real:
    return tables[:, :, columns].copy()


def _kirchhoff_tile(sources: slice, columns: slice, job: Job, tables: Real) -> Tile:
    return Kirchhoff(job).migrate(sources, columns, tables)


def _joined_tiles(tiles: list[Tile]) -> Real:
    return np.vstack([tile.image for tile in tiles])


def by_marchenko(job: Job, traces: xr.DataArray) -> xr.Dataset:
    """Every level needs the spectra of all sources, whose size `Marchenko.check` bounds."""
    work = Marchenko(job)
    work.check()
    spectra = [
        task("spectra", partial(_marchenko_spectra, group.sources), group.job)
        for group in _groups(job, traces, SOURCES_AT_ONCE)
    ]
    surface = task("response", work.surface, spectra)
    scale = task("find-scale", partial(_scale, work), surface)
    slabs = fan_out("marchenko", work.image, work.slabs, surface, scale)
    image = _labelled(job.space, job.shots.units, pp=task("sum-images", np.hstack, slabs))
    image["scale"] = (), da.from_delayed(task("scale", np.array, scale), (), float), {"units": "1"}
    return image


def _marchenko_spectra(sources: slice, job: Job) -> Spectra:
    return Marchenko(job).spectra(sources)


def _scale(work: Marchenko, surface: Surface) -> float:
    from distributed import warn  # from a worker, this reaches the user's own process

    scale = work.scale(surface)
    if scale is None:
        warn(NO_SCALE)
    return scale or 1.0


METHODS: dict[str, Callable[[Job, xr.DataArray], xr.Dataset]] = {
    "split-step": by_split_step,
    "kirchhoff": by_kirchhoff,
    "gaussian-beam": by_beams,
    "nmo": by_stacking,
    "marchenko": by_marchenko,
}


def stretched(section: DepthSection, data: xr.Dataset) -> xr.Dataset:
    images = {}
    for mode, field in section.fields.items():
        (traces,) = data[field].chunk(-1).data.to_delayed().ravel()
        images[mode] = task("to-depth", partial(section.image, mode), traces)
    return _labelled(section.space, "1", **images)


def _groups(job: Job, traces: xr.DataArray, size: int) -> list[Group]:
    """Cut the (source, receiver, lag) traces into groups of so many sources."""
    chunks = traces.chunk(source=size, receiver=-1, lag=-1).data.to_delayed().ravel()
    layout = task("layout", partial(_same, job))  # the model is sent once, and not with each group
    return [
        Group(sources, task("gathers", partial(_holding, sources), layout, chunk))
        for sources, chunk in zip(blocks(len(traces), size), chunks, strict=True)
    ]


def _large_groups(job: Job, traces: xr.DataArray) -> list[Group]:
    """As few as fit in memory, and two or more, for methods that repeat some work in each."""
    sources, receivers, lags = traces.shape
    return _groups(job, traces, fitting(job.sizes.block, receivers * lags, ceil_div(sources, 2)))


def _same(job: Job) -> Job:
    return job


def _holding(sources: slice, job: Job, traces: Real) -> Job:
    return job.holding(sources, traces)


def _total(parts: list[Graph]) -> Graph:
    """The sum of these tasks' values, through a tree."""
    while len(parts) > 1:
        batches = [parts[some] for some in blocks(len(parts), ADDED_AT_ONCE)]
        parts = [task("sum-images", partial(reduce, operator.add), batch) for batch in batches]
    return parts[0]


def _labelled(space: Space, units: str, **images: Graph) -> xr.Dataset:
    """A lazy dataset on the space's grid, from tasks that give (column, level) images."""
    dimensions = ("x", "z") if space.line else ("x", "y", "z")
    shape = *map(len, space.axes), space.z.size
    variables = {}
    for name, image in images.items():
        values = da.from_delayed(task("image", space.gridded, image), shape, np.float32)
        variables[name] = xr.Variable(dimensions, values, {"units": units})
    return xr.Dataset(variables, _coordinates(space.coordinates()))


def _coordinates(labels: list[Coordinate]) -> dict[str, xr.Variable]:
    return {name: xr.Variable(along, values, {"units": "m"}) for name, along, values in labels}
