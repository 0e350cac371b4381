"""From the settings and the stored days to the results that should exist. Nothing is computed."""

import hashlib
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from math import inf
from pathlib import Path

import numpy as np

from noiseflow.clock import SECOND, Clock, day_name, iso
from noiseflow.errors import InputError
from noiseflow.formats.events import read_events
from noiseflow.formats.stations import Inventory
from noiseflow.physics.arrays import Index
from noiseflow.physics.geometry import fit_line
from noiseflow.settings import Gathers, Settings, refuse
from noiseflow.stages.convergence import Probe
from noiseflow.stages.gathers.ground import checked_ground
from noiseflow.stages.gathers.imported import build_imported
from noiseflow.stages.gathers.mdd import build_mdd
from noiseflow.stages.gathers.product import Product, resolve
from noiseflow.stages.gathers.recorded import build_recorded
from noiseflow.stages.images.directional import Directional
from noiseflow.stages.images.migrated import build_image
from noiseflow.stages.images.moveout import build_velocity
from noiseflow.stages.ingest.spans import union
from noiseflow.stages.make import Target
from noiseflow.stages.panels import Framing, Period
from noiseflow.stages.periods import Context, PeriodPlan
from noiseflow.stages.picks import SuppliedPicks
from noiseflow.stages.receivers import Receivers
from noiseflow.stages.records import Day
from noiseflow.stages.stack import Recipe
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
        inventory: Inventory,
        clock: Clock,
        days: dict[int, Day],
    ) -> None:
        self.folder, self.settings, self.clock, self.days = (folder, settings, clock, days)
        self.stations, self.receivers = (
            inventory.stations,
            Receivers(inventory, settings.input, days, clock),
        )
        if not self.receivers.components:
            source = settings.input.stations or "the recordings' headers"
            raise InputError(
                f"No recording can be used with {source}. {' '.join(self.receivers.notes)}"
            )
        self.products: dict[str, Product] = {}  # those among the goals that are made from stacks
        self._gathered, self._picked = cache(self._gather), cache(self._pick)

    @cached_property
    def framing(self) -> Framing:
        return Framing.of(self.settings, self.clock)

    @cached_property
    def events(self) -> Index:
        """The sample at or just before each listed event."""
        times = read_events(self.folder / name) if (name := self.settings.input.events) else []
        return np.unique(
            np.array([int(self.clock.position(time + 1000)) for time in times], np.int64)
        )

    @cached_property
    def periods(self) -> list[Period]:
        framing, periods = self.framing, []
        size = round(self.settings.stacks.period / 60) * self.clock.per_minute
        for number, day in self.days.items():
            later = self.days[number + 1].covered[:1] if number + 1 in self.days else []
            covered = union((first, stop) for first, stop in day.covered + later)
            for first in range(
                number * self.clock.per_day, (number + 1) * self.clock.per_day, size
            ):
                if (starts := framing.starts(covered, self.events, first, first + size)).size:
                    periods.append(Period(first // size, size, starts, framing))
        if not periods:
            length = f"{framing.length / self.clock.rate:g} s"
            if framing.at_events:
                problem = (
                    f"lists no event that {length} of records follow. Check that its times "
                    "are UTC, or shorten panels.length."
                )
                raise refuse("input.events", problem)
            raise refuse(
                "panels.length",
                f"is {length}, and the records hold no whole panel of that length. Shorten it, or "
                "add recordings.",
            )
        return periods

    def traces(self, component: str, day: int, overnight: bool = True) -> Traces:
        days = {n: self.days[n] for n in range(day, day + 1 + overnight) if n in self.days}
        return Traces(self.clock, self.receivers.wiring(component, day), days)

    @cached_property
    def period_plans(self) -> list[PeriodPlan]:
        on_line, plans = fit_line(self.stations.points) is not None, []
        path = self.folder / name if (name := self.settings.input.picks) else None
        supplied, gains = SuppliedPicks(path, self.stations, self.periods), self.receivers.gains
        survey = Context(self.folder, self.settings, self.stations, on_line, gains, supplied)
        for period in self.periods:
            overnight = bool(
                period.starts[-1] + self.framing.length > (period.day + 1) * self.clock.per_day
            )
            traces = partial(self.traces, day=period.day, overnight=overnight)
            plans.append(PeriodPlan(period, survey, traces))
        return plans

    @cached_property
    def goals(self) -> Goals:
        goals = Goals()
        if self.settings.illumination:
            goals.targets += filter(None, (plan.diagnosis for plan in self.period_plans))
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

    def _within(self, key: str, settings: Gathers) -> list[PeriodPlan]:
        """The periods of a product's date range."""
        length, (start, end) = round(self.settings.stacks.period) * SECOND, settings.span
        for name, time in (("start", start), ("end", end)):
            if time and time % length:
                raise refuse(
                    f"{key}.{name}",
                    f"falls inside a stacking period of {length // SECOND} s. Move it to "
                    f"{iso(time - time % length)}, or shorten stacks.period.",
                )
        plans = [
            p
            for p in self.period_plans
            if (start or -inf) <= p.period.number * length < (end or inf)
        ]
        if not plans:
            stored = f"{day_name(min(self.days))} to {day_name(max(self.days))}"
            raise refuse(
                key, f"has no data from its start to its end. The records run from {stored}."
            )
        return plans

    def _total(self, product: Product, recipe: Recipe, plans: list[PeriodPlan]) -> Target:
        stacks = [(plan.period, target) for plan in plans if (target := plan.stack(recipe))]
        if not stacks:
            raise refuse(
                product.key,
                f"has no whole panel of {' with '.join(recipe.sensors)}. Choose other components.",
            )
        keep = self.settings.stacks.keep_days
        closed = -inf if keep is None else (max(self.days) + 1 - keep) * self.clock.per_day
        return total_target(
            stacks, self.stations, Probe(recipe, product.grid, product.max_lag), closed
        )

    def _gather(self, name: str) -> Target:
        settings, slot = self.settings.gathers[name], f"gathers/{name}"
        if settings.file:
            path = self.folder / settings.file
            given = self.stations, settings.free_surface
            recipe = _digest(path, f"gathers.{name}.file"), given
            return Target(slot, recipe, partial(build_imported, path, *given))
        file = settings.reference
        digest = _digest(self.folder / file, f"gathers.{name}.reference") if file else None
        product = resolve(
            f"gathers.{name}", settings, self.settings, self.receivers, self.framing, digest
        )
        site = self.settings.site
        ground = checked_ground(product, site, self.folder) if settings.matrices else None
        plans = self._within(product.key, settings)
        totals = [self._total(product, recipe, plans) for recipe in product.recipes]
        self.products[name] = product
        if ground:
            return Target(slot, (product, ground), partial(build_mdd, product, ground), totals)
        return Target(slot, product, partial(build_recorded, product), totals)

    def _image(self, name: str) -> Target:
        assert self.settings.panels is not None
        settings, band, key = (
            self.settings.images[name],
            self.settings.panels.band,
            f"images.{name}",
        )
        model = self.folder / settings.velocity if settings.velocity else None
        recipe = settings, band, model and _digest(model, f"{key}.velocity")
        needs = [self._gathered(n) for n in (settings.gathers, settings.baseline) if n]
        if settings.gathers is None:
            assert model is not None
            return self._directional(name, model, recipe, needs)
        if model is None:
            needs.append(self._picked(settings.baseline or settings.gathers))
        return Target(
            f"images/{name}", recipe, partial(build_image, key, settings, model, band), needs
        )

    def _pick(self, name: str) -> Target:
        assert self.settings.panels is not None
        if (vp := self.settings.site.vp) is None:
            raise refuse(
                "site.vp",
                "is missing, and velocity analysis starts from it. Give the P velocity at the "
                "receivers in m/s, or give each image a velocity file.",
            )
        recipe = f"gathers.{name}", self.settings.panels.band, vp
        build = partial(build_velocity, *recipe)
        return Target(f"velocities/{name}", recipe, build, [self._gathered(name)])

    def _directional(self, name: str, model: Path, recipe: object, base: list[Target]) -> Target:
        settings, key = self.settings.images[name], f"images.{name}"
        image = Directional.resolve(
            key, settings, model, self.settings, self.receivers, self.framing, self.folder
        )
        recipe, periods = (recipe, image.product, image.ground), []
        for plan in self._within(key, image.product.settings):
            if needs := plan.inputs(image.product.recipes[0]):
                slot, build = (
                    f"partial-images/{name}.{plan.period.name}",
                    partial(image.build_period, plan.period),
                )
                periods.append(Target(slot, recipe, build, base + needs, plan.period.first))
        return Target(f"images/{name}", recipe, image.build_total, periods)


def _digest(path: Path, key: str) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise refuse(
            key, f"names {path}, which cannot be read: {error.strerror}. Correct the path."
        ) from None
