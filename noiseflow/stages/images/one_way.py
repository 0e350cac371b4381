"""Migration of gathers on a line by one-way propagators: split-step, or sums of Gaussian beams."""

from functools import partial

import numpy as np

from noiseflow.engine.graph import Graph, blocks, fan_out, fitting, task
from noiseflow.physics.basics import Real
from noiseflow.physics.imaging.beams import Fan
from noiseflow.physics.imaging.split_step import split_step
from noiseflow.stages.images.shots import Drawn, Job

SOURCES_PER_TASK = 8
SHARES = 4  # tasks that take the levels in turn


def by_split_step(job: Job) -> Graph:
    sources = blocks(len(job.shots.sources), SOURCES_PER_TASK)
    return task("sum-images", Drawn.summed, fan_out("migrate", partial(_stepped, job), sources))


def _stepped(job: Job, sources: slice) -> Real:
    (grid, *limits), shots = job.reach(), job.shots
    spectra = job.weighted(sources, grid, *limits)
    ends = shots.source_places[sources, 0], shots.receiver_places[:, 0]
    return (
        split_step(spectra, grid.frequencies, *ends, job.space.section())[:, 1:] * 2 / grid.period
    )


def by_beams(job: Job) -> Graph:
    shots, frequencies = job.shots, job.reach()[0].frequencies.size
    width = max(len(shots.sources), len(shots.receivers), job.space.axes[0].size)
    bands = blocks(frequencies, fitting(job.sizes.block, width**2))
    shares = -(-SHARES // len(bands))
    parts = [(band, slice(first, None, shares)) for band in bands for first in range(shares)]
    return task("sum-images", Drawn.summed, fan_out("migrate", partial(_beamed, job), parts))


def _beamed(job: Job, part: tuple[slice, slice]) -> Real:
    (band, levels), (grid, *limits), shots = part, job.reach(), job.shots
    some = blocks(len(shots.sources), SOURCES_PER_TASK)
    gathers = np.hstack([job.weighted(sources, grid, *limits)[band].conj() for sources in some])
    places = np.r_[shots.source_places[:, 0], shots.receiver_places[:, 0]]
    positions, rows = np.unique(places, return_inverse=True)
    sources, receivers = np.split(rows, [len(shots.sources)])
    image, fan = job.space.empty(), Fan(job.space.section(), positions, shots.band)
    for number, level in enumerate(fan.levels()):
        if number in range(image.shape[1])[levels]:
            down = level.propagator(grid.frequencies[band])
            image[:, number] = (down[:, sources] * (gathers @ down[:, receivers])).real.sum((0, 1))
    return image * 2 / grid.period
