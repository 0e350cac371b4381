"""Fairfield's receiver gather format 1.6, a SEG-D dialect. Ids are line.point.index.

The vertical geophone counts downward, which its channel code ``D`` says.
"""

from functools import partial
from pathlib import Path

import numpy as np

from noiseflow.formats.pieces import Hints, Listing, Piece
from noiseflow.formats.readers.trace_file import TraceFile, cut_short
from noiseflow.formats.segments import channel_id

FIELDS = {"receiver": (21, "7u1"), "samples": (28, "3u1"), "sensor": (41, "u1"), "time": (85, "u8")}
CODES = {1: "H", 2: "D", 3: "1", 4: "2"}  # by SEG-D sensor type
BLOCK = 32  # bytes


def recognises(head: bytes, size: int) -> bool:
    return head[2:4] == b"\x80\x58" and head[16:17] == b"\x20" and head[42:44] == b"\1\6"


def listing(path: Path, hints: Hints) -> Listing:
    with path.open("rb") as file:
        head = file.read(2 * BLOCK)
        offset = BLOCK * (
            2 + int(head[28:29].hex()) + int.from_bytes(head[37:39]) + int.from_bytes(head[39:42])
        )
        file.seek(offset)
        first = file.read(30)
    traces = TraceFile(path, offset, 20 + BLOCK * first[9], int.from_bytes(first[27:30]), ">f4")
    count, rest = traces.extent()
    pieces = []
    for row, header in enumerate(traces.headers(FIELDS, count)):
        if int.from_bytes(header["samples"].tobytes()) != traces.samples:
            rest = 1
            break
        receiver, sensor = header["receiver"].tobytes(), int(header["sensor"])
        line, point, index = (
            str(int.from_bytes(receiver[a:b])) for a, b in ((0, 3), (3, 6), (6, 7))
        )
        channel = channel_id(line, point, index, CODES.get(sensor, f"SENSOR{sensor}"))
        start, load = 1000 * int(header["time"]) or None, partial(traces.load, np.array([row]))
        rate = 16000 / head[22] if head[22] else None
        pieces.append(Piece((channel,), start, rate, traces.samples, "float32", load))
    return Listing(pieces, cut_short(len(pieces), rest))
