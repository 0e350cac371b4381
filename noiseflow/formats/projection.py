"""Latitude and longitude to metres on a map."""

import numpy as np

from noiseflow.errors import InputError
from noiseflow.physics.arrays import Real

FARTHEST = 2.0e6  # m from the array's middle, or from the middle of the map's zone


def utm_zone(degrees: Real) -> str:
    """The map for (station, 2) longitudes and latitudes: their UTM zone, or a polar one."""
    east = np.degrees(np.angle(np.exp(1j * np.radians(degrees[:, 0])).mean()))
    north = degrees[:, 1].mean()
    zone = 61 if not -80 <= north <= 84 else int((east + 180) // 6) % 60 + 1
    return f"EPSG:{(32600 if north >= 0 else 32700) + zone}"


def check_degrees(degrees: Real, names: list[str], source: str) -> None:
    from pyproj import Geod

    def fail(row: np.intp, problem: str) -> InputError:
        east, north = degrees[row]
        return InputError(
            f"{source}: {names[row]} is at latitude {north:g}, longitude {east:g}. {problem}"
        )

    for row in np.flatnonzero((abs(degrees) > [360, 90]).any(1)):
        swapped = (abs(degrees[row]) <= [90, 360]).all()
        raise fail(
            row,
            "They seem to be swapped. Swap them back."
            if swapped
            else "Give degrees, or name the columns x and y.",
        )
    for row in np.flatnonzero(~degrees.any(1)):
        raise fail(row, "That stands for a missing position. Fill it in, or remove the station.")
    middle = np.broadcast_to(np.sort(degrees, 0)[len(degrees) // 2], degrees.shape)
    far, far_swapped = (
        Geod(ellps="WGS84").inv(*middle.T, *d.T)[2] for d in (degrees, degrees[:, ::-1])
    )
    for row in np.flatnonzero((far > FARTHEST) | (far > 20 * far_swapped + 1e4)):
        cause = (
            "They seem to be swapped." if far_swapped[row] < far[row] / 20 else "Check the signs."
        )
        raise fail(row, f"That is {far[row] / 1e3:,.0f} km from the other stations. {cause}")


def project(degrees: Real, crs: str, source: str) -> Real:
    from pyproj import CRS, Transformer
    from pyproj.exceptions import CRSError

    try:
        target = CRS.from_user_input(crs)
    except CRSError:
        target = None
    if target is None or not target.is_projected or target.axis_info[0].unit_name != "metre":
        raise InputError(
            f'noiseflow.toml: input.crs is "{crs}". Name a map in metres, such as "EPSG:32631".'
        )
    if area := target.area_of_use:
        west_of = (degrees[:, 0] - area.west + 20) % 360 > (area.east - area.west) % 360.001 + 40
        if (west_of | (degrees[:, 1] < area.south - 20) | (degrees[:, 1] > area.north + 20)).any():
            raise InputError(
                f"{source} lies far outside the survey's map, {target.name}. Check whether "
                "latitude and longitude are swapped. If they are right, name the map that suits "
                "them with input.crs."
            )
    return np.column_stack(
        Transformer.from_crs("EPSG:4326", target, always_xy=True).transform(*degrees.T)
    )
