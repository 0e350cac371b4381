"""What a solver is given: the equation R Γ = C on an aperture, and what is known of R."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from noiseflow.physics.array.aperture import Aperture
from noiseflow.physics.basics import Index, Real, Spectra
from noiseflow.physics.retrieval import mdd
from noiseflow.stages.gathers.output import Output

Choices = dict[str, Any]  # what earlier tasks derived from the data


@dataclass(frozen=True, eq=False)
class Problem:
    """Matrices hold a block of receivers and sources for each pair of ``fields``."""

    aperture: Aperture
    fields: str
    rows: Index  # each station's receiver, or -1
    sides: Callable[[slice, Choices], tuple[Spectra, Spectra]]  # a band's C and Γ, by half
    halves: Real  # their weights
    errors: str  # what is approximate in the equation: a key of `mdd.DAMPINGS`
    gated: bool  # whether the incident field has still to be gated out
    symmetric: bool
    below: bool  # whether R holds reflections from below, which come after the incident field
    vp: float
    slowest: float  # the lowest velocity of a body wave
    ends: tuple[Real | float, Real | float]  # factors on R's rows and columns, for its units
    units: str

    @property
    def variables(self) -> list[str]:
        """Named by the source's field, then the receiver's."""
        return [source + receiver for source in self.fields for receiver in self.fields]

    def constrain(self, matrices: Spectra) -> Spectra:
        return mdd.reciprocal(matrices) if self.symmetric else matrices

    def offsets(self, receivers: slice) -> Real:
        return np.tile(self.aperture.offsets(receivers), len(self.fields))

    def write(self, output: Output, band: slice, matrices: Spectra, noise: Spectra) -> None:
        receiver, source = (self.rows[stations] for stations in output.traces())
        for name in self.variables:
            column, row = (self.fields.index(field) * len(self.aperture) for field in name)
            spectra = np.array([m[:, row + receiver, column + source] for m in (matrices, noise)])
            spectra[..., (receiver < 0) | (source < 0)] = np.nan
            output.write_band(name, band, spectra)
