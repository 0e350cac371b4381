"""The optional steps between a period's spectra and its diagnosis or stacks.

Each gives spectra of the same shape, which are kept only until they have been used.
"""

from functools import partial
from itertools import product

import numpy as np

from noiseflow.engine.graph import Graph, blocks, fan_out, summarised
from noiseflow.engine.sizes import Sizes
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
    if len(stations.names) not in FILTERED_RECEIVERS:
        raise refuse(
            "conditioning.min_velocity" if settings.min_velocity else "conditioning.max_velocity",
            f"takes {FILTERED_RECEIVERS[0]} to {FILTERED_RECEIVERS[-1]:,} receivers, and "
            f"{period.name} has {len(stations.names):,}. Remove it, or change the station table.",
        )
    velocities = settings.min_velocity, settings.max_velocity
    build = partial(_build_filtered, period.framing, stations.points, velocities)
    return Target(
        f"{spectra.slot}.filtered",
        version=VERSION,
        recipe=(velocities, stations.points),
        build=build,
        inputs={"data": Group(Screened, spectra=spectra, screening=screening)},
        rank=period.first,
        transient=True,
    )


def _build_filtered(
    framing: Framing,
    points: Real,
    velocities: tuple[float | None, float | None],
    sizes: Sizes,
    draft: Result,
    *,
    data: Screened,
) -> Graph:
    layout = data.spectra.array("spectra")
    create_like(draft, data.spectra, by_panel=False)
    bands = blocks(layout.shape[0], layout.chunks[0])
    done = fan_out("f-k-filter", partial(_filter, framing, points, velocities, data, draft), bands)
    return summarised(after=done)


def _filter(
    framing: Framing,
    points: Real,
    velocities: tuple[float | None, float | None],
    data: Screened,
    draft: Result,
    band: slice,
) -> None:
    """A trace that was rejected is filled from its neighbours, so that it spoils no other."""
    line, layout = fit_line(points), data.spectra.array("spectra")
    fan = physics.VelocityFilter(place(points, line), *velocities)
    matrices = np.stack([fan.matrix(frequency).T for frequency in framing.grid.frequencies[band]])
    filler, usable = Filler(points), data.usable(np.arange(len(points)))
    for panels in blocks(layout.shape[1], layout.chunks[1]):
        spectra, present = (
            data.spectra.read("spectra", (band, panels)) * usable[panels],
            usable[panels],
        )
        filler.fill(spectra, present | ~present.any(1, keepdims=True))
        draft.write("spectra", (band, panels), spectra @ matrices)


def normalised_target(period: Period, method: str | None, whiten: bool, spectra: Target) -> Target:
    slot = ".".join(filter(None, [spectra.slot, method, "whitened" * whiten]))
    build = partial(_build_normalised, period.framing, method, whiten)
    return Target(
        slot,
        version=VERSION,
        recipe=(method, whiten),
        build=build,
        inputs={"spectra": spectra},
        rank=period.first,
        transient=True,
    )


def _build_normalised(
    framing: Framing, method: str | None, whiten: bool, sizes: Sizes, draft: Result, spectra: Result
) -> Graph:
    layout = spectra.array("spectra")
    create_like(draft, spectra, by_panel=True)
    parts = product(*map(blocks, layout.shape[1:], layout.chunks[1:]))
    return summarised(
        after=fan_out(
            "normalise", partial(_normalise, framing, method, whiten, spectra, draft), parts
        )
    )


def _normalise(
    framing: Framing,
    method: str | None,
    whiten: bool,
    source: Result,
    draft: Result,
    part: tuple[slice, ...],
) -> None:
    spectra, grid = source.read("spectra", (slice(None), *part)), framing.grid
    for panel in np.split(spectra, spectra.shape[1], axis=1):
        if method:
            panel[:] = physics.normalise(panel, grid, framing.taper, method)
        if whiten:
            panel[:] = physics.whiten_smoothly(panel, grid)
    spectra *= framing.notch_filter[:, None, None]  # both steps refill a notch
    draft.write("spectra", (slice(None), *part), spectra)
