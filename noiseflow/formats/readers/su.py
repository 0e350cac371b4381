"""Seismic Unix: SEG-Y's traces in float32, without the file header, in either byte order."""

import struct
from pathlib import Path

import numpy as np

from noiseflow.formats.pieces import Hints, Listing
from noiseflow.formats.readers.segy import ORDERS, sized, trace_listing
from noiseflow.formats.readers.trace_file import TraceFile


def _plausible_orders(head: bytes, size: int) -> list[str]:
    """The byte orders in which the start could be a trace header, the likelier first."""
    scores = {}
    for order in "<>" if size > 240 and head[:240].count(0) > 80 else "":
        (samples,), (kind,) = (struct.unpack_from(f"{order}H", head, byte) for byte in (114, 28))
        year, day, hour, minute, second = struct.unpack_from(f"{order}5H", head, 156)
        dated = (
            (year < 100 or 1900 < year < 2200)
            and day <= 366
            and hour < 25
            and max(minute, second) <= 60
        )
        fits = size % (240 + 4 * samples) == 0
        values = abs(
            np.frombuffer(head[240 : 240 + 4 * min(samples, 100, (size - 240) // 4)], f"{order}f4")
        )
        sane = np.mean((values == 0) | ((values > 1e-20) & (values < 1e20))) if values.size else 0
        if samples and dated and kind < 256 and (fits or (year and day)):
            scores[order] = fits + sane
    return sorted(scores, key=lambda order: -scores[order])


def recognises(head: bytes, size: int) -> bool:
    return bool(_plausible_orders(head, size))


def listing(path: Path, hints: Hints) -> Listing:
    with path.open("rb") as file:
        orders = _plausible_orders(file.read(640), path.stat().st_size)
    if hints.byte_order:
        orders = [ORDERS[hints.byte_order]]
    if not orders:
        raise hints.lacking("its byte order", 'byte_order = "little"')
    traces = sized(TraceFile(path, 0, 240, 0, f"{orders[0]}f4"), [hints.samples or 0], hints)
    return trace_listing(traces, hints, 0, 1.0)
