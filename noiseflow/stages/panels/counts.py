"""How many panels went into a result, and why the others did not."""

from collections.abc import Iterable
from dataclasses import dataclass

from noiseflow.engine.summary import Summary


@dataclass(frozen=True, kw_only=True)
class PanelCounts(Summary):
    panels: int = 0
    unselected: int = 0  # by the diagnosis
    incomplete: int = 0  # they lack too many receivers
    unusable: int = 0  # they have no sound trace
    left_out: int = 0  # events that are weak, absent or repeated
    excluded: int = 0  # by the user's own table of weights


def total_counts(parts: Iterable[PanelCounts]) -> PanelCounts:
    """The sum of the counts, without their notes."""
    listed = list(parts)
    return PanelCounts(
        panels=sum(part.panels for part in listed),
        unselected=sum(part.unselected for part in listed),
        incomplete=sum(part.incomplete for part in listed),
        unusable=sum(part.unusable for part in listed),
        left_out=sum(part.left_out for part in listed),
        excluded=sum(part.excluded for part in listed),
    )
