"""A solver's matrices in the store, through which bands of frequencies become rows and back."""

from dataclasses import dataclass

import numpy as np

from noiseflow.engine.graph import rounded_up
from noiseflow.physics.basics import Spectra
from noiseflow.store.result import Result

ALL = slice(None)


@dataclass(frozen=True)
class Matrices:
    """A band is (part, frequency, receiver, source), with each field's receivers in turn.

    Rows are (part, frequency, field, receiver, source), so that they hold the same receivers of
    every field.
    """

    scratch: Result
    frequencies: int
    fields: int
    receivers: int

    def create(self, name: str, parts: int, band: int, height: int, by_band: bool) -> None:
        """``by_band`` tells whether it will be written band by band, or else by rows."""
        size = self.fields * self.receivers
        shape = {"part": parts, "frequency": self.frequencies, "field": self.fields}
        shape |= {"receiver": self.receivers, "source": size}
        chunks = [1, band, self.fields, height, size]
        shards = [parts, *chunks[1:]]
        axis, whole = (3, self.receivers) if by_band else (1, self.frequencies)
        shards[axis] = rounded_up(whole, chunks[axis])
        self.scratch.create(name, shape, np.complex64, chunks=chunks, shards=shards)

    def read(self, name: str, band: slice) -> Spectra:
        values = self.scratch.read(name, (ALL, band))
        return values.reshape(*values.shape[:2], -1, values.shape[-1])

    def write(self, name: str, band: slice, values: Spectra) -> None:
        shape = *values.shape[:2], self.fields, self.receivers, -1
        self.scratch.write(name, (ALL, band), values.reshape(shape))

    def read_rows(self, name: str, rows: slice) -> Spectra:
        return self.scratch.read(name, (ALL, ALL, ALL, rows))

    def write_rows(self, name: str, rows: slice, values: Spectra) -> None:
        self.scratch.write(name, (ALL, ALL, ALL, rows), values)
