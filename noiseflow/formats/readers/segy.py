"""Continuous recordings in SEG-Y of either byte order, and the trace headers that SU shares."""

import struct
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from noiseflow.clock import SECOND
from noiseflow.formats.pieces import Hints, Listing, Piece, day_of_year, stored_type
from noiseflow.formats.places import place_code
from noiseflow.formats.readers.trace_file import TraceFile, cut_short
from noiseflow.formats.segments import Unreadable, channel_id
from noiseflow.physics.arrays import Index, Real

TYPES = {
    1: "u4",
    2: "i4",
    3: "i2",
    5: "f4",
    6: "f8",
    8: "i1",
    9: "i8",
    10: "u4",
    11: "u2",
    16: "u1",
}
FIELDS = {
    "record": (9, "i4"),
    "number": (13, "i4"),
    "kind": (29, "i2"),
    "scalar": (71, "i2"),
    "x": (81, "i4"),
    "y": (85, "i4"),
    "units": (89, "i2"),
    "samples": (115, "u2"),
    "interval": (117, "u2"),
    **{
        name: (157 + 2 * n, "i2")
        for n, name in enumerate(("year", "day", "hour", "minute", "second"))
    },
}
CODES = {11: "H", 13: "2", 14: "1"}  # by trace identification. Other seismic traces are vertical.
NOT_SEISMIC = range(2, 11)  # dead, dummy, time break and other auxiliary traces
ORDERS = {"big": ">", "little": "<"}
METRES_PER_FOOT = 0.3048
WRAP = 2**16


def _order(head: bytes) -> str | None:
    codes = ((order, struct.unpack_from(f"{order}H", head, 3224)[0]) for order in "><")
    return next((order for order, code in codes if code in TYPES), None)


def recognises(head: bytes, size: int) -> bool:
    """A known sample format, after a header of ASCII or EBCDIC text or of nothing."""
    text = np.frombuffer(head[:3200], np.uint8)
    control = np.mean((text > 0) & (text < 32) & (text != 10) & (text != 13))
    return size > 3840 and _order(head) is not None and control < 0.03


def listing(path: Path, hints: Hints) -> Listing:
    with path.open("rb") as file:
        head = file.read(3600)
    order = ORDERS.get(hints.byte_order or "") or _order(head)

    def binary(byte: int, kind: str) -> int:
        return int(struct.unpack_from(f"{order}{kind}", head, byte - 1)[0])

    if (code := binary(3225, "H")) not in TYPES:
        raise Unreadable(f"it is not {hints.byte_order}-endian. Correct input.headers")
    extended = max(0, binary(3505, "h")) * any(head[3500:3502])
    traces = TraceFile(path, 3600 + 3200 * extended, 240, 0, f"{order}{TYPES[code]}", code == 1)
    traces = sized(
        traces, [hints.samples] if hints.samples else [binary(3221, "H"), binary(3269, "i")], hints
    )
    return trace_listing(
        traces, hints, binary(3217, "H"), METRES_PER_FOOT if binary(3255, "h") == 2 else 1.0
    )


def sized(traces: TraceFile, stated: Iterable[int], hints: Hints) -> TraceFile:
    """The trace length that the file bears out, among those that its headers could mean.

    A length beyond 16 bits is stated as what is left of it. It counts only if the next header is
    found where it predicts.
    """
    first = int(traces.headers(FIELDS, 1)["samples"][0])
    stated = [n for n in [*stated, *[first] * (not hints.samples)] if n > 0]
    wrapped = [] if hints.samples else [first + WRAP * turns for turns in range(1, 2000)]
    best, rank = None, (False, False, False)
    for samples in stated + wrapped:
        trial = replace(traces, samples=samples)
        count, rest = trial.extent()
        heads = trial.headers(FIELDS, min(count, 3))[["samples", "interval", "year"]].tolist()
        agree = len(set(heads)) == 1 and (count > 1 or not rest)
        if (agree or (count and samples in stated)) and (score := (agree, not rest, True)) > rank:
            best, rank = trial, score
        if all(rank) or (not count and samples in wrapped):
            break
    if best is None:
        raise hints.lacking(
            "a trace length that fits its size, or ends within its first trace", "samples = 90000"
        )
    return best


