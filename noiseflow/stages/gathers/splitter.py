"""A survey's channels to down- and up-going fields: the matrices that do it, by frequency."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from noiseflow.physics.array.aperture import Aperture
from noiseflow.physics.array.expansion import Filters, Modes, Wavenumbers
from noiseflow.physics.array.geometry import Line, compass_line, fit_axis
from noiseflow.physics.basics import Index, Real
from noiseflow.physics.retrieval import decomposition, elastic
from noiseflow.stages.gathers.ground import Ground, aperture_of
from noiseflow.stages.gathers.product import Product


@dataclass(frozen=True, eq=False)
class Splitter:
    """It puts ``receivers`` in their order along the line. Fields follow each other as channels."""

    product: Product
    ground: Ground
    receivers: tuple[str, ...]

    @property
    def sensors(self) -> str:
        return self.product.recipes[0].sensors

    @cached_property
    def line(self) -> Line | None:
        return fit_axis(self.product.stations.points)

    @cached_property
    def stations(self) -> Index:
        """Each receiver's row in the station table."""
        rows = np.flatnonzero(np.isin(self.product.stations.names, self.receivers))
        along = aperture_of(self.product.stations.points[rows], self.line).positions[:, 0]
        return rows[np.argsort(along, kind="stable")]

    @cached_property
    def aperture(self) -> Aperture:
        return aperture_of(self.product.stations.points[self.stations], self.line)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.product.stations.names[row] for row in self.stations)

    def impedances(self) -> Real:
        """ρc for each recorded field and receiver (Hartstra et al. 2018, eq. 3 to 5)."""
        vp, density = self.ground.vp[self.stations], self.ground.density[self.stations]
        speeds = [vp if sensor == "z" else self.ground.slowest for sensor in self.sensors]
        return np.concatenate([density * speed for speed in speeds])

    def scales(self, hydrophone: float = 1.0) -> Real:
        """The factor on each channel that the filters expect, with a further one for h."""
        root, gains = np.sqrt(self.ground.density[self.stations]), self.product.gains
        factors = [hydrophone / root if s == "h" else root for s in self.sensors]
        scales = np.concatenate(
            [f / gains.get(s, 1.0) for f, s in zip(factors, self.sensors, strict=True)]
        )
        if not self.product.settings.one_way:
            scales *= np.sqrt(self.impedances()) / np.tile(root, len(self.sensors))
        return np.resize(scales, len(self.product.recipes[0].components) * root.size)

    def expansion(self) -> Wavenumbers | Modes | None:
        ground = self.ground
        if not self.product.settings.one_way:
            return None
        if self.line and ground.uniform:
            return Wavenumbers(self.aperture, float(ground.vp[0]), ground.slowest)
        return Modes(self.aperture, ground.vp[self.stations], ground.density[self.stations])

    def operators(
        self, frequency: float, expansion: Wavenumbers | Modes | None
    ) -> tuple[list[Any], list[Any] | None]:
        """The matrices that give down and up from the records, and from the direct arrivals."""
        given, transient = self.product.settings.reference_field is not None, self.product.transient
        if expansion is None:
            same = sparse.eye_array(len(self.sensors) * len(self.aperture), dtype=np.float32)
            # The free surface doubles the motion (Hartstra et al. 2018, eq. 6).
            records, reference = [-same, same], [-2 * same, 2 * same]
        else:
            waves = expansion(frequency)
            records = np.split(waves.operator(self._filters(frequency, False)), 2)
            reference = np.split(waves.operator(self._filters(frequency, True)), 2) if given else []
        return records, reference if given else records if transient else None

    def _filters(self, frequency: float, reference: bool) -> Filters:
        depth, vs, sensors = self.ground.depth, self.ground.vs, self.sensors
        if vs is None:
            acoustic = decomposition.reference_filters if reference else decomposition.filters
            return partial(acoustic, sensors, frequency, depth)
        line = compass_line(self.line, self.product.north)
        assert line is not None
        inline = np.array([dict(zip("en", line.direction, strict=True)).get(s, 0) for s in sensors])
        mixing = np.array([[s == "z" for s in sensors], inline / (inline @ inline)])
        split = partial(elastic.reference_filters if reference else elastic.filters, vs, frequency)
        return lambda *wave: np.einsum("fcw,cs->fsw", split(depth, *wave), mixing)
