"""What the ledger keeps of a period's events."""

from dataclasses import dataclass

from noiseflow.engine.summary import Summary


@dataclass(frozen=True, kw_only=True)
class EventCount(Summary):
    """``panels`` is the number of panels that hold a usable event."""

    panels: int = 0