def trace_listing(traces: TraceFile, hints: Hints, interval: int, unit: float) -> Listing:
    count, rest = traces.extent()
    headers = traces.headers(FIELDS, count)
    if (odd := ~np.isin(headers["samples"], [headers["samples"][0], 0])).any():
        headers, rest = headers[: odd.argmax()], 1
    stated = {int(step) for step in (*np.unique(headers["interval"]), interval) if step}
    rate = 1e6 / stated.pop() if len(stated) == 1 else None
    if stated and not hints.rate:
        raise hints.lacking("one sample interval in all its headers", "rate = 250.0")
    places, dtype = (
        _places(headers, hints, unit),
        "float32" if traces.ibm else stored_type(traces.dtype),
    )
    records, pieces = _records(headers), list[Piece]()
    for (start, _), rows in records.items():
        if rows.size:
            load, follows = partial(traces.load, rows), len(pieces) * traces.samples
            channels = _channels(headers[rows], [places[row] for row in rows])
            pieces.append(Piece(channels, start, rate, traces.samples, dtype, load, follows))
    return Listing(_end_to_end(pieces, hints.rate or rate), cut_short(headers.size, rest))


def _records(headers: NDArray[Any]) -> dict[tuple[int | None, int], Index]:
    """The seismic traces by start time and field record. Unnumbered traces are all one record."""
    groups: dict[tuple[int, int, int, int], list[int]] = defaultdict(list)
    numbered = np.unique(headers["number"]).size < headers.size and headers["number"].any()
    times = headers[["year", "day", "hour", "minute", "second", "record", "kind"]].tolist()
    for row, (year, day, hour, minute, second, record, kind) in enumerate(times):
        groups[year, day, 3600 * hour + 60 * minute + second, record * numbered] += [row] * (
            kind not in NOT_SEISMIC
        )
    return {
        (day_of_year(*key[:3]), n): np.array(rows, int)
        for n, (key, rows) in enumerate(groups.items())
    }


def _end_to_end(pieces: list[Piece], rate: float | None) -> list[Piece]:
    """Headers count whole seconds. Records that follow one another to within that are joined."""
    if not rate or not pieces or any(piece.start is None for piece in pieces):
        return pieces
    first = pieces[0].start or 0
    starts = [first + round(piece.follows / rate * SECOND) for piece in pieces]
    if any(
        abs(start - (piece.start or 0)) >= SECOND
        for start, piece in zip(starts, pieces, strict=True)
    ):
        return pieces
    return [replace(piece, start=start) for start, piece in zip(starts, pieces, strict=True)]


def scaled(values: Index, scalars: Index) -> Real:
    """Apply SEG-Y's scalars: a positive one multiplies and a negative one divides."""
    return np.asarray(values * np.maximum(scalars, 1.0) / np.maximum(-1.0 * scalars, 1.0))


def _places(headers: NDArray[Any], hints: Hints, unit: float) -> list[str]:
    units = headers["units"][0]
    if units == 4 or not (headers["x"].any() or headers["y"].any()):  # 4 is packed DDMMSS
        return [""] * headers.size
    x, y = (scaled(headers[axis], headers["scalar"]) for axis in "xy")
    if hints.coordinate_scale:
        x, y = (headers[axis] * hints.coordinate_scale for axis in "xy")
    factor = {2: 1 / 3600, 3: 1.0}.get(units, unit)
    return [
        place_code(east * factor, north * factor, units in (2, 3))
        for east, north in zip(x, y, strict=True)
    ]


def _channels(record: NDArray[Any], places: list[str]) -> tuple[str, ...]:
    """Traces go by their number in the record. The components at one place share the first's."""
    codes, numbers = (
        [CODES.get(kind, "Z") for kind in record["kind"].tolist()],
        record["number"].tolist(),
    )
    if record.size == 1 or len({*zip(numbers, codes, strict=True)}) < record.size:
        numbers = list(range(1, record.size + 1))
    if all(places) and len({*zip(places, codes, strict=True)}) == record.size:
        firsts = dict(zip(places[::-1], numbers[::-1], strict=True))
        numbers = [firsts[place] for place in places]
    return tuple(
        channel_id("", str(n), place, code)
        for n, place, code in zip(numbers, places, codes, strict=True)
    )
