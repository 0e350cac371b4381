"""Marchenko imaging: one task for each level of focal points.

Each redatums the response to its level, and migrates it through the half wavelength next to it,
within which there is no room for a multiple.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

from noiseflow.engine.graph import Graph, blocks, fan_out, shared, task
from noiseflow.physics.array.geometry import distances, line_spacing, line_widths
from noiseflow.physics.basics import Index, Real, Spectra, spread
from noiseflow.physics.imaging import marchenko, redatuming
from noiseflow.physics.imaging.beams import Fan
from noiseflow.physics.imaging.split_step import Section, split_step
from noiseflow.physics.signal.spectra import Grid
from noiseflow.settings import refuse
from noiseflow.stages.images.shots import Drawn, Job

LARGEST_FIELD = 1.2e7  # spectral values in one level's field, which keeps a task under 2 GiB
REDATUM = {name: getattr(redatuming, name) for name in ("above", "neumann", "below", "joint")}
NO_SCALE = (
    "no scale of the gathers clearly cancels an internal multiple, so they were taken as they are. "
    "If they are not in 1/(m s), set scale."
)


def by_marchenko(job: Job) -> Graph:
    work = Marchenko(job)
    work.check()
    scale = task("find-scale", work.scale)
    parts = fan_out("marchenko", work.image, blocks(job.space.levels.size - 1, work.stride), scale)
    kept = fan_out("marchenko", work.keep, filter(None, [job.settings.focal_depth]), scale)
    return task("sum-images", work.conclude, parts, scale, after=kept)


@dataclass(frozen=True, eq=False)
class Marchenko:
    job: Job

    @cached_property
    def section(self) -> Section:
        return self.job.space.section()

    @property
    def positions(self) -> Real:
        return self.job.shots.receiver_places[:, 0]

    @cached_property
    def grid(self) -> Grid:
        _, top, latest = self.job.reach()
        vertical = (np.diff(self.section.z) @ self.section.slowness).max()
        longest = np.hypot(vertical, np.ptp(self.section.x) * top)
        return self.job.shots.grid(latest + 2 * longest).coarsest()

    @property
    def stride(self) -> int:
        band, dz = self.grid.band, self.job.space.z[1]
        return max(1, round(1 / (band.low + band.high) / self.section.slowness.mean() / dz))

    @cached_property
    def _shot_rows(self) -> Index:
        """The receiver at which each source lies, or -1."""
        apart = distances(self.job.shots.sources, self.job.shots.receivers)
        return np.where(apart.min(1) < line_spacing(self.positions) / 4, apart.argmin(1), -1)

    def check(self) -> None:
        job, count, depth = self.job, self.positions.size, self.job.settings.focal_depth
        if job.shots.free_surface:
            raise refuse(
                f"{job.key}.gathers",
                "names gathers that hold free-surface multiples, which Marchenko cannot remove. "
                'Name gathers of method = "mdd", or an active survey without them.',
            )
        if np.isin(np.arange(count), self._shot_rows).mean() < 0.8:
            raise refuse(
                f"{job.key}.gathers",
                "needs a source at nearly every receiver for Marchenko. Name such gathers.",
            )
        width = max(count, self.section.x.size)
        if (size := self.grid.frequencies.size * width**2) > LARGEST_FIELD:
            most = width * np.sqrt(LARGEST_FIELD / size)
            raise refuse(
                job.key,
                f"has {width} receivers or columns, and in this band Marchenko can hold "
                f"{most:.0f}. List a part of the line, or narrow panels.band.",
            )
        if depth and not self.section.z[1] <= depth <= self.section.z[-1]:
            raise refuse(
                f"{job.key}.focal_depth",
                f"is {depth:g} m. Give one from {self.section.z[1]:g} to {self.section.z[-1]:g} m.",
            )

    def _load(self) -> tuple[Spectra, Real]:
        """The weighted response, made reciprocal, and (position, column, level) traveltimes."""
        shots, count, (_, top, latest) = self.job.shots, self.positions.size, self.job.reach()
        response = np.zeros((self.grid.frequencies.size, count + 1, count), np.complex64)
        for some in blocks(len(shots.sources), 16):
            # A short mute, as a weakened first reflection would not cancel its multiples.
            spectra = shots.spectra(some, shots.grid(self.grid.period), top, latest, fade=1)
            response[:, self._shot_rows[some]] = spectra
        live, roots = response[:, :-1].any(0), np.sqrt(line_widths(self.positions))
        weights = (np.outer(roots, roots) / np.maximum(1.0 * live + live.T, 1)).astype(np.float32)
        response = (response[:, :-1] + response[:, :-1].swapaxes(1, 2)) * weights
        eikonal = self.job.space.eikonal()
        return response, np.array([eikonal.times(place) for place in shots.receiver_places])

    @property
    def _loaded(self) -> tuple[Spectra, Real]:
        return shared(self.job.draft.url, self._load)

    @property
    def _roots(self) -> Real:
        step = self.section.x[1] - self.section.x[0]
        return np.sqrt(step * line_widths(self.positions), dtype=np.float32)

    def _direct(self, level: int) -> tuple[Spectra, Real]:
        """The direct arrivals at a level's focal points, and their times."""
        beams = Fan(self.section, self.positions, self.grid.band).levels()
        down = next(islice(beams, level - 1, None)).propagator(self.grid.frequencies)
        direct = np.ascontiguousarray(down.swapaxes(1, 2)) * self._roots
        return direct, self._loaded[1][..., level].T

    def scale(self) -> float | None:
        if self.job.settings.scale:
            return self.job.settings.scale
        levels, middle = 1 + spread(self.section.z.size - 1, 8), self.section.x.size // 2
        direct, times = zip(*map(self._direct, levels), strict=True)
        points = np.stack([d[:, middle] for d in direct], 1), np.array(times)[:, middle]
        return marchenko.find_scale(self._loaded[0], *points, self.grid)

    def _redatumed(self, level: int, scale: float | None) -> tuple[marchenko.Focused, Spectra]:
        response = self._loaded[0] * (scale or 1.0)
        fields = marchenko.focus(response, *self._direct(level), self.grid)
        return fields, REDATUM[self.job.settings.redatum](fields, response, self.grid)

    def image(self, rows: slice, scale: float | None) -> Real:
        x, z, slowness, grid = *vars(self.section).values(), self.grid
        upward = self.job.settings.redatum in ("below", "joint")
        if upward:  # the window hides what lies within a pulse above the level
            gap = marchenko.half_pulse(grid) / slowness[rows.stop - 1].mean()
            level = min(int(z.searchsorted(z[rows.stop] + gap)), z.size - 1)
            part = slice(rows.start + 1, level + 1)
            section = Section(x, -z[part][::-1], slowness[part.start : level][::-1])
        else:
            level = rows.start
            section = Section(x, z[level : rows.stop + 1], slowness[rows])
        if level:
            places, response = x, self._redatumed(level, scale)[1] * np.float32(x[1] - x[0])
        else:
            roots = np.sqrt(line_widths(self.positions), dtype=np.float32)
            places, response = (
                self.positions,
                self._loaded[0] * np.outer(roots, roots * (scale or 1)),
            )
        response *= grid.taper[:, None, None]
        shots = ((response[:, some], places[some]) for some in blocks(places.size, 16))
        image = np.sum([split_step(s, grid.frequencies, at, places, section) for s, at in shots], 0)
        image = -image[:, ::-1] if upward else image[:, 1:]
        return image[:, : rows.stop - rows.start] * 2 / grid.period

    def keep(self, depth: float, scale: float | None) -> None:
        """Store the functions and the response at one level."""
        x, grid, draft = self.section.x, self.grid, self.job.draft
        fields, response = self._redatumed(self._level(depth), scale)
        lags, flat = np.argsort(grid.lags), (grid.taper / marchenko.wavelet(grid))[:, None, None]
        draft.put("lag", "lag", grid.lags[lags], units="s")
        draft.put("surface_x", "surface_x", self.positions, units="m")
        draft.put("source_x", "source_x", x, units="m")
        for name in ("f_down", "f_up", "g_down", "g_up"):
            traces = grid.to_lags(getattr(fields, name) * flat / self._roots)[..., lags]
            draft.put(name, "x surface_x lag", traces, units="1/(m s)")
        traces = grid.to_lags(response * grid.taper[:, None, None] / np.float32(x[1] - x[0]))
        draft.put("response", "x source_x lag", traces[..., lags], units="1/(m s)")

    def _level(self, depth: float) -> int:
        return int(abs(self.section.z - depth).argmin())

    def conclude(self, parts: list[Real], scale: float | None) -> Drawn:
        facts = {"scale": scale or 1.0, "redatum": self.job.settings.redatum}
        if depth := self.job.settings.focal_depth:
            facts["focal_depth"] = float(self.section.z[self._level(depth)])
        return Drawn(np.hstack(parts), facts, [NO_SCALE] * (scale is None))
