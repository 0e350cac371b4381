"""Gathers on a line sorted by midpoint, stacked after normal moveout, and stretched to depth."""

from functools import partial

import numpy as np

from noiseflow.engine.graph import Graph, blocks, fan_out, task
from noiseflow.physics.basics import Real
from noiseflow.physics.imaging import moveout
from noiseflow.stages.images.job import Drawn, Job, pieces
from noiseflow.stages.images.shots import Shots
from noiseflow.store.result import Result

VERSION = 1
BINS_PER_TASK = 32
SOURCES_AT_ONCE = 16


def by_midpoint(
    shots: Shots, sources: slice, *, centres: Real, step: float, vp: float
) -> moveout.Midpoints:
    """These sources' traces whose midpoints lie in the bins, less the √(iω) of a line source."""
    grid = shots.grid(1.25 * shots.lags[-1]).coarsest()
    shaping = grid.taper * np.sqrt(grid.frequencies.mean() / (1j * grid.frequencies))
    shaping = shaping.astype(np.complex64)[:, None]
    receiver_x = shots.receiver_places[:, 0]

    kept_spectra = [np.zeros((grid.frequencies.size, 0), np.complex64)]
    kept_offsets = [np.zeros(0)]
    kept_bins = [np.zeros(0, int)]
    for some in pieces(sources, SOURCES_AT_ONCE):
        source_x = shots.source_places[some]
        bins = np.floor(((source_x + receiver_x) / 2 - centres[0]) / step + 0.499).astype(int)
        offsets = abs(receiver_x - source_x)
        wanted = (bins >= 0) & (bins < centres.size) & (offsets < vp * shots.lags[-1])
        if wanted.any():
            spectra = shots.spectra(some, shots.grid(grid.period), slowness=1 / vp, latest=np.inf)
            wanted &= spectra.any(0)
            kept_spectra.append(spectra[:, wanted] * shaping)
            kept_offsets.append(offsets[wanted])
            kept_bins.append(bins[wanted])
    return moveout.Midpoints(
        spectra=np.hstack(kept_spectra),
        grid=grid,
        offsets=np.concatenate(kept_offsets),
        bins=np.concatenate(kept_bins),
        count=centres.size,
        vp=vp,
    )


def vertical_times(shots: Shots) -> Real:
    """Two-way times, with four samples to the period of the highest frequency."""
    return np.arange(0, shots.lags[-1], 1 / (4 * shots.band.high))


def by_stacking(job: Job, draft: Result) -> Graph:
    parts = fan_out("nmo", partial(_image, job), column_blocks(job))
    return task("sum-images", Drawn.side_by_side, parts)


def column_blocks(job: Job) -> list[slice]:
    return blocks(job.space.axes[0].size, BINS_PER_TASK)


def _image(job: Job, columns: slice) -> Real:
    return stack_in_depth(job, columns, stack_sums(job, job.shots.all_sources, columns))


def stack_sums(job: Job, sources: slice, columns: slice) -> Real:
    """(sum or fold, column, time) of these sources' corrected traces. Both add up over sources."""
    x = job.space.axes[0]
    vp = 1 / job.reach().top_slowness
    midpoints = by_midpoint(job.shots, sources, centres=x[columns], step=x[1] - x[0], vp=vp)
    times = _stack_times(job.shots)
    level_times, rms = _levels_in_time(job, columns)
    velocities = [np.interp(times, *column) for column in zip(level_times, rms, strict=True)]
    return np.array(midpoints.stack(times, np.array(velocities)))


def stack_in_depth(job: Job, columns: slice, totals: Real) -> Real:
    """The (column, level) image, from the `stack_sums` of all sources. It is NaN without fold."""
    sums, fold = totals
    stack = np.where(fold > 0, sums / fold.clip(1), np.nan)
    times = _stack_times(job.shots)
    level_times, _ = _levels_in_time(job, columns)
    traces = zip(level_times, stack, strict=True)
    return np.array([np.interp(wanted, times, trace, right=np.nan) for wanted, trace in traces])


def _stack_times(shots: Shots) -> Real:
    """Times that are fine enough for the stack to be interpolated linearly."""
    times = vertical_times(shots)
    return np.linspace(0, times[-1], 4 * times.size)


def _levels_in_time(job: Job, columns: slice) -> tuple[Real, Real]:
    """The (column, level) two-way times and rms velocities of the model."""
    thickness = np.diff(job.space.levels)[:, None]
    times, rms = moveout.in_time(job.space.slowness()[:, columns], thickness)
    return times.T, rms.T
