"""Files that are a row of traces of one size, each a header and samples: SEG-Y, SU and RG16.

segyio and ObsPy refuse such a file if it is cut short or its stated length is wrong, and an ingest
task needs only a part of each trace. So the bytes are taken directly.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from noiseflow.formats.segments import Unreadable
from noiseflow.physics.arrays import Index

MOST_TRACES = 2_000_000


@dataclass(frozen=True)
class TraceFile:
    path: Path
    offset: int  # bytes before the first trace
    header: int  # bytes before each trace's samples
    samples: int
    dtype: str
    ibm: bool = False

    @property
    def stride(self) -> int:
        return self.header + self.samples * np.dtype(self.dtype).itemsize

    def extent(self) -> tuple[int, int]:
        """The whole traces, and the bytes that are left over."""
        return divmod(max(0, self.path.stat().st_size - self.offset), self.stride)

    def headers(self, fields: Mapping[str, tuple[int, str]], count: int) -> NDArray[Any]:
        """The first traces' fields, each given by its byte counted from 1 and its type."""
        if count > MOST_TRACES:
            raise Unreadable(
                f"it holds {count:,} traces, and the limit is {MOST_TRACES:,}. Split it"
            )
        places: Any = {name: (self.dtype[0] + kind, at - 1) for name, (at, kind) in fields.items()}
        layout = np.dtype(places)
        data = bytearray()
        with self.path.open("rb", buffering=0) as file:
            for number in range(count):
                file.seek(self.offset + number * self.stride)
                data += file.read(layout.itemsize)
        return np.frombuffer(data, layout)

    def load(self, traces: Index, rows: Index, first: int, stop: int) -> NDArray[Any]:
        values = np.empty((rows.size, stop - first), self.dtype)
        with self.path.open("rb") as file:
            for trace, row in zip(traces[rows].tolist(), values, strict=True):
                file.seek(self.offset + trace * self.stride + self.header + first * values.itemsize)
                if file.readinto(row.view(np.uint8).data) < row.nbytes:
                    raise Unreadable("it became shorter while it was being read")
        return _from_ibm(values) if self.ibm else values


def _from_ibm(words: NDArray[Any]) -> NDArray[Any]:
    """segyio's conversion is wrong for the unnormalised numbers that some recorders write."""
    fraction = (words & 0xFFFFFF).astype(np.float32)
    with np.errstate(over="ignore"):
        size = np.ldexp(fraction, 4 * (words >> 24 & 0x7F).astype(np.int32) - 280)
    return np.where(words >> 31, -size, size)


def cut_short(traces: int, rest: int) -> list[str]:
    note = f"only its first {traces} traces are whole: it is cut short, damaged or still growing"
    return [note] * bool(rest)
