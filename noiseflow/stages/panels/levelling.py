"""The operations that bring each trace to one level: normalising, whitening and coherence."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from noiseflow.engine.graph import blocks, fitting
from noiseflow.physics.basics import Spectra
from noiseflow.physics.signal import normalising
from noiseflow.physics.signal.spectra import whiten
from noiseflow.settings import Gathers
from noiseflow.stages.panels.block import Block
from noiseflow.stages.panels.chain import Chain, Operation
from noiseflow.stages.panels.framing import Framing

CACHE = 2**16  # values of the spectra that are treated at a time


def levelling_chain(settings: Gathers, gains: Mapping[str, float], notches: Chain) -> Chain:
    """Those that the settings ask for, on components with these ``gains``.

    Each would refill the ``notches``, which therefore follow again.
    """
    chain: list[Operation] = []
    if settings.normalise:
        chain.append(Normalise(settings.normalise))
    if settings.whiten:
        chain.append(Whiten())
    if settings.method == "coherence":
        chain.append(KeepPhase())
    if chain and len({*gains.values()}) > 1:
        chain.insert(0, EqualGains(tuple(sorted(gains.items()))))
    return (*chain, *notches) if chain else ()


@dataclass(frozen=True)
class EqualGains(Operation):
    """Brings the components to one scale, before they share a factor."""

    gains: tuple[tuple[str, float], ...]
    description = "bring the components to one gain"

    def __call__(self, block: Block) -> Block:
        least = min(gain for _, gain in self.gains)
        parts = block.components
        factors = {name: least / gain for name, gain in self.gains if name in parts}
        return block.with_spectra({c: parts[c].spectra * factor for c, factor in factors.items()})


@dataclass(frozen=True)
class _ByStation(Operation):
    """An operation with one factor for all the components of a station that the block has."""

    @abstractmethod
    def levelled(self, spectra: Spectra, framing: Framing) -> Spectra:
        """Of (component, frequency, trace) spectra, in which a missing trace is zero."""

    def __call__(self, block: Block) -> Block:
        held = {name for part in block.components.values() for name in part.stations.names}
        stations = block.stations.select([name for name in block.stations.names if name in held])
        parts = [part.at(stations) for part in block.components.values()]
        frequencies = len(parts[0].spectra)
        traces = [part.spectra.reshape(frequencies, -1) for part in parts]
        unusable = np.array([~part.screening.usable(keeps_noisy=True).ravel() for part in parts])
        levelled = np.empty((len(parts), *traces[0].shape), np.complex64)
        for few in blocks(unusable.shape[1], 8 * fitting(CACHE, 8 * len(parts) * frequencies)):
            spectra = np.array([part[:, few] for part in traces])
            spectra.swapaxes(1, 2)[unusable[:, few]] = 0
            levelled[..., few] = self.levelled(spectra, block.framing)
        components = {
            name: replace(part, spectra=whole.reshape(part.spectra.shape)).at(own.stations).spectra
            for (name, own), part, whole in zip(
                block.components.items(), parts, levelled, strict=True
            )
        }
        return block.with_spectra(components)


@dataclass(frozen=True)
class Normalise(_ByStation):
    method: str

    @property
    def description(self) -> str:
        return f"normalise ({self.method}), with steady loud bands held down meanwhile"

    def levelled(self, spectra: Spectra, framing: Framing) -> Spectra:
        return normalising.normalised(spectra, framing.grid, framing.taper, self.method)


@dataclass(frozen=True)
class Whiten(_ByStation):
    description = "whiten"

    def levelled(self, spectra: Spectra, framing: Framing) -> Spectra:
        return normalising.whitened(spectra, framing.grid)


@dataclass(frozen=True)
class KeepPhase(_ByStation):
    description = "keep the phase only"

    def levelled(self, spectra: Spectra, framing: Framing) -> Spectra:
        return whiten(spectra, axis=0)
