"""The two sides of MDD's one equation, scattered = R incident, as sums over a stack's channels.

    Response                  Incident     Scattered       Almagro Vidal  Hartstra 2017, 2018
    without the free surface  down         up - direct up  3.3 3.4 3.17   11, 13
    with it (ballistic)       direct down  up - direct up  3.6 3.12 3.15  5, 10 and 11
    above the array           up           down            3.10

Noise has no direct arrival to take out, and its correlations are gated instead. For recorded
fields, "up" is the motion and "down" its opposite.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from noiseflow.physics import decomposition, elastic
from noiseflow.physics.aperture import Aperture
from noiseflow.physics.arrays import Index, Real, Spectra, adjoint
from noiseflow.physics.expansion import Filters, Modes, Wavenumbers
from noiseflow.physics.geometry import Line, fit_line
from noiseflow.physics.pairs import Pairs
from noiseflow.stages.gathers.ground import Ground, aperture_of
from noiseflow.stages.gathers.product import Product
from noiseflow.stages.stack import Stack


@dataclass(frozen=True, eq=False)
class Fields:
    """Receivers are in their order along the line, and fields follow each other as channels do."""

    product: Product
    ground: Ground
    stack: Stack

    @property
    def sensors(self) -> str:
        return self.product.recipes[0].sensors

    @cached_property
    def line(self) -> Line | None:
        return fit_line(self.product.stations.points)

    @cached_property
    def stations(self) -> Index:
        """Each receiver's row in the station table."""
        places = self.stack.channels(self.product.stations.names)
        rows = np.flatnonzero(places >= 0)
        along = aperture_of(self.product.stations.points[rows], self.line).positions[:, 0]
        return rows[np.argsort(along, kind="stable")]

    @cached_property
    def aperture(self) -> Aperture:
        return aperture_of(self.product.stations.points[self.stations], self.line)

    @cached_property
    def channels(self) -> Index:
        """The stack's number for each of these receivers' channels."""
        names = tuple(self.product.stations.names[row] for row in self.stations)
        return self.stack.channels(names, len(self.product.recipes[0].components))

    def recorded(self) -> Index:
        """Each station's number here, or -1 if it has no data or was always filled in."""
        pairs, rows = self.stack.pairs(), np.full(len(self.product.stations.names), -1)
        counts = self.stack.result.read("count").sum(0)[pairs.receiver == pairs.source]
        heard = counts[self.channels].reshape(-1, self.stations.size).all(0)
        rows[self.stations[heard]] = np.flatnonzero(heard)
        return rows

    def impedances(self) -> Real:
        """ρc for each recorded field and receiver (Hartstra et al. 2018, eq. 3 to 5)."""
        vp, density = self.ground.vp[self.stations], self.ground.density[self.stations]
        speeds = [vp if sensor == "z" else self.ground.slowest for sensor in self.sensors]
        return np.concatenate([density * speed for speed in speeds])

    def __call__(self, band: slice, hydrophone: float = 1.0) -> tuple[Spectra, Spectra]:
        """The correlation and the point spread, as (half, frequency, receiver, source).

        ``hydrophone`` is a further factor on that sensor.
        """
        settings, size = self.product.settings, len(self.product.fields) * len(self.aperture)
        frequencies, expansion = self.product.grid.frequencies[band], self._expansion()
        sides = np.empty((2, 2, frequencies.size, size, size), np.complex64)
        for number, stacks in enumerate(self._stacks(band, hydrophone)):
            (down, up), direct = self._operators(frequencies[number], expansion)
            whole, early = slice(down.shape[1]), slice(down.shape[1], None)
            ballistic = direct is not None and settings.method == "mdd-ballistic"
            incident, source = (direct[0], early) if direct and ballistic else (down, whole)
            for half, stack in enumerate(stacks):
                lit = adjoint(incident @ stack[source])
                correlation, point_spread = up @ lit[whole], incident @ lit[source]
                if direct:
                    correlation -= direct[1] @ lit[early]
                if settings.side == "above":
                    correlation = adjoint(correlation) + correlation.conj()
                    point_spread = up @ adjoint(up @ stack) + point_spread.conj()
                sides[:, half, number] = correlation, point_spread
        return sides[0], sides[1]

    def cross_ghosted(self, number: int) -> Spectra:
        """The 2 × 2 stack of h and z at one frequency, each with the other's ghost."""
        frequency, expansion = self.product.grid.frequencies[number], self._expansion()
        assert expansion is not None
        filters = partial(decomposition.cross_ghosts, frequency, self.ground.depth)
        operator, size = expansion(frequency).operator(filters), len(self.aperture)
        (stacks,) = self._stacks(slice(number, number + 1), 1.0)
        cross = operator @ stacks.sum(0)[: 2 * size, : 2 * size].astype(complex) @ adjoint(operator)
        return np.einsum("aibi->ab", cross.reshape(2, size, 2, size))

    def _stacks(self, band: slice, hydrophone: float) -> Iterator[Spectra]:
        """Each frequency's mean (half, channel, channel) matrices, scaled as the filters expect."""
        root, gains = np.sqrt(self.ground.density[self.stations]), self.product.gains
        factors = [hydrophone / root if s == "h" else root for s in self.sensors]
        scales = np.concatenate(
            [f / gains.get(s, 1.0) for f, s in zip(factors, self.sensors, strict=True)]
        )
        if not self.product.settings.one_way:
            scales *= np.sqrt(self.impedances()) / np.tile(root, len(self.sensors))
        scales = np.resize(scales, self.channels.size) / np.sqrt(self.stack.weights.sum())
        pairs, cross = self.stack.pairs(), self.stack.cross(band)
        place = np.argsort(self.channels)
        receiver, source = place[pairs.receiver], place[pairs.source]
        weights = (scales[receiver] * scales[source]).astype(np.float32)
        ordered = Pairs(receiver, source, pairs.size)
        return (ordered.unpack(cross[:, number] * weights) for number in range(cross.shape[1]))

    def _expansion(self) -> Wavenumbers | Modes | None:
        ground = self.ground
        if not self.product.settings.one_way:
            return None
        if self.line and ground.uniform:
            return Wavenumbers(self.aperture, float(ground.vp[0]), ground.slowest)
        return Modes(self.aperture, ground.vp[self.stations], ground.density[self.stations])

    def _operators(
        self, frequency: float, expansion: Wavenumbers | Modes | None
    ) -> tuple[list[Any], list[Any] | None]:
        """The matrices that give down and up from the records, and from the direct arrivals."""
        given, transient = self.product.settings.reference is not None, self.product.transient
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
        assert self.line is not None
        inline = np.array(
            [dict(zip("en", self.line.direction, strict=True)).get(s, 0) for s in sensors]
        )
        mixing = np.array([[s == "z" for s in sensors], inline / (inline @ inline)])
        split = partial(elastic.reference_filters if reference else elastic.filters, vs, frequency)
        return lambda *wave: np.einsum("fcw,cs->fsw", split(depth, *wave), mixing)
