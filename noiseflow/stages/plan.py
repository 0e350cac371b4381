"""From the settings and the stored days to the periods and their stacks. Nothing is computed."""

from collections.abc import Sequence
from functools import cached_property, partial
from math import inf
from pathlib import Path

import numpy as np

from noiseflow.clock import SECOND, Clock, day_name, iso
from noiseflow.errors import InputError
from noiseflow.formats.events import read_events
from noiseflow.formats.stated import Stated
from noiseflow.formats.stations import Inventory
from noiseflow.physics.arrays import Index
from noiseflow.physics.geometry import fit_line
from noiseflow.settings import Gathers, Settings, refuse
from noiseflow.stages.convergence import Probe
from noiseflow.stages.gathers.product import Product
from noiseflow.stages.ingest.spans import union
from noiseflow.stages.make import Target
from noiseflow.stages.panels import Framing, Period
from noiseflow.stages.periods import Context, PeriodPlan
from noiseflow.stages.receivers import Receivers
from noiseflow.stages.records import Day
from noiseflow.stages.stack import Recipe
from noiseflow.stages.supplied_picks import SuppliedPicks
from noiseflow.stages.totals import total_target
from noiseflow.stages.traces import Traces


class Plan:
    def __init__(
        self,
        folder: Path,
        settings: Settings,
        inventory: Inventory,
        clock: Clock,
        days: dict[int, Day],
        stated: Sequence[Stated] = (),
    ) -> None:
        self.folder = folder
        self.settings = settings
        self.clock = clock
        self.days = days
        self.stated = stated
        band = settings.panels.band if settings.panels else None
        self.receivers = Receivers(inventory, settings.input, days, clock, band, stated)
        self.stations = self.receivers.stations
        if not self.receivers.components:
            source = settings.input.stations or "the recordings' headers"
            raise InputError(
                f"No recording can be used with {source}. {' '.join(self.receivers.notes)}"
            )

    @property
    def max_lag(self) -> float:
        assert self.settings.panels is not None
        return self.settings.panels.max_lag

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

    def within(self, key: str, settings: Gathers) -> list[PeriodPlan]:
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

    def total(self, product: Product, recipe: Recipe, plans: list[PeriodPlan]) -> Target:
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
