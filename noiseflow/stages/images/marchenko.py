"""Marchenko imaging: one task for each level of focal points.

Each redatums the response to its level, and migrates it through the half wavelength next to it,
within which there is no room for a multiple.
"""

from collections.abc import Iterable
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
from noiseflow.stages.images.job import Drawn, Job
from noiseflow.store.result import Result

VERSION = 1
LARGEST_FIELD = 1.2e7  # spectral values in one level's field, which keeps a task under 2 GiB
SOURCES_AT_ONCE = 16
REDATUM = {
    "above": redatuming.above,
    "neumann": redatuming.neumann,
    "below": redatuming.below,
    "joint": redatuming.joint,
}
NO_SCALE = (
    "no scale of the gathers clearly cancels an internal multiple, so they were taken as they are. "
    "If they are not in 1/(m s), set scale."
)


@dataclass(frozen=True, eq=False)
class Surface:
    """What every level starts from."""

    response: Spectra  # (frequency, source, receiver), weighted and made reciprocal
    times: Real  # (position, column, level), of the direct arrivals


@dataclass(frozen=True, eq=False)
class Marchenko:
    """A ``scale`` is the factor on the gathers. None means that none was found, and counts as 1."""

    job: Job

    @cached_property
    def section(self) -> Section:
        return self.job.space.section()

    @property
    def positions(self) -> Real:
        return self.job.shots.receiver_places[:, 0]

    @cached_property
    def grid(self) -> Grid:
        """Its period holds the response, and the longest direct arrival before and after it."""
        reach = self.job.reach()
        vertical = (np.diff(self.section.z) @ self.section.slowness).max()
        longest = np.hypot(vertical, np.ptp(self.section.x) * reach.top_slowness)
        return self.job.shots.grid(reach.latest + 2 * longest).coarsest()

    @property
    def slabs(self) -> list[slice]:
        """The image's levels, in groups that are half a wavelength thick."""
        band = self.grid.band
        half_wavelength = 1 / (band.low + band.high) / self.section.slowness.mean()
        stride = max(1, round(half_wavelength / self.job.space.z[1]))
        return blocks(self.job.space.shape[1], stride)

    @property
    def source_groups(self) -> list[slice]:
        return blocks(len(self.job.shots.sources), SOURCES_AT_ONCE)

    @property
    def roots(self) -> Real:
        """The weights of a field between the focal points and the surface positions."""
        return np.sqrt(self.section.step * line_widths(self.positions), dtype=np.float32)

    @cached_property
    def _shot_rows(self) -> Index:
        """The receiver at which each source lies, or -1."""
        apart = distances(self.job.shots.sources, self.job.shots.receivers)
        return np.where(apart.min(1) < line_spacing(self.positions) / 4, apart.argmin(1), -1)

    def check(self) -> None:
        table = self.job.table
        count = self.positions.size
        if self.job.shots.free_surface:
            raise table.child("gathers").refuse(
                "names gathers that hold free-surface multiples, which Marchenko cannot remove. "
                'Name gathers of method = "mdd", or an active survey without them.'
            )
        if np.isin(np.arange(count), self._shot_rows).mean() < 0.8:
            raise table.child("gathers").refuse(
                "needs a source at nearly every receiver for Marchenko. Name such gathers."
            )
        width = max(count, self.section.x.size)
        if (size := self.grid.frequencies.size * width**2) > LARGEST_FIELD:
            most = width * np.sqrt(LARGEST_FIELD / size)
            band = "panels.band" if table.in_file else "band"
            raise table.refuse(
                f"has {width} receivers or columns, and in this band Marchenko can hold "
                f"{most:.0f}. List a part of the line, or narrow {band}."
            )
        depth = self.job.settings.focal_depth
        if depth and not self.section.z[1] <= depth <= self.section.z[-1]:
            raise table.child("focal_depth").refuse(
                f"is {depth:g} m. Give one from {self.section.z[1]:g} to {self.section.z[-1]:g} m."
            )

    def spectra(self, sources: slice) -> Spectra:
        """The mute is short, as a weakened first reflection would not cancel its multiples."""
        shots = self.job.shots
        reach = self.job.reach()
        grid = shots.grid(self.grid.period)
        return shots.spectra(
            sources, grid, slowness=reach.top_slowness, latest=reach.latest, fade=1
        )

    def surface(self, spectra: Iterable[Spectra]) -> Surface:
        """From the `spectra` of each of the `source_groups`."""
        count = self.positions.size
        # One more row takes the sources that lie at no receiver, and is dropped.
        response = np.zeros((self.grid.frequencies.size, count + 1, count), np.complex64)
        for sources, values in zip(self.source_groups, spectra, strict=True):
            response[:, self._shot_rows[sources]] = values
        response = response[:, :-1]

        live = response.any(0)
        fold = np.maximum(live.astype(float) + live.T, 1)  # a trace, its reciprocal, or both
        roots = np.sqrt(line_widths(self.positions))
        weights = (np.outer(roots, roots) / fold).astype(np.float32)
        eikonal = self.job.space.eikonal()
        times = np.array([eikonal.times(place) for place in self.job.shots.receiver_places])
        return Surface((response + response.swapaxes(1, 2)) * weights, times)

    def scale(self, surface: Surface) -> float | None:
        """The one that is set, or else the best for focal points under the middle of the line."""
        if self.job.settings.scale:
            return self.job.settings.scale
        levels = 1 + spread(self.section.z.size - 1, 8)
        middle = self.section.x.size // 2
        direct = np.stack([self._direct(level)[:, middle] for level in levels], 1)
        times = np.array([surface.times[:, middle, level] for level in levels])
        return marchenko.find_scale(surface.response, direct, times, self.grid)

    def redatumed(
        self, level: int, surface: Surface, scale: float | None
    ) -> tuple[marchenko.Focused, Spectra]:
        """The focusing and Green's functions of a level, and the reflection response there."""
        response = surface.response * (scale or 1.0)
        times = surface.times[..., level].T
        fields = marchenko.focus(response, self._direct(level), times, self.grid)
        return fields, REDATUM[self.job.settings.redatum](fields, response, self.grid)

    def image(self, slab: slice, surface: Surface, scale: float | None) -> Real:
        """The (column, level) image of one of the `slabs`."""
        x = self.section.x
        z = self.section.z
        slowness = self.section.slowness
        if self.job.settings.redatum in ("below", "joint"):
            # The window hides what lies within a pulse above the level, so that goes deeper.
            gap = marchenko.half_pulse(self.grid) / slowness[slab.stop - 1].mean()
            level = min(int(z.searchsorted(z[slab.stop] + gap)), z.size - 1)
            top = slab.start + 1
            upside_down = Section(x, -z[top : level + 1][::-1], slowness[top:level][::-1])
            image = -self._migrated(level, upside_down, surface, scale)[:, ::-1]
        else:
            section = Section(x, z[slab.start : slab.stop + 1], slowness[slab])
            image = self._migrated(slab.start, section, surface, scale)[:, 1:]
        return image[:, : slab.stop - slab.start] * 2 / self.grid.period

    def _migrated(
        self, level: int, section: Section, surface: Surface, scale: float | None
    ) -> Real:
        """The response at a level, migrated through a section that starts there."""
        if level:
            places = self.section.x
            _, response = self.redatumed(level, surface, scale)
            response = response * np.float32(self.section.step)
        else:
            places = self.positions
            roots = np.sqrt(line_widths(places), dtype=np.float32)
            response = surface.response * np.outer(roots, roots * (scale or 1))
        response *= self.grid.taper[:, None, None]
        images = [
            split_step(response[:, some], self.grid.frequencies, places[some], places, section)
            for some in blocks(places.size, SOURCES_AT_ONCE)
        ]
        return np.sum(images, 0)

    def _direct(self, level: int) -> Spectra:
        """The direct arrivals at a level, as (frequency, focal point, surface position)."""
        beams = Fan(self.section, self.positions, self.grid.band).levels()
        down = next(islice(beams, level - 1, None)).propagator(self.grid.frequencies)
        return np.ascontiguousarray(down.swapaxes(1, 2)) * self.roots


