"""What a sweep has to make, and what it may read in place of what it need not make."""

from dataclasses import dataclass

from noiseflow.engine.sizes import Sizes
from noiseflow.formats.stations import Stations
from noiseflow.settings import Illumination
from noiseflow.stages.panels.framing import Period
from noiseflow.stages.panels.source import Source
from noiseflow.stages.stacks.layout import Recipe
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


def can_sweep(recipe: Recipe) -> bool:
    """Whether it takes the spectra as they are made, and weighs them by the diagnosis alone."""
    conditioned = recipe.normalise or recipe.whiten or recipe.has_direct_arrivals
    judged = recipe.weights or recipe.weighed_by_frequency or recipe.panels == "events"
    return not (conditioned or judged)
