"""What decomposition and MDD need of the array and the ground, and what they warn of."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from noiseflow.formats.ground import read_ground
from noiseflow.formats.stations import Stations
from noiseflow.physics.array.aperture import Aperture
from noiseflow.physics.array.geometry import Line, fit_axis, place
from noiseflow.physics.basics import Real
from noiseflow.physics.retrieval.decomposition import ghost_notches
from noiseflow.settings import Site, refuse
from noiseflow.stages.gathers.product import Product
from noiseflow.stages.records.station_names import Names
from noiseflow.stages.stacks.layout import Stack
from noiseflow.words import counted, some

FEWEST_RECEIVERS = 4
MESHED = 0.7  # the share of an areal array's receivers that must lie in its triangles


@dataclass(frozen=True, eq=False)
class Ground:
    """The medium at each station of the table, and the receivers' depth below the free surface.

    The density is 1 where none is given. With one kind of sensor it only scales both fields alike.
    """

    vp: Real
    density: Real
    vs: float | None
    depth: float
    notes: tuple[str, ...] = ()  # warnings about the table

    @property
    def uniform(self) -> bool:
        return not (np.ptp(self.vp) or np.ptp(self.density))

    @property
    def has_density(self) -> bool:
        return bool((self.density != 1).all())

    @property
    def slowest(self) -> float:
        return self.vs or float(self.vp.min())


def aperture_of(points: Real, line: Line | None) -> Aperture:
    return Aperture(place(points, line))


def layout_fault(points: Real, solver: str = "direct") -> str | None:
    """Why there can be no MDD on these receivers, and the remedy."""
    few = len(np.unique(points, axis=0)) < FEWEST_RECEIVERS
    areal = not few and fit_axis(points) is None
    if few or (areal and (Aperture(points).cells > 0).mean() < MESHED):
        return (
            f"needs at least {FEWEST_RECEIVERS} receivers that lie on a line or cover an "
            "area. List one line, or use correlation."
        )
    if areal and solver == "sparse":
        return 'cannot use the sparse solver over an area. Take solver = "causal".'
    return None


def checked_ground(product: Product, site: Site, folder: Path) -> Ground:
    settings, sensors, key = product.settings, product.recipes[0].sensors, product.key
    if problem := layout_fault(product.stations.points, settings.solver):
        raise refuse(key, problem)
    table, notes = read_ground(folder / site.table) if site.table else ({}, [])
    vp, density = (_by_station(name, site, table, product.stations) for name in ("vp", "density"))
    if vp is None:
        raise refuse(
            "site.vp",
            f"is missing, and {key} needs it. Give the P velocity at the receivers, in m/s.",
        )
    if density is None and settings.method == "mdd-ballistic" and not settings.one_way:
        raise refuse("site.density", f"is missing, and {key} needs it. Give it in kg/m³.")
    vs, depth = site.vs if product.elastic else None, float(np.median(product.stations.depth))
    if vs and vs > 0.85 * vp.min():
        raise refuse("site.vs", f"is {vs:g} m/s, too near site.vp for any solid. Correct one.")
    ground = Ground(vp, np.ones(vp.size) if density is None else density, vs, depth, tuple(notes))
    if "h" in sensors and depth == 0 and (sensors == "h" or not is_calibrated(product, ground)):
        remedy = ", or give site.density and input.gain for both h and z" * (sensors != "h")
        raise refuse(
            key,
            "has hydrophones at depth 0, where the pressure vanishes. Give their depth in a "
            f"column of the station table{remedy}.",
        )
    if settings.side == "above" and (sensors != "hz" or not is_calibrated(product, ground)):
        raise refuse(
            f"{key}.side",
            'is "above", which needs hydrophones and geophones, input.gain for both, and '
            "site.density. Without those, the response above is assumed and cannot be measured.",
        )
    return ground


def is_calibrated(product: Product, ground: Ground) -> bool:
    return len(product.gains) == len(product.recipes[0].sensors) and ground.has_density


def _by_station(
    name: str, site: Site, table: dict[str, dict[str, float]], stations: Stations
) -> Real | None:
    """From the table where it has the station, and else the one value of [site]."""
    usual, listed, names = getattr(site, name), table.get(name, {}), Names(stations.names)
    values = {names.named(station): value for station, value in listed.items()}
    lacking = [station for station in stations.names if station not in values]
    if listed and lacking and (usual is None or len(lacking) == len(stations.names)):
        raise refuse(
            "site.table",
            f"gives no {name} for {some(lacking)}. Add them, with the station table's names.",
        )
    if usual is None and not listed:
        return None
    return np.array([values.get(station, usual) for station in stations.names], float)


def cautions(product: Product, ground: Ground, stack: Stack, aperture: Aperture) -> list[str]:
    """Why these gathers may be poor."""
    settings, sensors, band = product.settings, product.recipes[0].sensors, product.grid.band
    vp, depths = float(np.median(ground.vp)), product.stations.select(stack.receivers).depth
    wavelength = ground.slowest / band.high
    notes = [*ground.notes]
    notches = ghost_notches(sensors, vp, ground.depth, band.low, band.high)
    if product.elastic:
        notches += ghost_notches("z", ground.slowest, ground.depth, band.low, band.high)
    if settings.one_way and notches:
        notes.append(
            f"the ghost of a lone {'hydrophone' if sensors == 'h' else 'geophone'} "
            f"{ground.depth:g} m deep has a notch at {min(notches):.3g} Hz. It is stabilised, but "
            "the gathers are poor near it. Keep panels.band below it, or use both h and z."
        )
    if not settings.one_way and ground.depth > wavelength / 8:
        notes.append(
            f"recorded fields are taken to lie at the surface, but these are {ground.depth:g} m "
            'deep, so their ghost stays in the gathers. Use fields = "one-way".'
        )
    if aperture.spacing > wavelength / 2:
        notes.append(
            f"receivers {aperture.spacing:,.4g} m apart alias oblique waves above "
            f"{ground.slowest / 2 / aperture.spacing:.3g} Hz. Lower panels.band to keep them."
        )
    if np.ptp(depths) > wavelength / 8:
        notes.append(
            f"receiver depths range from {depths.min():g} to {depths.max():g} m, "
            f"but they are all taken as {ground.depth:g} m."
        )
    across = (aperture.extent * (band.low + band.high) / 2 / vp) ** aperture.dimension
    if settings.inverted and stack.panels < across:
        notes.append(
            f"{counted(stack.panels, 'event' if product.transient else 'panel')} are too few to "
            f"light this array from all sides, which takes about {across:.0f}. Add more, and see "
            "the usable slowness range in the report."
        )
    if dropped := stack.result.summary.get("incomplete"):
        notes.append(
            f"{counted(dropped, 'panel')} lacked over a fifth of the receivers, and were left out."
        )
    return notes
