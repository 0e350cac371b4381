"""SEG-2, through ObsPy, which reads a file whole."""

import warnings
from functools import partial
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from noiseflow.formats.pieces import Hints, Listing, Piece, stored_type
from noiseflow.formats.places import place_code
from noiseflow.formats.segments import Unreadable, channel_id
from noiseflow.physics.arrays import Index

LARGEST = 400 * 2**20  # bytes
METRES = {"FEET": 0.3048, "INCHES": 0.0254, "CENTIMETERS": 0.01}
CODES = {"HYDROPHONE": "H", "HORIZONTAL_GEOPHONE": "1"}


def recognises(head: bytes, size: int) -> bool:
    return head[:4] in (b"\x55\x3a\1\0", b"\x3a\x55\0\1")


def read_traces(path: Path) -> Any:
    from obspy.io.seg2.seg2 import SEG2

    if path.stat().st_size > LARGEST:
        raise Unreadable(f"it is larger than {LARGEST >> 20} MB, the limit for SEG-2. Convert it")
    with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
        return SEG2().read_file(file)


def position(header: Any, key: str) -> tuple[float, float] | None:
    """A location in metres. One number is a distance along the line."""
    numbers = [
        float(word) * METRES.get(header.get("UNITS"), 1.0) for word in header.get(key, "").split()
    ]
    return (numbers[0], [*numbers, 0.0][1]) if numbers else None


def listing(path: Path, hints: Hints) -> Listing:
    traces, pieces = read_traces(path), []
    for number, trace in enumerate(traces, 1):
        header, place = trace.stats.seg2, position(trace.stats.seg2, "RECEIVER_LOCATION")
        code = CODES.get(header.get("RECEIVER", "").partition(" ")[0], "Z")
        channel = channel_id(
            "", header.get("CHANNEL_NUMBER", str(number)), place_code(*place) if place else "", code
        )
        start, rate = trace.stats.starttime.ns or None, trace.stats.sampling_rate
        pieces.append(
            Piece(
                (channel,),
                start,
                rate,
                len(trace),
                stored_type(trace.data.dtype),
                partial(_load, trace.data),
            )
        )
    notes = []
    if len({trace.stats.calib for trace in traces}) > 1:
        notes.append("its channels have different descaling factors, and were stored as raw counts")
    if len({len(trace) for trace in traces}) > 1:
        notes.append("its traces differ in length, so it may be cut short")
    return Listing(pieces, notes)


def _load(samples: NDArray[Any], rows: Index, first: int, stop: int) -> NDArray[Any]:
    return samples[None, first:stop]
