"""From the settings and the stored days to the results that should exist. Nothing is computed."""

import hashlib
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from pathlib import Path

from noiseflow.clock import Clock
from noiseflow.errors import InputError
from noiseflow.formats.stations import Stations
from noiseflow.physics.geometry import fit_line
from noiseflow.settings import Settings, refuse
from noiseflow.stages.gathers.imported import build_imported
from noiseflow.stages.gathers.line import checked_site
from noiseflow.stages.gathers.one_way import build_one_way
from noiseflow.stages.gathers.product import resolve
from noiseflow.stages.gathers.recorded import build_recorded
from noiseflow.stages.illumination import illumination_target
from noiseflow.stages.images import build_image
from noiseflow.stages.ingest.spans import union
from noiseflow.stages.make import Target
from noiseflow.stages.panels import Framing, Period, spectra_target
from noiseflow.stages.receivers import Receivers, match_receivers
from noiseflow.stages.records import Day
from noiseflow.stages.screening import screening_target
from noiseflow.stages.sizes import Sizes
from noiseflow.stages.stack import Recipe
from noiseflow.stages.stacking import stack_target
from noiseflow.stages.totals import total_target
from noiseflow.stages.traces import Traces


@dataclass
class Goals:
    """The targets that the user asked for, and why any product cannot be had."""

    targets: list[Target] = field(default_factory=list)
    refused: dict[str, str] = field(default_factory=dict)


class Plan:
    def __init__(
        self,
        folder: Path,
        settings: Settings,
        stations: Stations,
        clock: Clock,
        days: dict[int, Day],
        sizes: Sizes,
    ) -> None:
        self.folder, self.settings, self.clock, self.days, self.sizes = (
            folder,
            settings,
            clock,
            days,
            sizes,
        )
        channels = {channel for day in days.values() for channel in day.channels}
        self.receivers: Receivers = match_receivers(stations, channels)
        self.stations = stations
        if not self.receivers.components:
            raise InputError(
                f"No recording matches a station of {settings.input.stations}. "
                f"{' '.join(self.receivers.notes)}"
            )
        # Products that need the same result get the same target.
        self._wiring = cache(
            lambda component, number: self.receivers.wiring(component, days[number])
        )
        self._screened = cache(self._screen)
        self._diagnosed = cache(self._diagnose)
        self._stacked = cache(self._stack)
        self._gathered = cache(self._gather)

    @cached_property
    def framing(self) -> Framing:
        if self.settings.panels is None:
            raise refuse("[panels]", "is missing. Add it, with length, band and max_lag.")
        return Framing.of(self.settings.panels, self.clock)

    @cached_property
    def periods(self) -> list[Period]:
        framing, size, periods = self.framing, self.clock.per_day, []
        for number, day in self.days.items():
            later = self.days[number + 1].covered[:1] if number + 1 in self.days else []
            covered = union((first, stop) for first, stop in day.covered + later)
            for first in range(
                number * self.clock.per_day, (number + 1) * self.clock.per_day, size
            ):
                if (starts := framing.starts(covered, first, first + size)).size:
                    periods.append(Period(first // size, first, starts, framing))
        if not periods:
            raise refuse(
                "panels.length",
                f"is {framing.length / self.clock.rate:g} s, and the records hold no whole panel "
                "of that length. Shorten it, or add recordings.",
            )
        return periods

    def traces(self, component: str, days: list[int] | range) -> Traces:
        wired = {n: (self.days[n], self._wiring(component, n)) for n in days if n in self.days}
        names = sorted({name for _, wiring in wired.values() for name in wiring})
        return Traces(self.clock, tuple(names), wired)

    @cached_property
    def goals(self) -> Goals:
        goals = Goals()
        if self.settings.illumination:
            goals.targets += filter(None, map(self._diagnosed, self.periods))
        products = [
            (f"gathers/{name}", partial(self._gathered, name)) for name in self.settings.gathers
        ]
        products += [
            (f"images/{name}", partial(self._image, name)) for name in self.settings.images
        ]
        for slot, target in products:
            try:
                goals.targets.append(target())
            except InputError as error:
                goals.refused[slot] = str(error)
        return goals

    def _screen(self, component: str, period: Period) -> tuple[Stations, list[Target]] | None:
        """The stations that have this component in the period, its spectra and their screening."""
        day, last = (
            period.first // self.clock.per_day,
            int(period.starts[-1]) + self.framing.length - 1,
        )
        if not (names := tuple(self._wiring(component, day))):
            return None
        days = self.traces(component, range(day, last // self.clock.per_day + 1)).days
        days = {
            n: (d, {s: wiring[s] for s in names if s in wiring}) for n, (d, wiring) in days.items()
        }
        spectra = spectra_target(component, period, Traces(self.clock, names, days), self.sizes)
        return self.stations.select(names), [spectra, screening_target(component, period, spectra)]

    def _diagnose(self, period: Period) -> Target | None:
        assert self.settings.illumination is not None
        for component in "zhne":
            if screened := self._screened(component, period):
                stations, needs = screened
                return illumination_target(
                    period, self.settings.illumination, stations, self._on_line, needs
                )
        return None

    @cached_property
    def _on_line(self) -> bool:
        return fit_line(self.stations.points) is not None

    def _stack(self, recipe: Recipe, period: Period) -> Target | None:
        assert self.settings.panels is not None
        parts = [part for c in recipe.components if (part := self._screened(c, period))]
        if len(parts) < len(recipe.components):
            return None
        needs = [target for _, targets in parts for target in targets]
        needs += filter(None, [self._diagnosed(period)] if recipe.diagnosed else [])
        return stack_target(
            recipe, period, parts[0][0], self.settings.panels.max_lag, needs, self.sizes
        )

    def _gather(self, name: str) -> Target:
        settings, slot = self.settings.gathers[name], f"gathers/{name}"
        if settings.file:
            path = self.folder / settings.file
            recipe = _digest(path, f"gathers.{name}.file"), self.stations
            return Target(slot, recipe, partial(build_imported, path, self.stations))
        assert self.settings.panels is not None
        grid = self.framing.stack_grid(self.settings.panels.max_lag)
        product = resolve(name, self.settings, self.receivers, grid)
        site = checked_site(product, self.settings) if settings.one_way else None
        totals = []
        for stack in product.recipes:
            stacks = [
                (period, target)
                for period in self.periods
                if (target := self._stacked(stack, period))
            ]
            if not stacks:
                raise refuse(
                    product.key,
                    f"has no whole panel of {' with '.join(stack.components)}. Choose other "
                    "components.",
                )
            totals.append(total_target(stack, stacks, self.stations, grid, self.sizes))
        if site:
            return Target(
                slot, (product, site), partial(build_one_way, product, site, self.sizes), totals
            )
        return Target(slot, product, partial(build_recorded, product, self.sizes), totals)

    def _image(self, name: str) -> Target:
        assert self.settings.panels is not None
        settings, band = self.settings.images[name], self.settings.panels.band
        model = self.folder / settings.velocity
        recipe = settings, band, _digest(model, f"images.{name}.velocity")
        build = partial(build_image, name, settings, model, band)
        return Target(f"images/{name}", recipe, build, [self._gathered(settings.gathers)])


def _digest(path: Path, key: str) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise refuse(
            key, f"names {path}, which cannot be read: {error.strerror}. Correct the path."
        ) from None
