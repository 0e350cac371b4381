"""Cross-spectral matrices Σ P P†, summed over panels by BLAS."""

import numpy as np
from scipy.linalg import blas, block_diag

from noiseflow.physics.array.geometry import NEIGHBOURS, fill_weights
from noiseflow.physics.basics import Index, Mask, Real, Spectra
from noiseflow.physics.signal.pairs import Pairs

SOURCE_TILE = 64
MOST_MISSING = 0.2  # the share of a component's receivers that may be filled from their neighbours


class Stacker:
    """Sums ``P[receiver] conj(P[source])`` over panels, for the given pairs.

    All pairs take one Hermitian rank-k update. Fewer take a matrix product for each tile of
    neighbouring sources, so that the cost follows the pairs asked for.
    """

    def __init__(self, pairs: Pairs, points: Real) -> None:
        self.pairs = pairs
        self.tiles = [] if pairs.complete else _tiles(pairs, points)

    def __call__(self, spectra: Spectra) -> Spectra:
        """(panel, channel) at one frequency to (pair,)."""
        pairs = self.pairs
        if pairs.complete:
            upper = blas.cherk(1.0, spectra.T)
            return np.asarray(upper.T.ravel()[pairs.flat])
        sums = np.empty(len(pairs), np.complex64)
        sums[pairs.receiver == pairs.source] = (abs(spectra) ** 2).sum(0)
        for entries, receivers, rows, sources, columns in self.tiles:
            sums[entries] = (spectra[:, receivers].T @ spectra[:, sources].conj())[rows, columns]
        return sums


def _tiles(pairs: Pairs, points: Real) -> list[tuple[Index, Index, Index, Index, Index]]:
    cross = np.flatnonzero(pairs.receiver != pairs.source)
    sources, member = np.unique(pairs.source[cross], return_inverse=True)
    along = points[sources, np.ptp(points, axis=0).argmax()]
    tile = (np.argsort(np.argsort(along, kind="stable")) // SOURCE_TILE)[member]
    return [
        (
            entries,
            *np.unique(pairs.receiver[entries], return_inverse=True),
            *np.unique(pairs.source[entries], return_inverse=True),
        )
        for entries in (cross[tile == number] for number in np.unique(tile))
    ]


def fillable(present: Mask) -> Mask:
    """Whether each (..., component, receiver) pattern lacks few enough receivers to be filled."""
    return np.asarray((present.mean(-1) >= 1 - MOST_MISSING - 1e-9).all(-1))


class Filler:
    """Predicts absent traces from their neighbours. The weights of each pattern are found once."""

    def __init__(self, points: Real) -> None:
        self.points = points
        self.known: dict[bytes, tuple[Index, Real]] = {}
        self.last = b"", self._plan(np.ones((0, len(points)), bool))

    def fill(self, spectra: Spectra, present: Mask) -> None:
        """Complete (frequency, panel, receiver) spectra in place, given (panel, receiver) flags."""
        if (key := present.tobytes()) != self.last[0]:  # the same panels come for each frequency
            self.last = key, self._plan(present)
        panels, absent, neighbours, weights = self.last[1]
        spectra[:, panels, absent] = (spectra[:, panels[:, None], neighbours] * weights).sum(-1)

    def _plan(self, present: Mask) -> tuple[Index, Index, Index, Real]:
        """For each absent trace: its panel, its receiver, its neighbours and their weights."""
        panels, absent = np.nonzero(~present)
        neighbours, weights = (
            np.zeros((panels.size, NEIGHBOURS), int),
            np.zeros((panels.size, NEIGHBOURS), np.float32),
        )
        for panel in np.unique(panels):
            pattern = present[panel]
            if pattern.tobytes() not in self.known:
                self.known[pattern.tobytes()] = fill_weights(self.points, pattern)
            near, shares = self.known[pattern.tobytes()]
            rows = slice(*panels.searchsorted([panel, panel + 1]))
            neighbours[rows, : near.shape[1]], weights[rows, : near.shape[1]] = near, shares
        return panels, absent, neighbours, weights


def filling_matrix(points: Real, present: Mask, components: int) -> Real:
    """F such that F S Fᵀ is the stack of all receivers, given the stack S of the present ones."""
    matrix = np.eye(len(points), dtype=np.float32)
    neighbours, weights = fill_weights(points, present)
    matrix[np.flatnonzero(~present)[:, None], neighbours] = weights
    return np.asarray(block_diag(*[matrix[:, present]] * components))
