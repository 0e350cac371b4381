"""A large array is examined in overlapping patches, so that one task's memory stays bounded."""

from dataclasses import dataclass

import numpy as np

from noiseflow.physics.basics import Index, Real
from noiseflow.physics.health.verdict import Health

LARGEST = 200  # stations that one patch answers for
RIM = 16  # the nearest stations of each, which are examined with it


@dataclass(frozen=True, eq=False)
class Patch:
    """The stations that are examined together, and the ``core`` of them that it answers for."""

    stations: Index
    core: Index


def patches(points: Real) -> list[Patch]:
    """Compact patches of (station, 2) points. Each station is in the core of exactly one."""
    from scipy.spatial import KDTree

    nearest = KDTree(points).query(points, min(RIM + 1, len(points)))[1]
    cores = _halved(points, np.arange(len(points)))
    return [Patch(np.union1d(core, nearest[core]), core) for core in cores]


def _halved(points: Real, stations: Index) -> list[Index]:
    if stations.size <= LARGEST:
        return [np.sort(stations)]
    widest = np.ptp(points[stations], axis=0).argmax()
    ordered = stations[np.argsort(points[stations, widest], kind="stable")]
    return [core for half in np.array_split(ordered, 2) for core in _halved(points, half)]


def joined(parts: list[Patch], verdicts: list[Health]) -> Health:
    """The whole array's verdict.

    Each patch takes its own larger group to have the right polarity. Where two patches disagree
    on a station, the polarity steps from one to the other, and that is marked as a seam.
    """
    components = verdicts[0].components
    whole = Health.unknown(components, sum(patch.core.size for patch in parts))
    for patch, verdict in zip(parts, verdicts, strict=True):
        whole.enter(patch.core, verdict.select(components, patch.stations.searchsorted(patch.core)))
    for patch, verdict in zip(parts, verdicts, strict=True):
        disputed = (verdict.gain < 0) & (whole.gain[:, patch.stations] > 0)
        whole.seam[patch.stations] |= disputed.any(0)
    return whole
