"""A period's stored verdict on its sensors, and the repair of their spectra as these are made."""

from dataclasses import dataclass, replace

import numpy as np

from noiseflow.physics.basics import Index, Mask, Real, Spectra
from noiseflow.physics.health.verdict import BY_CHANNEL, BY_STATION, Ailment, Health
from noiseflow.physics.signal.screening import Fault
from noiseflow.stages.panels.framing import Framing
from noiseflow.stages.panels.transform import Transform
from noiseflow.stages.records.traces import Traces
from noiseflow.store.result import Result

PARTNERS = {"n": "e", "e": "n"}


def stored_health(result: Result) -> Health:
    arrays = {name: result.read(name) for name in (*BY_CHANNEL, *BY_STATION)}
    return Health(result.attributes()["components"], **arrays)


def panel_times(framing: Framing, starts: Index, origin: int) -> Real:
    """The middles of panels, in seconds after the sample ``origin``, from which a drift counts."""
    return (starts - origin + framing.length / 2) / framing.clock.rate


@dataclass(frozen=True, eq=False)
class Repair:
    """Puts right one component of the ``stations``, whose verdict ``health`` holds.

    A horizontal that is turned is mixed with the other one, which ``partner`` reads.
    """

    component: str
    stations: tuple[str, ...]
    health: Health
    partner: Traces | None
    framing: Framing
    origin: int  # the period's first sample

    def of(self, stations: tuple[str, ...]) -> "Repair":
        """The repair of some stations alone, in their order."""
        places = {name: place for place, name in enumerate(self.stations)}
        columns = np.array([places[name] for name in stations])
        health = self.health.select(self.health.components, columns)
        partner = None
        if self.partner is not None:
            turned = np.flatnonzero(self._own(health.has(Ailment.TURNED)))
            wiring = {stations[column]: self.partner.wiring[stations[column]] for column in turned}
            partner = replace(self.partner, wiring=wiring)
        return replace(self, stations=stations, health=health, partner=partner)

    def _own(self, channels: Mask) -> Mask:
        return np.asarray(channels[self.health.components.index(self.component)])

    def apply(self, spectra: Spectra, faults: Index, starts: Index) -> None:
        """Change (frequency, panel, station) spectra and (panel, station) faults in place."""
        frequencies = self.framing.grid.frequencies
        times = panel_times(self.framing, starts, self.origin)
        turned = self._own(self.health.has(Ailment.TURNED))
        straight = np.flatnonzero(self._own(self.health.changed) & ~turned)
        health = self.health.select(self.component, straight)
        spectra[..., straight] = health.correct(spectra[None, ..., straight], frequencies, times)[0]
        if turned.any():
            assert self.partner is not None
            others, other_faults = Transform(self.framing, self.partner)(starts)
            pair = self.component + PARTNERS[self.component]
            health = self.health.select(pair, np.flatnonzero(turned))
            both = np.array([spectra[..., turned], others])
            spectra[..., turned] = health.correct(both, frequencies, times)[0]
            own_faults = faults[:, turned]
            faults[:, turned] = np.where(own_faults != Fault.NONE, own_faults, other_faults)
