"""The results that each stacking period can give, from its spectra to its stacks."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from noiseflow.formats.stations import Stations
from noiseflow.settings import Settings
from noiseflow.stages.arrivals import coda_target
from noiseflow.stages.conditioning import filtered_target, normalised_target
from noiseflow.stages.illumination import illumination_target
from noiseflow.stages.make import Target
from noiseflow.stages.panels import Period
from noiseflow.stages.screening import screening_target
from noiseflow.stages.spectra import spectra_target
from noiseflow.stages.stack import Recipe
from noiseflow.stages.stacking import stack_target
from noiseflow.stages.traces import Traces


@dataclass(frozen=True)
class Component:
    """The stations that have a component in the period, its spectra and their screening."""

    stations: Stations
    spectra: Target
    screening: Target


class PeriodPlan:
    """Products that need the same result get the same target."""

    def __init__(
        self,
        period: Period,
        settings: Settings,
        stations: Stations,
        on_line: bool,
        traces: Callable[[str], Traces],
    ) -> None:
        self.period, self.settings, self.stations, self.on_line = (
            period,
            settings,
            stations,
            on_line,
        )
        self.traces = traces
        self._components: dict[str, Component | None] = {}
        self._stacks: dict[Recipe, Target | None] = {}

    def component(self, name: str) -> Component | None:
        if name not in self._components:
            self._components[name] = self._component(name)
        return self._components[name]

    def components(self) -> list[Component]:
        """Those that something has asked for."""
        return [*filter(None, self._components.values())]

    def _component(self, name: str) -> Component | None:
        traces, period, conditioning = self.traces(name), self.period, self.settings.conditioning
        if not traces.stations:
            return None
        stations, spectra = (
            self.stations.select(traces.stations),
            spectra_target(name, period, traces),
        )
        screening = screening_target(name, period, conditioning.outlier, spectra)
        if conditioning.min_velocity or conditioning.max_velocity:
            spectra = filtered_target(period, conditioning, stations, [spectra, screening])
        return Component(stations, spectra, screening)

    @cached_property
    def diagnosis(self) -> Target | None:
        data = next(filter(None, map(self.component, "zhnea")), None)
        if data is None or self.settings.illumination is None:
            return None
        needs = [data.spectra, data.screening]
        return illumination_target(
            self.period, self.settings.illumination, data.stations, self.on_line, needs
        )

    def stack(self, recipe: Recipe) -> Target | None:
        if recipe not in self._stacks:
            self._stacks[recipe] = self._stack(recipe)
        return self._stacks[recipe]

    def _stack(self, recipe: Recipe) -> Target | None:
        assert self.settings.panels is not None
        parts, needs = [*filter(None, map(self.component, recipe.components.lower()))], []
        if len(parts) < len(recipe.components):
            return None
        for name, part in zip(recipe.components, parts, strict=True):
            spectra, guide = part.spectra, parts[-1]
            if name.isupper():
                spectra = coda_target(
                    self.period,
                    part.stations,
                    guide.stations,
                    [spectra, guide.spectra, guide.screening],
                )
            if recipe.normalise or recipe.whiten:
                spectra = normalised_target(self.period, recipe.normalise, recipe.whiten, spectra)
            needs += [spectra, part.screening]
        needs += filter(None, [self.diagnosis] if recipe.diagnosed else [])
        return stack_target(
            recipe, self.period, parts[0].stations, self.settings.panels.max_lag, needs
        )