def by_marchenko(job: Job, draft: Result) -> Graph:
    work = Marchenko(job)
    work.check()
    stage = _Stage(work, draft)
    scale = task("find-scale", stage.scale)
    parts = fan_out("marchenko", stage.image, work.slabs, scale)
    kept = task("marchenko", stage.put_focal_level, scale) if job.settings.focal_depth else None
    return task("sum-images", stage.conclude, parts, scale, after=kept)


@dataclass(frozen=True, eq=False)
class _Stage:
    """The tasks of a stored image. Each worker reads the gathers once, for all its tasks."""

    work: Marchenko
    draft: Result

    @property
    def surface(self) -> Surface:
        work = self.work
        return shared(self.draft.url, lambda: work.surface(map(work.spectra, work.source_groups)))

    @property
    def focal_level(self) -> int:
        depth = self.work.job.settings.focal_depth
        assert depth is not None
        return int(abs(self.work.section.z - depth).argmin())

    def scale(self) -> float | None:
        return self.work.job.settings.scale or self.work.scale(self.surface)

    def image(self, slab: slice, scale: float | None) -> Real:
        return self.work.image(slab, self.surface, scale)

    def put_focal_level(self, scale: float | None) -> None:
        """Store the functions and the response at ``focal_depth``, without their weights."""
        work = self.work
        grid = work.grid
        fields, response = work.redatumed(self.focal_level, self.surface, scale)
        order = np.argsort(grid.lags)
        self.draft.put("lag", "lag", grid.lags[order], units="s")
        self.draft.put("surface_x", "surface_x", work.positions, units="m")
        self.draft.put("source_x", "source_x", work.section.x, units="m")
        flat = (grid.taper / marchenko.wavelet(grid))[:, None, None]
        for name in ("f_down", "f_up", "g_down", "g_up"):
            traces = grid.to_lags(getattr(fields, name) * flat / work.roots)
            self.draft.put(name, "x surface_x lag", traces[..., order], units="1/(m s)")
        traces = grid.to_lags(response * grid.taper[:, None, None] / np.float32(work.section.step))
        self.draft.put("response", "x source_x lag", traces[..., order], units="1/(m s)")

    def conclude(self, parts: list[Real], scale: float | None) -> Drawn:
        settings = self.work.job.settings
        attributes: dict[str, float | str] = {"scale": scale or 1.0, "redatum": settings.redatum}
        if settings.focal_depth:
            attributes["focal_depth"] = float(self.work.section.z[self.focal_level])
        return Drawn(np.hstack(parts), attributes, notes=(NO_SCALE,) if scale is None else ())
