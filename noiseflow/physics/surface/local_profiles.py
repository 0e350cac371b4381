"""A profile under each node of a map, as a change of one that fits the whole area.

A member's layers keep their number, and each changes its thickness and velocity a little. So
neighbouring nodes get like profiles, and differ only where their curves do.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from noiseflow.physics.basics import Real
from noiseflow.physics.surface.profiles import LEAST_ERROR, Curves, Member

EXPECTED = 0.15  # the usual change of a logarithm
STEPS = 4
LARGEST_STEP = 0.3


@dataclass(frozen=True, eq=False)
class LocalFit:
    """``curves`` are those of the whole area, which the ``member`` fits."""

    curves: Curves
    member: Member

    def _layers(self, change: Real) -> tuple[Real, Real]:
        thickness = np.diff(self.member.bottoms, prepend=0)
        factors = np.exp(change)
        return thickness * factors[: thickness.size], self.member.vs * factors[thickness.size :]

    def _logarithms(self, change: Real) -> Real:
        return np.log(self.curves.predicted(*self._layers(change)))

    @cached_property
    def _slopes(self) -> Real:
        """(pick, unknown). Those of the member serve all nodes, and only the misfit is exact."""
        steps = 0.02 * np.eye(2 * self.member.vs.size - 1)
        return np.array([self._logarithms(s) - self._logarithms(-s) for s in steps]).T / 0.04

    def __call__(self, velocities: Real, errors: Real) -> Member:
        """The member that fits one node's curve, which may have gaps."""
        weights = np.nan_to_num(1 / np.hypot(errors / velocities, LEAST_ERROR))
        data = np.log(np.nan_to_num(velocities, nan=1))
        design = self._slopes * weights[:, None]
        normal = design.T @ design + np.eye(design.shape[1]) / EXPECTED**2
        change = np.zeros(design.shape[1])
        tried = []
        for _ in range(STEPS + 1):
            residuals = weights * (data - self._logarithms(change))
            tried.append(
                (float(np.sqrt(residuals @ residuals / np.count_nonzero(weights))), change)
            )
            step = np.linalg.solve(normal, design.T @ residuals - change / EXPECTED**2)
            change = change + step.clip(-LARGEST_STEP, LARGEST_STEP)
        misfit, best = min(tried, key=lambda trial: trial[0])
        thickness, vs = self._layers(best)
        return Member(np.cumsum(thickness), vs, misfit)
