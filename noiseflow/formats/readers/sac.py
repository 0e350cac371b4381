"""Binary SAC in either byte order. ObsPy reads the header."""

from pathlib import Path

import numpy as np

from noiseflow.clock import SECOND
from noiseflow.formats.pieces import Hints, Listing, Piece
from noiseflow.formats.segments import Unreadable, channel_id, rate_from_interval
from noiseflow.physics.arrays import Index, Real

HEADER = 632  # bytes
VERSION = slice(304, 308)


def recognises(head: bytes, size: int) -> bool:
    versions = b"\6\0\0\0", b"\0\0\0\6", b"\7\0\0\0", b"\0\0\0\7"
    text = head[440:HEADER].replace(b"\0", b" ").decode("latin-1")
    return size >= HEADER and head[VERSION] in versions and text.isprintable()


def listing(path: Path, hints: Hints) -> Listing:
    from obspy.io.sac import SACTrace
    from obspy.io.sac.util import SacHeaderTimeError

    header = SACTrace.read(str(path), headonly=True)
    if header.leven is False or header.iftype not in (None, "itime", "iunkn"):
        raise Unreadable("it holds no evenly sampled time series")
    try:
        start = header.reftime.ns + round(float(header.b or 0) * SECOND)
    except SacHeaderTimeError:
        start = None
    names = (header.knetwk, header.kstnm, header.khole, header.kcmpnm)
    rate = rate_from_interval(float(header.delta)) if (header.delta or 0) > 0 else None
    count = min(int(header.npts), (path.stat().st_size - HEADER) // 4)
    dtype = "<f4" if header.byteorder == "little" else ">f4"

    def load(rows: Index, first: int, stop: int) -> Real:
        return np.fromfile(path, dtype, stop - first, offset=HEADER + 4 * first)[None]

    piece = Piece(
        (channel_id(*(name or "" for name in names)),), start, rate, count, "float32", load
    )
    return Listing(
        [piece], [f"it ends after {count} of its {header.npts} samples"] * (count < header.npts)
    )
