"""The first P wave of an earthquake at each station: its time, slowness and direction."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from noiseflow.physics.basics import Real

MODEL = "iasp91"
P_PHASES = ("p", "P", "Pdiff", "PKIKP")
CORE_SHADOW = 115.0  # degrees, beyond which the diffracted wave is too weak to count as the first
METRES_PER_DEGREE = 111_195.0
DEGREES_PER_RAY = 0.5  # between the distances to which rays are traced


@dataclass(frozen=True, eq=False)
class Paths:
    """Each station's ``distance`` from an epicentre in m, and the ``azimuth`` in degrees toward
    which the waves travel as they pass it.
    """

    distance: Real
    azimuth: Real


def paths(longitude: float, latitude: float, stations: Real) -> Paths:
    """``stations`` holds (station, 2) longitudes and latitudes."""
    from pyproj import Geod

    epicentre = np.broadcast_to([longitude, latitude], stations.shape)
    _, back_azimuth, distance = Geod(ellps="WGS84").inv(*epicentre.T, *stations.T)
    return Paths(np.asarray(distance), (np.asarray(back_azimuth) + 180) % 360)


def first_p(depth: float, distance: Real) -> tuple[Real, Real]:
    """The travel time in s and the horizontal slowness in s/m, for distances in m.

    Rays are traced to a few distances across the array. A cubic joins their times, since the
    slowness is the slope of the travel-time curve.
    """
    from scipy.interpolate import CubicHermiteSpline

    degrees = distance / METRES_PER_DEGREE
    nearest = min(degrees.min(), 179.9)
    farthest = max(degrees.max(), nearest + 0.01)
    traced = np.linspace(nearest, farthest, 2 + int((farthest - nearest) / DEGREES_PER_RAY))
    phases = ["PKIKP"] if np.median(degrees) > CORE_SHADOW else list(P_PHASES)
    rays = [_first_ray(depth, one, phases) for one in traced]
    curve = CubicHermiteSpline(
        traced, [ray.time for ray in rays], [ray.ray_param_sec_degree for ray in rays]
    )
    return curve(degrees), abs(curve(degrees, 1)) / METRES_PER_DEGREE


def _first_ray(depth: float, degrees: float, phases: list[str]) -> Any:
    kilometres = float(np.clip(depth / 1000, 0.001, 800))
    rays = _model().get_travel_times(kilometres, degrees, phases)
    return (rays or _model().get_travel_times(kilometres, degrees, ["ttp"]))[0]


@cache
def _model() -> Any:
    from obspy.taup import TauPyModel

    return TauPyModel(MODEL)
