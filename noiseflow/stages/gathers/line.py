"""What decomposition on a line needs of the settings and the array, and what it warns of."""

from dataclasses import dataclass

import numpy as np

from noiseflow.physics.arrays import Real
from noiseflow.physics.decomposition import Site, ghost_notches
from noiseflow.physics.geometry import fit_line, line_spacing
from noiseflow.settings import Settings, refuse
from noiseflow.stages.gathers.product import Product
from noiseflow.stages.stack import Stack
from noiseflow.words import counted

FEWEST_RECEIVERS = 4


@dataclass(frozen=True, eq=False)
class LineSurvey:
    """``scales`` turns each channel of a stack into SI units, as far as the gains are known."""

    positions: Real
    sensors: str
    site: Site
    scales: Real
    calibrated: bool
    notes: list[str]


def checked_site(product: Product, survey: Settings) -> Site:
    """The medium at the receivers, once it is clear that their fields can be decomposed."""
    sensors, stations, key = product.recipes[0].sensors, product.stations, product.key
    if len(stations.names) < FEWEST_RECEIVERS or fit_line(stations.points) is None:
        raise refuse(
            key,
            f"needs at least {FEWEST_RECEIVERS} receivers on a straight line, and "
            "the station table has no such line. List one line, or use "
            'method = "correlation" or "coherence".',
        )
    if survey.site.vp is None:
        raise refuse(
            "site.vp",
            f"is missing, and {key} needs it. Give the P velocity at the receivers, in m/s.",
        )
    lone = f'Or use one sensor, with components = ["z"] in [{key}].'
    if sensors == "hz" and survey.site.density is None:
        raise refuse("site.density", f"is missing, and {key} needs it. Give it in kg/m³. {lone}")
    if sensors == "hz" and len(product.gains) < 2:
        raise refuse(
            "input.gain",
            f"lacks h or z, and {key} combines them. Give counts per Pa and per m/s, as in "
            f"gain = {{ h = 100.0, z = 4.0e8 }}. {lone}",
        )
    depth = float(np.median(stations.depth))
    if sensors == "h" and depth == 0:
        raise refuse(
            key,
            "has only hydrophones at depth 0, where the pressure vanishes. "
            "Give their depth in a column of the station table.",
        )
    # With one sensor the density only scales both fields alike.
    return Site(survey.site.vp, survey.site.density or 1.0, depth)


def line_survey(product: Product, site: Site, stack: Stack) -> LineSurvey:
    stations, line = product.stations.select(stack.receivers), fit_line(product.stations.points)
    assert line is not None
    positions, sensors = line.position(stations.points), product.recipes[0].sensors
    if np.unique(positions).size < FEWEST_RECEIVERS:
        raise refuse(
            product.key,
            f"has only {counted(positions.size, 'receiver')} with usable {' and '.join(sensors)}, "
            f"and needs {FEWEST_RECEIVERS} at different places. See `noiseflow status` for the "
            "reasons.",
        )
    scales = np.repeat([1 / product.gains.get(sensor, 1.0) for sensor in sensors], positions.size)
    band, wavelength, notes = product.grid.band, site.vp / product.grid.band.high, []
    if notches := ghost_notches(sensors, site, band.low, band.high):
        notes.append(
            f"the ghost of a lone {'hydrophone' if sensors == 'h' else 'geophone'} {site.depth:g} "
            f"m deep has a notch at {notches[0]:.3g} Hz. It is stabilised, but the gathers are "
            "poor near it. Keep panels.band below it, or use both h and z."
        )
    if line_spacing(positions) > wavelength / 2:
        notes.append(
            f"receivers {line_spacing(positions):.3g} m apart alias oblique waves above "
            f"{site.vp / 2 / line_spacing(positions):.3g} Hz. Lower panels.band to keep them."
        )
    if np.ptp(stations.depth) > wavelength / 8:
        notes.append(
            f"receiver depths range from {stations.depth.min():g} to {stations.depth.max():g} m, "
            f"but decomposition takes them all as {site.depth:g} m."
        )
    if dropped := stack.result.summary.get("incomplete"):
        notes.append(
            f"{counted(dropped, 'panel')} lacked over a fifth of the receivers, and were left out."
        )
    calibrated = len(product.gains) == len(sensors) and site.density != 1.0
    return LineSurvey(
        positions, sensors, site, scales, calibrated, [f"{product.key}: {n}" for n in notes]
    )
