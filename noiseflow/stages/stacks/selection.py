"""Which of a period's panels a recipe takes, and with what weight."""

from dataclasses import dataclass

import numpy as np

from noiseflow.physics.basics import Mask, Real
from noiseflow.physics.signal.stacking import fillable
from noiseflow.stages.panels.counts import PanelCounts
from noiseflow.stages.panels.screening import Screened
from noiseflow.stages.stacks.layout import Recipe
from noiseflow.store.result import Result


def usable_traces(data: list[Screened], receivers: tuple[str, ...]) -> Mask:
    """Whether each (panel, component, receiver) trace is free of faults."""
    return np.stack([part.usable(part.columns(receivers)) for part in data], axis=1)


@dataclass(frozen=True)
class Verdicts:
    """The results that judge a period's panels. Those that a recipe does not use are None."""

    diagnosis: Result | None = None
    picks: Result | None = None
    incident: Result | None = None
    own_weights: Result | None = None


def select_panels(recipe: Recipe, usable: Mask, verdicts: Verdicts) -> tuple[Real, PanelCounts]:
    """Each panel's weight, which is 0 if it is left out, and their numbers by reason."""
    present = usable.any((1, 2))
    chosen, weight = _by_diagnosis(recipe, present.size, verdicts)
    left_out = np.zeros(present.size, bool)
    if verdicts.incident:
        weight = weight * verdicts.incident.read("weight")
        left_out = present & ~(weight > 0)
    excluded = np.zeros(present.size, bool)
    if verdicts.own_weights:
        own = verdicts.own_weights.read("weight")
        weight = weight * own
        excluded = present & ~left_out & (own == 0)
    sound = present & ~left_out & ~excluded
    whole = sound & fillable(usable) if recipe.complete else sound
    counts = PanelCounts(
        panels=int((chosen & whole).sum()),
        unselected=int((sound & ~chosen).sum()),
        incomplete=int((sound & chosen & ~whole).sum()),
        unusable=int((~present).sum()),
        left_out=int(left_out.sum()),
        excluded=int(excluded.sum()),
    )
    return np.where(chosen & whole, weight, 0.0), counts


def _by_diagnosis(recipe: Recipe, panels: int, verdicts: Verdicts) -> tuple[Mask, Real]:
    """Which panels hold the waves that the recipe asks for, and their balancing weights."""
    chosen = np.full(panels, recipe.panels == "all")
    weight = np.ones(panels)
    diagnosis = verdicts.diagnosis
    if diagnosis and diagnosis.summary["panels"]:
        if recipe.panels != "all":
            body = diagnosis.read("body")
            slow = ~body & np.isfinite(diagnosis.read("ratio"))
            chosen = slow if recipe.panels == "surface" else body
        if verdicts.picks:
            chosen = chosen & verdicts.picks.read("event")
        if recipe.balanced:
            weight = diagnosis.read("weight_all" if recipe.panels == "all" else "weight")
    return chosen, weight
