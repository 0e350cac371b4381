"""Kirchhoff migration: a table for each position (positions), then the image (tiles of columns)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from noiseflow.engine.graph import Graph, blocks, fan_out, fitting, rounded_up, task
from noiseflow.physics.array.geometry import distances
from noiseflow.physics.basics import Index, Real, spread
from noiseflow.physics.imaging import kirchhoff
from noiseflow.stages.images.shots import Drawn, Job

OFFSET_CLASSES = 10
LOCATIONS = {1: 5, 2: 2}  # of offset gathers along each axis, by dimension


def by_kirchhoff(job: Job) -> Graph:
    work, (columns, levels) = Kirchhoff(job), job.space.empty().shape
    count, budget = len(work.positions), job.sizes.block
    tile = fitting(2 * budget, count * levels, -(-columns // 2))
    group = fitting(budget, columns * levels, -(-count // 4))
    shape = {"position": count, "kind": 2, "column": columns, "level": levels}
    chunks, shards = ((group, 2, width, levels) for width in (tile, rounded_up(columns, tile)))
    job.draft.scratch.create("tables", shape, np.float32, chunks=chunks, shards=shards)
    tabled = fan_out("traveltimes", work.tabulate, blocks(count, group))
    parts = fan_out("migrate", work.migrate, blocks(columns, tile), after=tabled)
    return task("sum-images", work.conclude, parts)


@dataclass(frozen=True, eq=False)
class Kirchhoff:
    job: Job

    @cached_property
    def _ends(self) -> tuple[Real, Index]:
        places = np.vstack([self.job.shots.source_places, self.job.shots.receiver_places])
        positions, rows = np.unique(places, axis=0, return_inverse=True)
        return positions, rows.ravel()

    @property
    def positions(self) -> Real:
        """A source at a receiver shares its table."""
        return self._ends[0]

    @property
    def locations(self) -> Index:
        """The columns that get an offset gather."""
        shape = [axis.size for axis in self.job.space.axes]
        chosen = np.ix_(*(spread(size, LOCATIONS[len(shape)]) for size in shape))
        return np.ravel_multi_index(chosen, shape).ravel()

    @property
    def offset_step(self) -> float:
        """The classes reach twice the image's depth, or across the array if that is less."""
        across = np.hypot(*np.ptp(self.job.shots.receivers, axis=0))
        return float(min(across, 2 * np.ptp(self.job.space.levels)) / OFFSET_CLASSES)

    def tabulate(self, some: slice) -> None:
        eikonal, tables = self.job.space.eikonal(), []
        depths = eikonal.levels[1:] - eikonal.levels[0]
        for position in self.positions[some]:
            times, offsets = (
                eikonal.times(position)[:, 1:],
                distances(eikonal.columns, position[None]),
            )
            tables.append(
                [times, kirchhoff.amplitudes(times, offsets[:, 0], depths, position.size)]
            )
        self.job.draft.scratch.write("tables", some, np.array(tables))

    def migrate(self, tile: slice) -> tuple[Real, Real]:
        """The tile's (column, level) image, and its (class, location, level) offset gathers."""
        job, shots, (grid, *limits) = self.job, self.job.shots, self.job.reach()
        tables = job.draft.scratch.read("tables", (slice(None), slice(None), tile))
        sources, receivers = np.split(self._ends[1], [len(shots.sources)])
        inside = self.locations[(tile.start <= self.locations) & (self.locations < tile.stop)]
        image = np.zeros((1, *tables.shape[2:]), np.float32)
        sorted_image = np.zeros((OFFSET_CLASSES + 1, inside.size, tables.shape[3]), np.float32)
        targets = [(image, tables, 0), (sorted_image, tables[:, :, inside - tile.start], 1)]
        targets = [(target, t.reshape(len(t), 2, -1), n) for target, t, n in targets if target.size]
        for some in blocks(sources.size, fitting(job.sizes.block // 4, receivers.size * grid.size)):
            gathers = job.weighted(some, grid, *limits)
            offsets = distances(shots.sources[some], shots.receivers) / self.offset_step
            classes = offsets.astype(int).clip(max=OFFSET_CLASSES)
            for target, table, by_offset in targets:
                ends = table, sources[some], receivers
                flat = target.reshape(len(target), -1)
                kirchhoff.migrate(
                    gathers, grid, len(job.space.axes), *ends, classes * by_offset, flat
                )
        return image[0], sorted_image[:-1]

    def conclude(self, parts: list[tuple[Real, Real]]) -> Drawn:
        space, draft = self.job.space, self.job.draft
        images, gathers = zip(*parts, strict=True)
        names = [f"location_{axis}" for axis in "xy"[: len(space.axes)]]
        for name, values in zip(names, space.columns[self.locations].T, strict=True):
            draft.put(name, "location", values, units="m")
        draft.put(
            "offset", "offset", self.offset_step * (np.arange(OFFSET_CLASSES) + 0.5), units="m"
        )
        draft.put(
            "offset_gathers",
            "location offset z",
            space.padded(np.hstack(gathers).swapaxes(0, 1)),
            units=self.job.shots.facts["units"],
            coordinates=" ".join(names),
        )
        return Drawn(np.vstack(images), {}, [])
