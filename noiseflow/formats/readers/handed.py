"""An ObsPy Stream or an xarray array, put in a passing file so that it takes the way of any other.

The file is a mark, the samples of each trace, a JSON index, and the index's length.
"""

import json
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from noiseflow.clock import SECOND
from noiseflow.errors import InputError
from noiseflow.formats.pieces import Hints, Listing, Piece, stored_type
from noiseflow.formats.places import place_code
from noiseflow.formats.segments import channel_id
from noiseflow.physics.basics import Index

MARK = b"noiseflow traces\n"
Trace = tuple[str, int, float, NDArray[Any]]  # channel, start, rate, samples
FORM = (
    "Give an ObsPy Stream, or an xarray array of (receiver, time) with receiver names and evenly "
    "spaced UTC times, named z, n, e, h or a for its component. A Dataset may hold several."
)


def recognises(head: bytes, size: int) -> bool:
    return head.startswith(MARK)


def write_handed(path: Path, data: Any) -> None:
    index = []
    with path.open("wb") as file:
        file.write(MARK)
        for channel, start, rate, samples in (
            _from_xarray(data) if hasattr(data, "dims") else _from_obspy(data)
        ):
            whole = samples.dtype.kind in "iu" and np.all(abs(samples.astype(float)) < 2**31)
            dtype = "int32" if whole else stored_type(samples.dtype)
            filled = np.ma.filled(samples.astype(dtype), -(2**31) if whole else np.nan)
            index.append([channel, start, rate, samples.size, dtype, file.tell()])
            file.write(filled.tobytes())
        text = json.dumps(index).encode()
        file.write(text + len(text).to_bytes(8))
    if not any(count for _, _, _, count, *_ in index):
        raise InputError(f"The data hold no samples. {FORM}")


def _from_obspy(data: Any) -> Iterator[Trace]:
    if not hasattr(data, "traces") and not hasattr(data, "stats"):
        raise InputError(f"A {type(data).__name__} cannot be ingested. {FORM}")
    for trace in getattr(data, "traces", [data]):
        stats = trace.stats
        if not stats.station or not stats.starttime.ns:
            raise InputError(
                f"Trace {trace.id} lacks its station or start time. Set them in its stats."
            )
        channel = channel_id(stats.network, stats.station, stats.location, stats.channel)
        yield channel, stats.starttime.ns, stats.sampling_rate, trace.data


def _from_xarray(data: Any) -> Iterator[Trace]:
    for name, array in data.items() if hasattr(data, "data_vars") else [(data.name, data)]:
        labelled = {"receiver", "time"} <= array.coords.keys()
        if (
            name not in [*"hzneart"]
            or not labelled
            or set(array.dims) - {"panel"} != {"receiver", "time"}
        ):
            raise InputError(
                f"The array {name} has dimensions {array.dims} and coordinates {[*array.coords]}. "
                f"{FORM}"
            )
        if "panel" in array.dims:  # as `Survey.records` gives it
            starts, offsets = array.panel.values, array.time.values
        else:
            starts, offsets, array = (
                array.time.values[:1],
                array.time.values,
                array.expand_dims("panel"),
            )
        if starts.dtype.kind != "M" or offsets.size < 2:
            raise InputError(f"The array {name} has no UTC times. {FORM}")
        if offsets.dtype.kind in "mM":
            offsets = (offsets - (offsets[0] if offsets.dtype.kind == "M" else 0)) / np.timedelta64(
                1, "s"
            )
        step = (offsets[-1] - offsets[0]) / (offsets.size - 1)
        if (
            not step > 0
            or not abs(offsets - offsets[0] - step * np.arange(offsets.size)).max() <= step / 100
        ):
            raise InputError(f"The times of {name} are uneven. Fill its gaps with NaN. {FORM}")
        times = starts.astype("datetime64[ns]").astype(np.int64) + round(offsets[0] * SECOND)
        for receiver in array.transpose("receiver", "panel", "time"):
            place = (
                place_code(float(receiver.x), float(receiver.y))
                if {"x", "y"} <= receiver.coords.keys()
                else ""
            )
            channel = channel_id("", str(receiver.receiver.values), place, name.upper())
            for start, samples in zip(times.tolist(), receiver.values, strict=True):
                yield channel, start, float(1 / step), samples


def listing(path: Path, hints: Hints) -> Listing:
    with path.open("rb") as file:
        file.seek(-8, 2)
        length = int.from_bytes(file.read())
        file.seek(-8 - length, 2)
        index = json.loads(file.read(length))
    return Listing(
        [
            Piece((c,), start, rate, count, dtype, partial(_load, path, dtype, at))
            for c, start, rate, count, dtype, at in index
        ]
    )


def _load(path: Path, dtype: str, offset: int, rows: Index, first: int, stop: int) -> NDArray[Any]:
    return np.fromfile(path, dtype, stop - first, offset=offset + first * np.dtype(dtype).itemsize)[
        None
    ]
