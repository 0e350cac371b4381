"""Fibre-optic interrogators' files, through DASCore. Channels count from 1 along the fibre."""

from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from noiseflow.clock import SECOND
from noiseflow.formats.pieces import Hints, Listing, Piece, stored_type
from noiseflow.formats.places import place_code
from noiseflow.formats.segments import Unreadable, channel_id
from noiseflow.physics.basics import Index

# HDF5, TDMS and Sintela. DASCore is not shown other files, as it would try to unpickle them.
MARKS = (b"\x89HDF\r\n\x1a\n", b"TDSm", b"\x44\x33\x22\x11")
MOST_CHANNELS = 100_000


def recognises(head: bytes, size: int) -> bool:
    return head.startswith(MARKS)


def listing(path: Path, hints: Hints) -> Listing:
    if not find_spec("dascore"):
        raise Unreadable(
            "it may be a DAS file, which needs the extra `das`: pip install '.[das]'", retry=True
        )
    import dascore

    pieces = []
    for patch in dascore.scan(path, progress=None):
        axis = next(name for name in patch.dim_tuple if name != "time")
        time, along = patch.coords["time"], patch.coords[axis]
        step = int(np.timedelta64(time.step, "ns").astype(np.int64))
        count, width = (
            round((time.max - time.min) / time.step) + 1,
            round((along.max - along.min) / along.step) + 1,
        )
        if width > MOST_CHANNELS:
            raise Unreadable(f"it claims {width:,} channels, and the limit is {MOST_CHANNELS:,}")
        distances = along.min + along.step * np.arange(width)
        metres = (
            dascore.get_quantity(along.units or "m").to("m").magnitude if axis == "distance" else 0
        )
        places = [place_code(distance * metres, 0) if metres else "" for distance in distances]
        channels = tuple(channel_id("", str(n + 1), place, "A") for n, place in enumerate(places))
        start = int(np.datetime64(time.min, "ns").astype(np.int64))
        load = partial(_load, path, axis, distances, along.step, start, step)
        dtype = stored_type(load(np.zeros(1, int), 0, min(2, count)).dtype)
        pieces.append(Piece(channels, start or None, _round_rate(step), count, dtype, load))
    if not pieces:
        raise Unreadable("it is no DAS file that DASCore can read")
    return Listing(pieces)


def _round_rate(step: int) -> float:
    """DASCore holds the interval in whole nanoseconds."""
    rate = SECOND / step
    return round(rate) if rate >= 1 and abs(SECOND / round(rate) - step) <= 1 else rate


def _load(
    path: Path,
    axis: str,
    distances: Any,
    spacing: float,
    start: int,
    step: int,
    rows: Index,
    first: int,
    stop: int,
) -> NDArray[Any]:
    import dascore

    ends = (start + round((number - 0.4) * step) for number in (first, stop))
    window = {
        "time": tuple(np.datetime64(end, "ns") for end in ends),
        axis: (distances[rows[0]] - spacing / 2, distances[rows[-1]] + spacing / 2),
    }
    samples = dascore.read(path, **window)[0].select(**window).transpose(axis, "time").data
    if samples.shape != (rows[-1] - rows[0] + 1, stop - first):
        raise Unreadable("its samples are not as evenly spaced as its header says")
    return samples[rows - rows[0]]
