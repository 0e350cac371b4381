"""The results that each stacking period can give, from its spectra to its stacks."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from noiseflow.formats.stations import Stations
from noiseflow.settings import Settings
from noiseflow.stages.conditioning import filtered_target, normalised_target
from noiseflow.stages.direct import direct_target, reference_target
from noiseflow.stages.illumination import illumination_target
from noiseflow.stages.make import Target
from noiseflow.stages.panels import Period
from noiseflow.stages.picks import picks_target
from noiseflow.stages.screening import screening_target
from noiseflow.stages.spectra import spectra_target
from noiseflow.stages.stack import Recipe
from noiseflow.stages.stacking import stack_target
from noiseflow.stages.supplied_picks import Supplied
from noiseflow.stages.traces import Traces


@dataclass(frozen=True)
class Component:
    """The stations that have a component in the period, its spectra and their screening."""

    stations: Stations
    spectra: Target
    screening: Target


@dataclass(frozen=True, eq=False)
class Context:
    """What all periods of a survey share."""

    folder: Path
    settings: Settings
    stations: Stations
    on_line: bool
    gains: dict[str, float]
    supplied: Callable[[Period], Supplied]


class PeriodPlan:
    """Products that need the same result get the same target."""

    def __init__(self, period: Period, survey: Context, traces: Callable[[str], Traces]) -> None:
        self.period, self.survey, self.traces = period, survey, traces
        self.settings, self.stations = survey.settings, survey.stations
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

    def _guides(self, horizontals: bool) -> dict[str, Component]:
        """The component that stands for all, and beside a vertical perhaps the horizontals."""
        first = next((name for name in "zhnea" if self.component(name)), "")
        names = first + "ne" * (horizontals and first == "z")
        return {name: part for name in names if (part := self.component(name))}

    @cached_property
    def diagnosis(self) -> Target | None:
        settings = self.settings.illumination
        if settings is None or not (guides := self._guides(bool(settings.max_ellipticity))):
            return None
        stations, needs = _together(guides)
        return illumination_target(self.period, settings, stations, self.survey.on_line, needs)

    @cached_property
    def picks(self) -> Target:
        assert self.settings.panels is not None
        guides = self._guides(horizontals=True)
        stations, needs = _together(guides)
        gains = [self.survey.gains.get(name) for name in guides]
        ratios = [gain / gains[0] if gain and gains[0] else 1.0 for gain in gains]
        supplied = [pick for pick in self.survey.supplied(self.period) if pick[1] in stations.names]
        max_lag = self.settings.panels.max_lag
        return picks_target(self.period, stations, ratios, supplied, max_lag, needs)

    def _direct(self, recipe: Recipe, name: str, part: Component) -> Target:
        if recipe.reference:
            (file, digest), gain = recipe.reference, self.survey.gains.get(name, 1.0)
            path = self.survey.folder / file
            return reference_target(self.period, name, gain, path, digest, part.spectra)
        assert recipe.phases is not None
        picked, needs = _together(self._guides(False))[0], [part.spectra, self.picks]
        return direct_target(self.period, part.stations, picked, recipe.phases, needs)

    def stack(self, recipe: Recipe) -> Target | None:
        if recipe not in self._stacks:
            self._stacks[recipe] = self._stack(recipe)
        return self._stacks[recipe]

    def _stack(self, recipe: Recipe) -> Target | None:
        assert self.settings.panels is not None
        if not (needs := self.inputs(recipe)):
            return None
        first, max_lag = self.component(recipe.components[0]), self.settings.panels.max_lag
        assert first is not None
        return stack_target(recipe, self.period, first.stations, max_lag, needs)

    def inputs(self, recipe: Recipe) -> list[Target]:
        """Each component's spectra and screening, then the diagnosis and picks if they are used."""
        parts, needs = [*filter(None, map(self.component, recipe.components.lower()))], []
        if len(parts) < len(recipe.components):
            return []
        for name, part in zip(recipe.components, parts, strict=True):
            spectra = self._direct(recipe, name.lower(), part) if name.isupper() else part.spectra
            if recipe.normalise or recipe.whiten:
                spectra = normalised_target(self.period, recipe.normalise, recipe.whiten, spectra)
            needs += [spectra, part.screening]
        needs += filter(None, [self.diagnosis] if recipe.diagnosed else [])
        return needs + ([self.picks] if recipe.panels == "events" else [])


def _together(parts: dict[str, Component]) -> tuple[Stations, list[Target]]:
    """The first one's stations, and each one's spectra and screening."""
    needs = [need for part in parts.values() for need in (part.spectra, part.screening)]
    return next(iter(parts.values())).stations, needs
