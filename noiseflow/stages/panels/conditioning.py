"""The optional steps between a period's spectra and its diagnosis or stacks.

Each gives spectra of the same shape, which are kept only until they have been used.
"""

from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np

from noiseflow.engine.graph import BARRIER, Graph, blocks, fan_out, task
from noiseflow.engine.sizes import Sizes
from noiseflow.engine.summary import Summary
from noiseflow.engine.targets import Group, Target
from noiseflow.formats.stations import Stations
from noiseflow.physics.array.geometry import fit_line, place
from noiseflow.physics.basics import Real
from noiseflow.physics.signal import conditioning as physics
from noiseflow.physics.signal.stacking import Filler
from noiseflow.settings import Conditioning, Gathers, Settings, refuse
from noiseflow.stages.panels.framing import Framing, Period
from noiseflow.stages.panels.screening import Screened
from noiseflow.stages.panels.spectra import create_like
from noiseflow.store.result import Result

VERSION = 1
FILTERED_RECEIVERS = range(4, 5001)


def steps(survey: Settings, product: Gathers, calibrated: bool) -> list[str]:
    """What is done to each panel, in the order in which it is done."""
    given = survey.conditioning
    velocities = f"{given.min_velocity or 0:g} to {given.max_velocity or np.inf:g} m/s"
    optional = {
        "reject gaps, dead and clipped traces": True,
        "detrend and taper": True,
        "remove response" if survey.input.remove_response else "divide by gain": calibrated,
        "rotate to up, north and east": True,
        f"notch at {given.notch} Hz, {given.notch_width:g} Hz wide": given.notch,
        f"reject traces {given.outlier:g} times off their usual level": True,
        f"pass {velocities}": given.min_velocity or given.max_velocity,
        f"normalise ({product.normalise})": product.normalise,
        "whiten": product.whiten,
        "keep the phase only": product.method == "coherence",
        "band-pass": True,
    }
    return [step for step, done in optional.items() if done]


def filtered_target(
    period: Period, settings: Conditioning, stations: Stations, spectra: Target, screening: Target
) -> Target:
    """The spectra after the f-k filter, which passes a range of apparent velocities."""
    if len(stations.names) not in FILTERED_RECEIVERS:
        raise refuse(
            "conditioning.min_velocity" if settings.min_velocity else "conditioning.max_velocity",
            f"takes {FILTERED_RECEIVERS[0]} to {FILTERED_RECEIVERS[-1]:,} receivers, and "
            f"{period.name} has {len(stations.names):,}. Remove it, or change the station table.",
        )
    fan = _Fan(period.framing, stations.points, settings.min_velocity, settings.max_velocity)
    return Target(
        f"{spectra.slot}.filtered",
        version=VERSION,
        recipe={"slowest": fan.slowest, "fastest": fan.fastest, "points": fan.points},
        build=fan.build,
        inputs={"data": Group(Screened, spectra=spectra, screening=screening)},
        rank=period.first,
        transient=True,
    )


@dataclass(frozen=True, eq=False)
class _Fan:
    """The f-k filter of one period, fanned out over bands of frequencies."""

    framing: Framing
    points: Real
    slowest: float | None
    fastest: float | None

    def build(self, sizes: Sizes, draft: Result, *, data: Screened) -> Graph:
        layout = data.spectra.array("spectra")
        create_like(draft, data.spectra, by_panel=False)
        bands = blocks(layout.shape[0], layout.chunks[0])
        done = fan_out("f-k-filter", partial(self._filter, data, draft), bands)
        return task(BARRIER, Summary, after=done)

    def _filter(self, data: Screened, draft: Result, band: slice) -> None:
        """A trace that was rejected is filled from its neighbours, so that it spoils no other."""
        positions = place(self.points, fit_line(self.points))
        fan = physics.VelocityFilter(positions, self.slowest, self.fastest)
        frequencies = self.framing.grid.frequencies[band]
        matrices = np.stack([fan.matrix(frequency).T for frequency in frequencies])
        filler = Filler(self.points)
        usable = data.usable(np.arange(len(self.points)))
        layout = data.spectra.array("spectra")
        for panels in blocks(layout.shape[1], layout.chunks[1]):
            present = usable[panels]
            spectra = data.spectra.read("spectra", (band, panels)) * present
            empty = ~present.any(1, keepdims=True)  # such a panel has nothing to fill from
            filler.fill(spectra, present | empty)
            draft.write("spectra", (band, panels), spectra @ matrices)


def normalised_target(period: Period, method: str | None, whiten: bool, spectra: Target) -> Target:
    """The spectra after each trace is normalised in time by ``method``, or whitened, or both."""
    slot = spectra.slot
    if method:
        slot += f".{method}"
    if whiten:
        slot += ".whitened"
    return Target(
        slot,
        version=VERSION,
        recipe={"method": method, "whiten": whiten},
        build=_Normaliser(period.framing, method, whiten).build,
        inputs={"spectra": spectra},
        rank=period.first,
        transient=True,
    )


@dataclass(frozen=True)
class _Normaliser:
    """The normalisation of one period, fanned out over blocks of panels and receivers."""

    framing: Framing
    method: str | None
    whiten: bool

    def build(self, sizes: Sizes, draft: Result, *, spectra: Result) -> Graph:
        layout = spectra.array("spectra")
        create_like(draft, spectra, by_panel=True)
        panels = blocks(layout.shape[1], layout.chunks[1])
        receivers = blocks(layout.shape[2], layout.chunks[2])
        normalise = partial(self._normalise, spectra, draft)
        done = fan_out("normalise", normalise, product(panels, receivers))
        return task(BARRIER, Summary, after=done)

    def _normalise(self, source: Result, draft: Result, part: tuple[slice, slice]) -> None:
        framing = self.framing
        where = (slice(None), *part)
        spectra = source.read("spectra", where)
        for panel in np.split(spectra, spectra.shape[1], axis=1):
            if self.method:
                panel[:] = physics.normalise(panel, framing.grid, framing.taper, self.method)
            if self.whiten:
                panel[:] = physics.whiten_smoothly(panel, framing.grid)
        spectra *= framing.notch_filter[:, None, None]  # both steps refill a notch
        draft.write("spectra", where, spectra)
