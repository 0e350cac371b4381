"""Which of a period's panels a recipe takes, and with what weight."""

from collections.abc import Sequence

import numpy as np

from noiseflow.physics.arrays import Mask, Real
from noiseflow.physics.stacking import fillable
from noiseflow.stages.make import Summary
from noiseflow.stages.screening import Screened
from noiseflow.stages.stack import Recipe
from noiseflow.store.result import Result


def usable_traces(data: list[Screened], receivers: tuple[str, ...]) -> Mask:
    """(panel, component, receiver)."""
    return np.stack([part.usable(part.columns(receivers)) for part in data], axis=1)


def select(recipe: Recipe, usable: Mask, verdicts: Sequence[Result]) -> tuple[Real, Summary]:
    """Each panel's weight, which is 0 if it is left out, and their numbers by reason."""
    present = usable.any((1, 2))
    chosen, weight = _by_verdict(recipe, present.size, *verdicts)
    whole = fillable(usable) if recipe.complete else present
    return np.where(chosen & whole, weight, 0.0), {
        "panels": int((chosen & whole).sum()),
        "unselected": int((present & ~chosen).sum()),
        "incomplete": int((present & chosen & ~whole).sum()),
        "unusable": int((~present).sum()),
    }


def _by_verdict(
    recipe: Recipe, panels: int, diagnosis: Result | None = None, picks: Result | None = None
) -> tuple[Mask, Real]:
    chosen, weight = np.full(panels, recipe.panels == "all"), np.ones(panels)
    if diagnosis and diagnosis.summary["panels"]:
        if recipe.panels != "all":
            body = diagnosis.read("body")
            slow = ~body & np.isfinite(diagnosis.read("ratio"))
            chosen = slow if recipe.panels == "surface" else body
            chosen = chosen & picks.read("event") if picks else chosen
        if recipe.balanced:
            weight = diagnosis.read("weight_all" if recipe.panels == "all" else "weight")
    return chosen, weight
