"""Each event's panel without its direct arrival, as spectra that are kept until they are
stacked.
"""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from noiseflow.formats.stations import Stations
from noiseflow.physics import arrivals
from noiseflow.physics.arrays import Real
from noiseflow.physics.spectra import Grid
from noiseflow.stages.graph import BARRIER, blocks, fan_out, rounded_up, task
from noiseflow.stages.make import Target
from noiseflow.stages.panels import Period
from noiseflow.stages.screening import Screened
from noiseflow.stages.sizes import Sizes
from noiseflow.store.result import Result

if TYPE_CHECKING:
    from dask.delayed import Delayed


def coda_target(
    period: Period, stations: Stations, guides: Stations, needs: list[Target]
) -> Target:
    """``needs`` is the spectra of ``stations``, then the spectra and screening on which to pick.

    All components of a product are picked on one, so that they get the same gate.
    """
    build = partial(_build, period.framing.grid, stations.points, guides.points)
    slot = f"{needs[0].slot}.coda-by-{needs[1].slot.partition('/')[2][0]}"
    return Target(
        slot, (stations.points, guides.points), build, needs, period.first, transient=True
    )


def _build(
    grid: Grid,
    points: Real,
    guides: Real,
    sizes: Sizes,
    draft: Result,
    spectra: Result,
    *guide: Result,
) -> "Delayed":
    form = spectra.array("spectra")
    (frequencies, panels, receivers), (band, block, tile) = form.shape, form.chunks
    shape = {"frequency": frequencies, "panel": panels, "receiver": receivers}
    draft.create(
        "spectra",
        shape,
        np.complex64,
        chunks=form.chunks,
        shards=(rounded_up(frequencies, band), block, tile),
    )
    work = partial(_gate, grid, points, guides, spectra, Screened(*guide), draft)
    return task(BARRIER, dict, after=fan_out("gate-events", work, blocks(panels, block)))


def _gate(
    grid: Grid,
    points: Real,
    guides: Real,
    source: Result,
    guide: Screened,
    draft: Result,
    panels: slice,
) -> None:
    """A station whose own trace cannot be picked takes the gate of the nearest one that can."""
    from scipy.spatial import KDTree

    spectra, picked = (
        result.read("spectra", (slice(None), panels)) for result in (source, guide.spectra)
    )
    wavelet = 1 / (grid.band.high - grid.band.low)
    for panel, usable in enumerate(guide.usable(np.arange(len(guides)), panels)):
        if not usable.any():
            continue
        tree, envelope = KDTree(guides[usable]), arrivals.envelopes(picked[:, panel, usable], grid)
        near = tree.query(guides[usable], [*range(1, min(arrivals.NEIGHBOURS, usable.sum()) + 1)])[
            1
        ]
        picks = arrivals.pick(envelope, near)
        ends = (
            picks + arrivals.tail(envelope, picks, round(8 * wavelet / grid.interval))
        ) * grid.interval
        spectra[:, panel] = arrivals.coda(
            spectra[:, panel], grid, ends[tree.query(points)[1]] + wavelet, 2 * wavelet
        )
    draft.write("spectra", (slice(None), panels), spectra)
