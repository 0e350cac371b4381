"""A period's verdict on its sensors, as the repair takes it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from noiseflow.physics.basics import Index, Real
from noiseflow.physics.health.verdict import BY_CHANNEL, BY_STATION, Health
from noiseflow.stages.panels.framing import Framing
from noiseflow.store.result import Result


def stored_health(result: Result) -> Health:
    arrays = {name: result.read(name) for name in (*BY_CHANNEL, *BY_STATION)}
    return Health(result.attributes()["components"], **arrays)


def panel_times(framing: Framing, starts: Index, origin: int) -> Real:
    """The middles of panels, in seconds after the sample ``origin``, from which a drift counts."""
    return (starts - origin + framing.length / 2) / framing.clock.rate


@dataclass(frozen=True, eq=False)
class SensorVerdict:
    """``unsound`` names the ``broken`` and the ``noisy`` sensors of each component."""

    receivers: tuple[str, ...]
    health: Health
    unsound: dict[str, dict[str, list[str]]]
    origin: int  # the period's first sample

    @classmethod
    def stored(cls, result: Result, origin: int) -> Self:
        facts = result.attributes()
        return cls(tuple(facts["receivers"]), stored_health(result), facts["unsound"], origin)

    def of(self, components: str, receivers: tuple[str, ...]) -> Health:
        places = {name: place for place, name in enumerate(self.receivers)}
        return self.health.select(components, np.array([places[name] for name in receivers], int))
