"""From sensors that point anywhere to up, north and east."""

from functools import cache

import numpy as np

from noiseflow.physics.basics import Real, Spectra

Angles = tuple[float, float]  # SEED's azimuth, clockwise from north, and dip, down from level
TILT = np.sin(np.radians(5))  # a direction this close to the recorded ones counts as recorded
NEGLIGIBLE = 1e-3  # a sensor with less weight than this is not needed


def axes(sensors: tuple[Angles, ...]) -> Real:
    """(sensor, 3) unit vectors: up, north and east."""
    azimuth, dip = np.radians(sensors).T
    return np.column_stack(
        [-np.sin(dip), np.cos(dip) * np.cos(azimuth), np.cos(dip) * np.sin(azimuth)]
    )


@cache
def rotation(sensors: tuple[Angles, ...]) -> dict[str, dict[int, float]]:
    """For each of z, n and e that these sensors determine, the weights of those that it needs."""
    forward = axes(sensors)
    inverse = np.linalg.pinv(forward, rcond=0.1)
    missed = np.linalg.norm(inverse @ forward - np.eye(3), axis=1)
    return {
        component: {
            n: round(weight, 12)
            for n, weight in enumerate(row.tolist())
            if abs(weight) > NEGLIGIBLE
        }
        for component, row, miss in zip("zne", inverse, missed, strict=True)
        if miss <= TILT
    }


def to_radial(tensor: Spectra, steps: Real, north: float = 0.0) -> Spectra:
    """Turn the last two components, north and east, to radial and transverse at both ends.

    ``tensor`` is (source component, receiver component, ..., trace), and ``steps`` the (trace, 2)
    way from source to receiver, along which the radial points. The transverse lies 90° clockwise
    from it. At zero offset the result is the mean over all directions. ``north`` is the azimuth
    of true north on the map, in degrees.
    """

    rotated = _turned(tensor, np.arctan2(*steps.T) - np.radians(north))
    own = ~steps.any(1)
    quarters = [_turned(tensor[..., own], quarter * np.pi / 2) for quarter in range(4)]
    rotated[..., own] = np.mean(quarters, axis=0)
    return rotated


def _turned(tensor: Spectra, azimuth: Real | float) -> Spectra:
    """A copy with the horizontals turned by ``azimuth`` radians, at the source and the receiver."""
    cos = np.float32(np.cos(azimuth))
    sin = np.float32(np.sin(azimuth))
    turned = tensor.copy()
    for end in (turned, turned.swapaxes(0, 1)):
        north, east = end[-2:]
        end[-2], end[-1] = cos * north + sin * east, cos * east - sin * north
    return turned
