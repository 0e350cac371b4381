"""What a sweep has to make, and what it may read in place of what it need not make."""

from dataclasses import dataclass

import numpy as np

from noiseflow.engine.sizes import Sizes
from noiseflow.formats.stations import Stations
from noiseflow.physics.basics import Index
from noiseflow.settings import Illumination
from noiseflow.stages.panels.framing import Period
from noiseflow.stages.panels.screening import Judged
from noiseflow.stages.panels.source import Source
from noiseflow.stages.stacks.layout import Recipe
from noiseflow.stages.stacks.selection import Verdicts, by_diagnosis
from noiseflow.stages.stacks.tally import Tally, stacked_stations
from noiseflow.store.result import Result


@dataclass(frozen=True, eq=False)
class DiagnosisOrder:
    settings: Illumination
    on_line: bool
    guides: str  # the component that stands for all, and perhaps the horizontals
    draft: Result


@dataclass(frozen=True, eq=False, kw_only=True)
class Orders:
    period: Period
    array: Stations
    outlier: float
    max_lag: float
    sizes: Sizes
    sources: dict[str, Source]  # by component
    screenings: dict[str, Result]  # drafts for the unscreened components, and else results
    unscreened: str
    diagnosis: DiagnosisOrder | None
    diagnosed: Result | None  # the diagnosis, if it is stored already
    stacks: dict[Recipe, Result]  # the drafts

    def wanted_panels(self) -> Index:
        """All, unless only stacks are left to make."""
        count = self.period.starts.size
        if self.unscreened or self.diagnosis:
            return np.arange(count)
        verdicts = Verdicts(self.diagnosed)
        chosen = [by_diagnosis(recipe, count, verdicts)[0] for recipe in self.stacks]
        return np.flatnonzero(np.any(chosen, axis=0))

    def tallies(self, judged: dict[str, Judged]) -> dict[Recipe, Tally]:
        """With the receivers that are live in these panels. A stack without any is left out."""
        tallies = {}
        for recipe, draft in self.stacks.items():
            keeps_noisy = not recipe.complete
            names = [judged[name].live(keeps_noisy) for name in recipe.components]
            if (stations := stacked_stations(recipe, self.array, names)).names:
                tallies[recipe] = Tally(
                    recipe=recipe,
                    stations=stations,
                    period=self.period,
                    max_lag=self.max_lag,
                    keeps_noisy=keeps_noisy,
                    sizes=self.sizes,
                    draft=draft,
                )
        return tallies


def can_sweep(recipe: Recipe) -> bool:
    """Whether it takes the spectra as they are made, and weighs them by the diagnosis alone."""
    conditioned = recipe.normalise or recipe.whiten or recipe.has_direct_arrivals
    judged = recipe.weights or recipe.weighed_by_frequency or recipe.panels == "events"
    return not (conditioned or judged)
