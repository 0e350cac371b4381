"""Velocities picked from the gathers themselves, and the NMO stack in depth. Both are on a line."""

from functools import partial
from typing import Any

import numpy as np

from noiseflow.engine.graph import Graph, blocks, fan_out, task
from noiseflow.engine.sizes import Sizes
from noiseflow.formats.velocity import Velocity
from noiseflow.physics.array.geometry import line_spacing
from noiseflow.physics.basics import Real
from noiseflow.physics.imaging import moveout
from noiseflow.settings import refuse
from noiseflow.stages.images.shots import Drawn, Job, Shots
from noiseflow.store.result import Result

VERSION = 1
SPAN = 60  # receiver spacings of midpoints that share one velocity function, at least
BINS_PER_TASK = 32
DEPTHS = 200  # of the picked model
BEYOND = 1.25  # the model's bottom, over the depth of the deepest pick


def _sorted(shots: Shots, centres: Real, step: float, vp: float) -> moveout.Midpoints:
    """The traces whose midpoints lie in these bins, without the √(iω) of a line source."""
    grid, parts = shots.grid(1.25 * shots.lags[-1]).coarsest(), []
    shaping = (grid.taper * np.sqrt(grid.frequencies.mean() / (1j * grid.frequencies))).astype("c8")
    for some in blocks(len(shots.sources), 16):
        source, receiver = shots.source_places[some], shots.receiver_places[:, 0]
        bins = np.floor(((source + receiver) / 2 - centres[0]) / step + 0.499).astype(int)
        offsets = abs(receiver - source)
        wanted = (bins >= 0) & (bins < centres.size) & (offsets < vp * shots.lags[-1])
        if wanted.any():
            spectra = shots.spectra(some, shots.grid(grid.period), 1 / vp, np.inf)
            wanted &= spectra.any(0)
            parts.append((spectra[:, wanted] * shaping[:, None], offsets[wanted], bins[wanted]))
    nothing = np.zeros((grid.frequencies.size, 0), "c8"), np.zeros(0), np.zeros(0, int)
    spectra, offsets, bins = (np.concatenate(a, -1) for a in zip(nothing, *parts, strict=True))
    return moveout.Midpoints(spectra, grid, offsets, bins, centres.size, vp)


def _times(shots: Shots) -> Real:
    return np.arange(0, shots.lags[-1], 1 / (4 * shots.band.high))


def build_velocity(
    key: str, band: tuple[float, float], vp: float, sizes: Sizes, draft: Result, gathers: Result
) -> Graph:
    shots = Shots.of(key, gathers, band)
    if shots.line is None:
        raise refuse(key, "covers an area, and velocities are picked only on a line. Give a model.")
    places = shots.receiver_places[:, 0]
    step = line_spacing(places)
    centres = np.arange(places.min(), places.max() + step / 2, step)
    spans = np.array_split(centres, max(1, centres.size // SPAN))
    scan = partial(_scan, shots, step, vp)
    sums = [
        fan_out("semblance", scan, [s[b] for b in blocks(s.size, BINS_PER_TASK)]) for s in spans
    ]
    locations = np.array([span.mean() for span in spans])
    return task("pick-velocities", partial(_pick, key, shots, vp, locations, draft), sums)


def _scan(shots: Shots, step: float, vp: float, centres: Real) -> Real:
    return _sorted(shots, centres, step, vp).coherence(_times(shots))


def _pick(
    key: str, shots: Shots, vp: float, locations: Real, draft: Result, spans: list[list[Real]]
) -> dict[str, Any]:
    times, pulse = _times(shots), shots.pulse * 4 * shots.band.high
    panels = np.array([moveout.semblance(np.sum(sums, axis=0), pulse) for sums in spans])
    rms, layers = np.full((len(spans), times.size), np.nan), {}
    for number, (likeness, power) in enumerate(panels):
        picked, velocities = moveout.pick(likeness, power, times, vp, pulse)
        rms[number, times.searchsorted(picked)] = velocities
        if picked.size:
            speeds = moveout.dix(picked, velocities)
            layers[number] = (
                shots.datum + np.cumsum(speeds * np.diff(picked, prepend=0) / 2),
                speeds,
            )
    if not layers:
        raise refuse(
            key,
            "holds no reflection that is coherent enough for velocity analysis. Check site.vp and "
            "the gathers in the report, or give the image a velocity file.",
        )
    z = np.linspace(0, BEYOND * max(bottoms[-1] for bottoms, _ in layers.values()), DEPTHS)
    model = [speeds[bottoms[:-1].searchsorted(z)] for bottoms, speeds in layers.values()]
    draft.put("x", "x", locations[[*layers]], units="m")
    draft.put("z", "z", z, units="m")
    draft.put("vp", "x z", model, units="m/s")
    draft.put("analysis_x", "analysis_x", locations, units="m")
    draft.put("velocity", "velocity", vp * moveout.VELOCITIES, units="m/s")
    draft.put("time", "time", times, units="s")
    draft.put("semblance", "analysis_x velocity time", panels[:, 0].astype("f4"), units="1")
    draft.put("rms_velocity", "analysis_x time", rms, units="m/s")
    return {}


def picked_model(picks: Result) -> Velocity:
    x, z, vp = (picks.read(name) for name in ("x", "z", "vp"))
    return Velocity("the picked model", x, np.zeros(1), z, vp[:, None])


def by_stacking(job: Job) -> Graph:
    parts = fan_out("nmo", partial(_stack, job), blocks(job.space.axes[0].size, BINS_PER_TASK))
    return task("sum-images", _joined, parts)


def _stack(job: Job, columns: slice) -> Real:
    x, slowness, times = job.space.axes[0], job.space.slowness()[:, columns], _times(job.shots)
    vertical, rms = (a.T for a in moveout.in_time(slowness, np.diff(job.space.levels)[:, None]))
    midpoints = _sorted(job.shots, x[columns], x[1] - x[0], 1 / job.reach()[1])
    times = np.linspace(0, times[-1], 4 * times.size)  # fine enough to interpolate
    velocities = np.array([np.interp(times, *column) for column in zip(vertical, rms, strict=True)])
    sums, fold = midpoints.stack(times, velocities)
    stack = np.where(fold > 0, sums / fold.clip(1), np.nan)
    return np.array(
        [np.interp(t, times, s, right=np.nan) for t, s in zip(vertical, stack, strict=True)]
    )


def _joined(parts: list[Real]) -> Drawn:
    return Drawn(np.vstack(parts), {}, [])
