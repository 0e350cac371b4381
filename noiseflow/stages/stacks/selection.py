"""Which of a period's panels a recipe takes, and with what weight."""

from dataclasses import dataclass

import numpy as np

from noiseflow.physics.basics import Mask, Real
from noiseflow.physics.signal.stacking import fillable, panel_power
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
    chosen, weight = by_diagnosis(recipe, present.size, verdicts)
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


def by_diagnosis(recipe: Recipe, panels: int, verdicts: Verdicts) -> tuple[Mask, Real]:
    """Which panels hold the waves that the recipe asks for, and their balancing weights."""
    diagnosis = verdicts.diagnosis
    if not (diagnosis and diagnosis.summary["panels"]):
        return np.full(panels, recipe.panels == "all"), np.ones(panels)
    chosen = of_its_kind(recipe, diagnosis.read("body"), diagnosis.read("ratio"))
    if verdicts.picks:
        chosen = chosen & verdicts.picks.read("event")
    if not recipe.balanced:
        return chosen, np.ones(panels)
    return chosen, diagnosis.read("weight_all" if recipe.panels == "all" else "weight")


def of_its_kind(recipe: Recipe, body: Mask, ratio: Real) -> Mask:
    """Whether each panel holds the waves that the recipe asks for."""
    if recipe.panels == "all":
        return np.ones_like(body)
    return ~body & np.isfinite(ratio) if recipe.panels == "surface" else body


def levelled(recipe: Recipe, weight: Real, levels: list[Real]) -> Real:
    """The weights that make loud and quiet panels count alike, given each component's levels."""
    if recipe.levelled_by_trace:
        return weight
    kept = weight > 0
    weight = weight.astype(float)
    weight[kept] /= panel_power(np.array(levels)[:, kept])
    return weight
