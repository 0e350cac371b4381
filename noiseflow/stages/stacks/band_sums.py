"""The end of a stack that was summed band by band.

Summing needs all pairs of a frequency and cutting the lags needs all frequencies of a pair, so the
uncut sums pass through the store in between.
"""

from dataclasses import dataclass

import numpy as np

from noiseflow.engine.graph import Graph, blocks, fan_out, rounded_up, task
from noiseflow.physics.basics import Spectra
from noiseflow.stages.panels.counts import PanelCounts
from noiseflow.stages.stacks.adder import Sums
from noiseflow.stages.stacks.tally import Tally
from noiseflow.store.result import Result


@dataclass(frozen=True, eq=False)
class BandSums:
    tally: Tally
    screenings: list[Result]  # of each component

    def make_room(self, band: int) -> None:
        """For sums that come so many frequencies at a time."""
        tally = self.tally
        pairs = len(tally.pairs())
        width = tally.chunks[1]
        tally.draft.scratch.create(
            "sums",
            {"half": 2, "frequency": tally.fine.frequencies.size, "pair": pairs},
            np.complex64,
            chunks=(2, band, width),
            shards=(2, band, rounded_up(pairs, width)),
        )

    def write(self, band: slice, sums: Sums) -> Spectra:
        """Returns the probe's sums."""
        self.tally.draft.scratch.write("sums", (slice(None), band), sums.cross)
        return sums.probed

    def finish(self, counts: Graph, written: Graph) -> Graph:
        """``written`` gives the probe's sums of each band. The graph gives the ``counts``."""
        tiles = blocks(len(self.tally.pairs()), self.tally.chunks[1])
        done = fan_out("cut-lags", self._cut, tiles, counts, after=written)
        return task("convergence", self._converge, counts, written, after=done)

    def _cut(self, pairs: slice, counts: PanelCounts) -> None:
        if counts.panels:
            where = (slice(None), slice(None), pairs)
            self.tally.cut(pairs, self.tally.draft.scratch.read("sums", where))

    def _converge(self, counts: PanelCounts, bands: list[Spectra]) -> PanelCounts:
        if counts.panels:
            self.tally.converge(self.screenings, np.concatenate(bands, axis=2))
        return counts
