"""The results that each stacking period can give, from its spectra to its stacks."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from noiseflow.engine.targets import Group, Target
from noiseflow.formats.stations import Stations
from noiseflow.formats.weights import Weight
from noiseflow.physics.array.geometry import Line
from noiseflow.physics.basics import Real
from noiseflow.physics.health.neighbours import FEWEST
from noiseflow.settings import Settings
from noiseflow.stages.events.direct_arrivals import (
    Projection,
    direct_target,
    estimated_target,
    levelled_target,
    reference_target,
)
from noiseflow.stages.events.incident import incident_target
from noiseflow.stages.events.picks import picks_target
from noiseflow.stages.events.supplied_picks import Supplied
from noiseflow.stages.health import examination
from noiseflow.stages.illumination.verdicts import illumination_target
from noiseflow.stages.panels.conditioning import filtered_target, normalised_target
from noiseflow.stages.panels.framing import Period
from noiseflow.stages.panels.own_weights import own_weights_target
from noiseflow.stages.panels.repair import PARTNERS
from noiseflow.stages.panels.screening import Screened, screening_target
from noiseflow.stages.panels.spectra import spectra_target
from noiseflow.stages.panels.windows import Locator, windows_target
from noiseflow.stages.records.traces import Traces
from noiseflow.stages.stacks.accumulate import stack_target
from noiseflow.stages.stacks.layout import Recipe
from noiseflow.stages.stacks.selection import Verdicts
from noiseflow.store.ledger import Store


@dataclass(frozen=True)
class Component:
    """The stations that have a component in the period, its spectra and their screening."""

    name: str
    stations: Stations
    spectra: Target
    screening: Target
    traces: Traces
    partner: Traces | None  # the other horizontal, for a repair
    health: Target | None  # the examination, if it repairs this component

    def screened(self, spectra: Target | None = None, keeps_noisy: bool = False) -> Group:
        """Its own spectra, or others made from them, with the verdict on each trace."""
        kind = partial(Screened, keeps_noisy=keeps_noisy)
        return Group(kind, spectra=spectra or self.spectra, screening=self.screening)


@dataclass(frozen=True, eq=False)
class Context:
    """What all periods of a survey share."""

    folder: Path
    store: Store
    settings: Settings
    repairs: bool  # whether faulty sensors are repaired, and not only reported
    stations: Stations
    on_line: bool
    gains: dict[str, float]
    supplied: Callable[[Period], Supplied]
    weights: Callable[[str], list[Weight]]  # the rows of the table of that name
    degrees: Real | None  # each station's longitude and latitude, if the map is known
    north: float  # the azimuth of true north on the map
    winding: Line | None  # the axis of a line that is not straight


class PeriodPlan:
    """The targets of one period. Products that need the same result get the same target."""

    def __init__(self, period: Period, survey: Context, traces: Callable[[str], Traces]) -> None:
        self.period = period
        self.survey = survey
        self.traces = traces
        self.settings = survey.settings
        self.stations = survey.stations
        self._components: dict[str, Component | None] = {}
        self._stacks: dict[Recipe, Target | None] = {}

    def component(self, name: str) -> Component | None:
        if name not in self._components:
            self._components[name] = self._component(name)
        return self._components[name]

    def components(self) -> list[Component]:
        """The components that some product has asked for."""
        return [*filter(None, self._components.values())]

    @property
    def stacks(self) -> dict[Recipe, Target]:
        """The stacks that some product has asked for."""
        return {recipe: stack for recipe, stack in self._stacks.items() if stack}

    def _component(self, name: str) -> Component | None:
        period = self.period
        conditioning = self.settings.conditioning
        traces = self.traces(name)
        if not traces.stations:
            return None
        stations = self.stations.select(traces.stations)
        health = self._repairing(name)
        partner = self.traces(PARTNERS[name]) if health and name in PARTNERS else None
        spectra = spectra_target(name, period, traces, self.windows, health, partner)
        screening = screening_target(name, period, conditioning.outlier, spectra)
        if self.filtered:
            spectra = filtered_target(period, conditioning, stations, spectra, screening)
        return Component(name, stations, spectra, screening, traces, partner, health)

    @property
    def filtered(self) -> bool:
        conditioning = self.settings.conditioning
        return bool(conditioning.min_velocity or conditioning.max_velocity)

    @cached_property
    def examined(self) -> dict[str, Traces]:
        """By component, the traces whose sensors can be compared with enough others.

        The windows of distant earthquakes differ from station to station, so they cannot be.
        """
        if self.period.framing.lead or len(self.stations.names) < FEWEST:
            return {}
        traces = {name: self.traces(name) for name in examination.COMPONENTS}
        if all(len(part.stations) < FEWEST for part in traces.values()):
            return {}
        return {name: part for name, part in traces.items() if part.stations}

    @cached_property
    def health(self) -> Target | None:
        if not self.examined:
            return None
        recording = {name for traces in self.examined.values() for name in traces.stations}
        stations = self.stations.select([name for name in self.stations.names if name in recording])
        outlier = self.settings.conditioning.outlier
        return examination.health_target(self.period, stations, self.examined, outlier)

    def _repairing(self, component: str) -> Target | None:
        """The examination, unless it is known to leave this component as it is.

        So the results of sound sensors do not depend on it, and stay when only it is made again.
        A run therefore makes the examinations before it plans anything else.
        """
        store = self.survey.store
        if not self.survey.repairs or self.health is None or component not in self.examined:
            return None
        if not self.health.current(store):
            return self.health
        affected = examination.Examined.of(store[self.health.slot]).affected
        return self.health if component in affected else None

    def _guides(self, horizontals: bool) -> dict[str, Component]:
        """The component that stands for all, and beside a vertical perhaps the horizontals."""
        first = next((name for name in "zhnea" if self.component(name)), "")
        names = "zne" if horizontals and first == "z" else first
        return {name: part for name in names if (part := self.component(name))}

    @cached_property
    def locator(self) -> Locator:
        recorded = (traces for name in "zhnerta" if (traces := self.traces(name)).stations)
        guide = next(recorded, self.traces("z"))
        return Locator(self.period.framing, self.stations.names, self.survey.degrees, guide)

    @cached_property
    def windows(self) -> Target | None:
        """Only distant earthquakes have them."""
        return windows_target(self.period, self.locator) if self.period.framing.lead else None

    @cached_property
    def incident(self) -> Target | None:
        """Only events have one."""
        if not self.period.earthquakes or not (guides := self._guides(horizontals=False)):
            return None
        (guide,) = guides.values()
        return incident_target(self.period, guide.screened(), self.windows)

    @property
    def guides(self) -> str:
        """The components that the diagnosis takes."""
        settings = self.settings.illumination
        return "".join(self._guides(bool(settings and settings.max_ellipticity)))

    @cached_property
    def diagnosis(self) -> Target | None:
        settings = self.settings.illumination
        if settings is None or not (guides := self._guides(bool(settings.max_ellipticity))):
            return None
        stations, spectra = _together(guides)
        return illumination_target(self.period, settings, stations, self.survey.on_line, spectra)

    @cached_property
    def picks(self) -> Target:
        assert self.settings.panels is not None
        guides = self._guides(horizontals=True)
        stations, spectra = _together(guides)
        gains = [self.survey.gains.get(name) for name in guides]
        ratios = [gain / gains[0] if gain and gains[0] else 1.0 for gain in gains]
        supplied = [pick for pick in self.survey.supplied(self.period) if pick[1] in stations.names]
        max_lag = self.settings.panels.max_lag
        return picks_target(self.period, stations, ratios, supplied, max_lag, spectra)

    def _direct(self, recipe: Recipe, name: str, part: Component) -> Target:
        if recipe.reference:
            file, digest = recipe.reference
            gain = self.survey.gains.get(name, 1.0)
            path = self.survey.folder / file
            return reference_target(self.period, name, gain, path, digest, part.spectra)
        if recipe.phases is None:
            assert self.incident is not None
            return estimated_target(self.period, part.spectra, self.incident)
        picked = _together(self._guides(False))[0]
        return direct_target(
            self.period, part.stations, picked, recipe.phases, part.spectra, self.picks
        )

    def stack(self, recipe: Recipe) -> Target | None:
        if recipe not in self._stacks:
            self._stacks[recipe] = self._stack(recipe)
        return self._stacks[recipe]

    def _stack(self, recipe: Recipe) -> Target | None:
        assert self.settings.panels is not None
        if not (inputs := self.inputs(recipe)):
            return None
        first = self.component(recipe.components[0])
        max_lag = self.settings.panels.max_lag
        assert first is not None
        return stack_target(recipe, self.period, first.stations, max_lag, inputs)

    def inputs(self, recipe: Recipe) -> dict[str, Any]:
        """The ``data`` of each of a recipe's components and the ``verdicts`` on their panels.

        It is empty if the period lacks one of them.
        """
        data = []
        for name in recipe.components:
            if (part := self.component(name.lower())) is None:
                return {}
            spectra = self._direct(recipe, name.lower(), part) if name.isupper() else part.spectra
            if recipe.normalise or recipe.whiten:
                spectra = normalised_target(self.period, recipe.normalise, recipe.whiten, spectra)
            if recipe.complete and recipe.has_direct_arrivals:
                spectra = self._levelled(spectra, part.stations)
            data.append(part.screened(spectra, keeps_noisy=not (recipe.complete or self.filtered)))
        return {"data": data, "verdicts": self.verdicts(recipe, weighed=self.windows is not None)}

    def verdicts(self, recipe: Recipe, weighed: bool) -> Group:
        """Events are ``weighed`` by how well their traces share one wave, if they should."""
        return Group(
            Verdicts,
            diagnosis=self.diagnosis if recipe.diagnosed else None,
            picks=self.picks if recipe.panels == "events" else None,
            incident=self.incident if weighed else None,
            own_weights=self._own_weights(recipe.weights) if recipe.weights else None,
        )

    def _own_weights(self, name: str) -> Target:
        guide = next(filter(None, map(self.component, "zhneart")))
        return own_weights_target(self.period, name, self.survey.weights(name), guide.screening)

    def _levelled(self, spectra: Target, stations: Stations) -> Target:
        if self.windows is None or self.incident is None:
            return spectra
        projection = None
        if self.survey.winding and self.survey.degrees is not None:
            degrees = self.survey.degrees[[*map(self.stations.names.index, stations.names)]]
            axis = self.survey.winding
            projection = Projection(
                self.period.earthquakes, degrees, axis, stations.points, self.survey.north
            )
        return levelled_target(self.period, projection, spectra, self.incident, self.windows)


def _together(parts: dict[str, Component]) -> tuple[Stations, list[Group]]:
    """The first one's stations, and the screened spectra of each."""
    return next(iter(parts.values())).stations, [part.screened() for part in parts.values()]
