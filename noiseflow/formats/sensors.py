"""A channel's orientation and response over a stretch of time."""

import pickle
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from noiseflow.physics.arrays import Spectra
from noiseflow.physics.spectra import Grid

WATER_LEVEL = 1e-3  # of the response's largest value in the band


@dataclass(frozen=True)
class Sensor:
    """Angles are SEED's, in degrees. ``gain`` is counts per SI ``unit``: m, m/s, m/s² or Pa."""

    start: int
    end: int
    azimuth: float | None
    dip: float | None
    gain: float | None
    unit: str
    response: bytes | None  # ObsPy's, pickled so that it can be compared and sent to a worker
    digest: str


@lru_cache(maxsize=256)
def inverse_response(response: bytes, pressure: bool, grid: Grid) -> Spectra:
    """What turns a spectrum in counts into m/s or Pa, at the grid's frequencies."""
    output = "DEF" if pressure else "VEL"
    values = pickle.loads(response).get_evalresp_response_for_frequencies(grid.frequencies, output)
    return values.conj() / np.maximum(abs(values), WATER_LEVEL * abs(values).max()) ** 2
