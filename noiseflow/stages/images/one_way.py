"""Migration of gathers by one-way propagators: split-step, or on a line sums of Gaussian beams."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from noiseflow.engine.graph import Graph, blocks, fan_out, fitting, task
from noiseflow.physics.basics import Real, ceil_div
from noiseflow.physics.imaging.beams import Fan
from noiseflow.physics.imaging.split_step import split_step
from noiseflow.stages.images.job import Drawn, Job, pieces
from noiseflow.store.result import Result

SPLIT_STEP_VERSION = 1
BEAMS_VERSION = 1
SOURCES_PER_TASK = 8
FEWEST_SHARES = 4  # of a migration by beams, so that a small one keeps several workers busy


def by_split_step(job: Job, draft: Result) -> Graph:
    groups = blocks(len(job.shots.sources), SOURCES_PER_TASK)
    images = fan_out("migrate", partial(split_step_image, job), groups)
    return task("sum-images", Drawn.summed, images)


def split_step_image(job: Job, sources: slice) -> Real:
    """What these sources add to the (column, level) image."""
    reach = job.reach()
    image = split_step(
        job.weighted(sources, reach, to_datum=False),
        reach.grid.frequencies,
        job.shots.source_places[sources],
        job.shots.receiver_places,
        job.space.medium(),
        heights=(job.shots.source_footing.heights[sources], job.shots.receiver_footing.heights),
    )
    return image[:, 1:] * 2 / reach.grid.period


@dataclass(frozen=True)
class BeamShare:
    """The frequencies and the levels that one task images."""

    frequencies: slice
    levels: slice


def by_beams(job: Job, draft: Result) -> Graph:
    """All sources share the beams, so the work is divided by frequency and by level."""
    images = fan_out("migrate", partial(beam_image, job, job.shots.all_sources), beam_shares(job))
    return task("sum-images", Drawn.summed, images)


def beam_shares(job: Job) -> list[BeamShare]:
    """Bands that fit in memory. Where those are few, tasks also take the levels in turn."""
    width = max(len(job.shots.sources), len(job.shots.receivers), job.space.axes[0].size)
    bands = blocks(job.reach().grid.frequencies.size, fitting(job.sizes.block, width**2))
    turns = ceil_div(FEWEST_SHARES, len(bands))
    return [BeamShare(band, slice(first, None, turns)) for band in bands for first in range(turns)]


def beam_image(job: Job, sources: slice, share: BeamShare) -> Real:
    """What these sources add to the (column, level) image, at the share's frequencies."""
    shots = job.shots
    reach = job.reach()
    frequencies = reach.grid.frequencies[share.frequencies]
    groups = pieces(sources, SOURCES_PER_TASK)
    gathers = np.hstack(
        [job.weighted(some, reach, to_datum=True)[share.frequencies].conj() for some in groups]
    )

    # A source at a receiver shares its beams.
    places = np.r_[shots.source_places[sources, 0], shots.receiver_places[:, 0]]
    positions, rows = np.unique(places, return_inverse=True)
    source_rows, receiver_rows = np.split(rows, [sources.stop - sources.start])
    fan = Fan(job.space.section(), positions, shots.band)

    image = np.zeros(job.space.shape, np.float32)
    wanted = range(image.shape[1])[share.levels]
    for number, level in enumerate(fan.levels()):
        if number in wanted:
            down = level.propagator(frequencies)
            returned = gathers @ down[:, receiver_rows]
            image[:, number] = (down[:, source_rows] * returned).real.sum((0, 1))
    return image * 2 / reach.grid.period
