"""Kirchhoff prestack depth migration, on a line or over an area.

The image is Σ W*(source) W*(receiver) R, where W ≈ cos θ (iω / 2π v r)^(dimension / 2) exp(-iωT)
carries a one-way field down. T is the eikonal's, and θ and r are those of the straight line.
"""

import numpy as np

from noiseflow.physics.basics import Index, Real, Spectra, ramp
from noiseflow.physics.compiled import compiled
from noiseflow.physics.signal.spectra import Grid

SAMPLES_PER_PERIOD = 24  # of the highest frequency: enough to take the nearest sample
STEEPEST = np.cos(np.radians([80, 60]))  # rays fade out between these angles from the vertical


def amplitudes(times: Real, offsets: Real, depths: Real, dimension: int) -> Real:
    """The size of W without its factor of frequency, from (column, level) times."""
    length = np.hypot(offsets[:, None], depths).clip(1e-6)
    cosine = depths / length
    size = cosine * ramp(cosine, *STEEPEST) * (times / length**2) ** (dimension / 2)
    return size.astype(np.float32)


def migrate(
    gathers: Spectra,
    grid: Grid,
    dimension: int,
    tables: Real,
    sources: Index,
    receivers: Index,
    classes: Index,
    image: Real,
) -> None:
    """Add (frequency, source, receiver) gathers to the (class, point) image.

    ``tables`` is (position, time or amplitude, point), and ``sources`` and ``receivers`` name their
    positions. ``classes`` gives each trace its row of the image.
    """
    finer = int(np.ceil(SAMPLES_PER_PERIOD * grid.band.top * grid.interval))
    fine = Grid(grid.size * finer, grid.interval / finer, grid.band)
    factor = ((-1j * grid.frequencies) ** dimension).astype(np.complex64)[:, None]
    for number, source in enumerate(sources):
        live = np.flatnonzero(gathers[:, number].any(0))
        traces = fine.to_lags(gathers[:, number, live] * factor)
        traces[:, -1] = 0  # what every later time reads
        rate = np.float32(1 / fine.interval)
        _spread(traces, rate, tables[source], tables, receivers[live], classes[number, live], image)


@compiled
def _spread(
    traces: Real, rate: float, source: Real, tables: Real, live: Index, rows: Index, image: Real
) -> None:
    """Smear each trace of one source over the image, at the time from source to receiver."""
    start = source[0] * rate + np.float32(0.5)  # in samples, so that truncation rounds
    source_sizes = source[1]
    last = np.float32(traces.shape[1] - 1)
    for number, receiver in enumerate(live):
        trace = traces[number]
        row = image[rows[number]]
        times = tables[receiver, 0]
        sizes = tables[receiver, 1]
        for point in range(row.size):
            sample = np.uint32(min(start[point] + times[point] * rate, last))
            row[point] += source_sizes[point] * sizes[point] * trace[sample]
