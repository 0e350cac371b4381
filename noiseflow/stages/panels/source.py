"""One component's panels in a period, from the records to repaired spectra and their levels."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from noiseflow.physics.basics import Index, Real, Spectra
from noiseflow.physics.signal.spectra import band_levels
from noiseflow.stages.panels.framing import Framing, Period
from noiseflow.stages.panels.repair import Repair, stored_health
from noiseflow.stages.records.traces import Traces
from noiseflow.store.result import Result


class Panels(NamedTuple):
    """(frequency, panel, receiver) spectra, each trace's rms, and the faults of its samples."""

    spectra: Spectra
    levels: Real
    faults: Index


@dataclass(frozen=True, eq=False)
class Source:
    """``unsound`` names the sensors that are beyond ``repair``, if they were examined."""

    framing: Framing
    traces: Traces
    repair: Repair | None = None
    unsound: dict[str, list[str]] | None = None

    @classmethod
    def of(
        cls,
        component: str,
        period: Period,
        traces: Traces,
        partner: Traces | None,
        health: Result | None,
    ) -> "Source":
        """With ``health``, faulty sensors are repaired. A horizontal then needs its ``partner``."""
        framing = period.framing
        if health is None:
            return cls(framing, traces)
        facts = health.attributes()
        examined = tuple(facts["receivers"])
        repair = Repair(component, examined, stored_health(health), partner, framing, period.first)
        return cls(framing, traces, repair.of(traces.stations), facts["unsound"][component])

    @property
    def facts(self) -> dict[str, Any]:
        """The attributes of its spectra and of their screening."""
        unsound = {"unsound": self.unsound} if self.unsound else {}
        return {"receivers": self.traces.stations, **unsound}

    def tile(self, receivers: slice) -> "Source":
        traces = replace(self.traces, wiring=dict(list(self.traces.wiring.items())[receivers]))
        return Source(self.framing, traces, self.repair and self.repair.of(traces.stations))

    def finished(self, spectra: Spectra, faults: Index, starts: Index) -> Panels:
        """From what a `Transform` gives, which is changed in place."""
        if self.repair:
            self.repair.apply(spectra, faults, starts)
        grid = self.framing.grid
        return Panels(spectra, band_levels(spectra, grid, grid.taper), faults)
