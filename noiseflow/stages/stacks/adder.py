"""Adds blocks of weighted panels to a stack's sums, one frequency at a time."""

from dataclasses import dataclass

import numpy as np

from noiseflow.physics.basics import Index, Mask, Real, Spectra
from noiseflow.physics.signal.spectra import whiten
from noiseflow.physics.signal.stacking import Filler, Stacker
from noiseflow.stages.stacks.convergence import early_panels
from noiseflow.stages.stacks.tally import Tally


@dataclass(frozen=True, eq=False)
class Sums:
    """Those of all pairs, and those of the probe's traces up to each checkpoint."""

    cross: Spectra  # (half, frequency, pair)
    probed: Spectra  # (checkpoint, half, frequency, trace)

    def copy(self) -> "Sums":
        return Sums(self.cross.copy(), self.probed.copy())

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(self.cross + other.cross, self.probed + other.probed)

    def __sub__(self, other: "Sums") -> "Sums":
        return Sums(self.cross - other.cross, self.probed - other.probed)


@dataclass(frozen=True, eq=False, kw_only=True)
class Block:
    """Some ``panels`` of the period, by their numbers there."""

    panels: Index
    spectra: list[Spectra]  # each component's (frequency, panel, column)
    columns: list[Index]  # of the stack's receivers in those
    usable: Mask  # (panel, component, receiver)
    weight: Real
    half: Index
    by_frequency: Real | None = None  # further (frequency, panel) factors on the amplitudes


class Adder:
    def __init__(self, tally: Tally) -> None:
        self.recipe = tally.recipe
        self.points = tally.stations.points
        pairs = tally.pairs()
        self.stacker = Stacker(pairs, self.recipe.points(tally.stations))
        entries = tally.probe.entries(pairs)
        self.probe = pairs.receiver[entries], pairs.source[entries]
        self.early = early_panels(tally.period.starts.size).astype(np.float32)

    def empty(self, frequencies: int) -> Sums:
        cross = np.zeros((2, frequencies, len(self.stacker.pairs)), np.complex64)
        probed = np.zeros((len(self.early), 2, frequencies, self.probe[0].size), np.complex64)
        return Sums(cross, probed)

    def add(self, sums: Sums, block: Block) -> None:
        for half in (0, 1):
            kept = np.flatnonzero((block.weight > 0) & (block.half == half))
            if kept.size:
                self._add_half(sums.cross[half], sums.probed[:, half], block, kept)

    def _add_half(self, cross: Spectra, probed: Spectra, block: Block, kept: Index) -> None:
        present = block.usable[kept]
        # The factors are real, and so scale the real and imaginary parts as plain numbers.
        factors = (present * np.sqrt(block.weight[kept])[:, None, None]).astype(np.float32)
        factors = factors.repeat(2, axis=-1)
        fillers = [
            (component, Filler(self.points))
            for component in range(present.shape[1])
            if self.recipe.complete and not present[:, component].all()
        ]
        members = self.early[:, block.panels[kept]]
        receivers, sources = self.probe
        for row in range(len(cross)):
            spectra = _gathered([part[row] for part in block.spectra], kept, block.columns)
            if self.recipe.phase_only:
                spectra = whiten(spectra, axis=1)
            spectra.view(np.float32)[...] *= factors
            if block.by_frequency is not None:
                spectra *= block.by_frequency[row, kept, None, None]
            for component, filler in fillers:
                filler.fill(spectra[None, :, component], present[:, component])
            flat = spectra.reshape(kept.size, -1)
            cross[row] += self.stacker(flat)
            products = flat.take(receivers, 1) * flat.take(sources, 1).conj()
            probed[:, row] += (members @ products.view(np.float32)).view(np.complex64)


def _gathered(stored: list[Spectra], panels: Index, columns: list[Index]) -> Spectra:
    """Some panels and columns of each component at one frequency: (panel, component, receiver)."""
    parts = []
    for spectra, wanted in zip(stored, columns, strict=True):
        every_column = wanted.size == spectra.shape[1]
        some = spectra.take(panels, 0)
        parts.append(some if every_column else some.take(wanted, 1))
    return np.stack(parts, axis=1) if len(parts) > 1 else parts[0][:, None]
