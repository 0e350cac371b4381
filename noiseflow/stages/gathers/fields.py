"""The two sides of MDD's one equation, scattered = R incident, as sums over a stack's channels.

    Response                  Incident     Scattered       Almagro Vidal  Hartstra 2017, 2018
    without the free surface  down         up - direct up  3.3 3.4 3.17   11, 13
    with it (ballistic)       direct down  up - direct up  3.6 3.12 3.15  5, 10 and 11
    above the array           up           down            3.10

Noise has no direct arrival to take out, and its correlations are gated instead. For recorded
fields, "up" is the motion and "down" its opposite. For distant earthquakes the direct field is the
array's estimate, and "down" is the part of it that this estimate predicts.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from noiseflow.physics.basics import Index, Spectra, adjoint
from noiseflow.physics.retrieval import decomposition, mdd
from noiseflow.physics.signal.pairs import Pairs
from noiseflow.stages.gathers.splitter import Splitter
from noiseflow.stages.stacks.layout import Stack


@dataclass(frozen=True, eq=False)
class Fields(Splitter):
    stack: Stack

    @cached_property
    def channels(self) -> Index:
        """The stack's number for each of these receivers' channels."""
        return self.stack.channels(self.names, len(self.product.recipes[0].components))

    def recorded(self) -> Index:
        """Each station's number here, or -1 if it has no data or was always filled in."""
        rows = np.full(len(self.product.stations.names), -1)
        heard = self.stack.heard(self.names, len(self.product.recipes[0].components))
        rows[self.stations[heard]] = np.flatnonzero(heard)
        return rows

    def __call__(self, band: slice, hydrophone: float = 1.0) -> tuple[Spectra, Spectra]:
        """The correlation and the point spread, as (half, frequency, receiver, source).

        ``hydrophone`` is a further factor on that sensor.
        """
        settings, size = self.product.settings, len(self.product.fields) * len(self.aperture)
        frequencies, expansion = self.product.grid.frequencies[band], self.expansion()
        sides = np.empty((2, 2, frequencies.size, size, size), np.complex64)
        for number, stacks in enumerate(self._stacks(band, hydrophone)):
            (down, up), direct = self.operators(frequencies[number], expansion)
            whole, early = slice(down.shape[1]), slice(down.shape[1], None)
            ballistic = direct is not None and settings.method == "mdd-ballistic"
            for half, stack in enumerate(stacks):
                incident, source = (direct[0], early) if direct and ballistic else (down, whole)
                if direct and self.product.estimated and not ballistic:
                    lit = adjoint(direct[0] @ stack[early])
                    prediction = mdd.predictor(down @ lit[whole], direct[0] @ lit[early])
                    incident, source = prediction @ direct[0], early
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
        frequency, expansion = self.product.grid.frequencies[number], self.expansion()
        assert expansion is not None
        filters = partial(decomposition.cross_ghosts, frequency, self.ground.depth)
        operator, size = expansion(frequency).operator(filters), len(self.aperture)
        (stacks,) = self._stacks(slice(number, number + 1), 1.0)
        cross = operator @ stacks.sum(0)[: 2 * size, : 2 * size].astype(complex) @ adjoint(operator)
        return np.einsum("aibi->ab", cross.reshape(2, size, 2, size))

    def _stacks(self, band: slice, hydrophone: float) -> Iterator[Spectra]:
        """Each frequency's mean (half, channel, channel) matrices, scaled as the filters expect."""
        scales = self.scales(hydrophone) / np.sqrt(self.stack.weights.sum())
        pairs, cross = self.stack.pairs(), self.stack.cross(band)
        place = np.argsort(self.channels)
        receiver, source = place[pairs.receiver], place[pairs.source]
        weights = (scales[receiver] * scales[source]).astype(np.float32)
        ordered = Pairs(receiver, source, pairs.size)
        return (ordered.unpack(cross[:, number] * weights) for number in range(cross.shape[1]))
