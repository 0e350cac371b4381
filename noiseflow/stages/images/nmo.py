"""Gathers sorted by midpoint, stacked after normal moveout, and stretched to depth."""

from functools import partial

import numpy as np

from noiseflow.engine.graph import Graph, blocks, fan_out, task
from noiseflow.physics.array.geometry import distances
from noiseflow.physics.basics import Index, Real
from noiseflow.physics.imaging import moveout
from noiseflow.stages.images.job import Drawn, Job, pieces
from noiseflow.stages.images.shots import Shots
from noiseflow.store.result import Result

VERSION = 1
BINS_PER_TASK = 32
SOURCES_AT_ONCE = 16


def by_midpoint(
    shots: Shots, sources: slice, *, axes: tuple[Real, ...], columns: Index, vp: float
) -> moveout.Midpoints:
    """These sources' traces whose midpoints lie in some columns of an even grid.

    They lose the factor of frequency that a source has on a line or over an area, √(iω) or iω.
    """
    grid = shots.grid(1.25 * shots.lags[-1]).coarsest()
    shaping = grid.taper * (grid.frequencies.mean() / (1j * grid.frequencies)) ** (len(axes) / 2)
    shaping = shaping.astype(np.complex64)[:, None]
    shape = [axis.size for axis in axes]
    first, second = np.array([axis[:2] for axis in axes]).T
    bin_of_column = np.full(np.prod(shape), -1)
    bin_of_column[columns] = np.arange(columns.size)

    kept_spectra = [np.zeros((grid.frequencies.size, 0), np.complex64)]
    kept_offsets = [np.zeros(0)]
    kept_bins = [np.zeros(0, int)]
    for some in pieces(sources, SOURCES_AT_ONCE):
        middles = (shots.source_places[some, None] + shots.receiver_places) / 2
        cells = np.floor((middles - first) / (second - first) + 0.499).astype(int)
        bins = bin_of_column[np.ravel_multi_index(tuple(cells.T), shape, mode="clip").T]
        offsets = distances(shots.source_places[some], shots.receiver_places)
        inside = ((cells >= 0) & (cells < shape)).all(-1)
        wanted = inside & (bins >= 0) & (offsets < vp * shots.lags[-1])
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
        count=columns.size,
        vp=vp,
    )


def vertical_times(shots: Shots) -> Real:
    """Two-way times, with four samples to the period of the highest frequency."""
    return np.arange(0, shots.lags[-1], 1 / (4 * shots.band.high))


def by_stacking(job: Job, draft: Result) -> Graph:
    parts = fan_out("nmo", partial(_image, job), column_blocks(job))
    return task("sum-images", Drawn.side_by_side, parts)


def column_blocks(job: Job) -> list[slice]:
    return blocks(job.space.shape[0], BINS_PER_TASK)


def _image(job: Job, columns: slice) -> Real:
    return stack_in_depth(job, columns, stack_sums(job, job.shots.all_sources, columns))


def stack_sums(job: Job, sources: slice, columns: slice) -> Real:
    """(sum or fold, column, time) of these sources' corrected traces. Both add up over sources."""
    bins = np.arange(columns.start, columns.stop)
    vp = 1 / job.reach().top_slowness
    midpoints = by_midpoint(job.shots, sources, axes=job.space.axes, columns=bins, vp=vp)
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
