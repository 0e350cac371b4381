"""From sensors that point anywhere to up, north and east."""

from functools import cache

import numpy as np

Angles = tuple[float, float]  # SEED's azimuth, clockwise from north, and dip, down from level
TILT = np.sin(
    np.radians(5)
)  # a direction this close to those that were recorded counts as recorded
NEGLIGIBLE = 1e-3


@cache
def rotation(sensors: tuple[Angles, ...]) -> dict[str, dict[int, float]]:
    """For each of z, n and e that these sensors determine, the weights of those that it needs."""
    azimuth, dip = np.radians(sensors).T
    axes = np.column_stack(
        [-np.sin(dip), np.cos(dip) * np.cos(azimuth), np.cos(dip) * np.sin(azimuth)]
    )
    inverse = np.linalg.pinv(axes, rcond=0.1)
    missed = np.linalg.norm(inverse @ axes - np.eye(3), axis=1)
    return {
        component: {
            n: round(weight, 12)
            for n, weight in enumerate(row.tolist())
            if abs(weight) > NEGLIGIBLE
        }
        for component, row, miss in zip("zne", inverse, missed, strict=True)
        if miss <= TILT
    }
