"""Binary SAC in either byte order. ObsPy reads the header."""

from pathlib import Path
from typing import Any

import numpy as np

from noiseflow.clock import SECOND
from noiseflow.formats.pieces import Hints, Listing, Piece
from noiseflow.formats.segments import Unreadable, channel_id, rate_from_interval
from noiseflow.formats.stated import Origin, Stated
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
        (channel_id(*(name or "" for name in names)),),
        start,
        rate,
        count,
        "float32",
        load,
        stated=_stated(header, start),
    )
    return Listing(
        [piece], [f"it ends after {count} of its {header.npts} samples"] * (count < header.npts)
    )


def _stated(header: Any, start: int | None) -> Stated | None:
    origin_time = None
    if start is not None and header.o is not None:
        origin_time = header.reftime.ns + round(header.o * SECOND)
    stated = Stated(
        longitude=header.stlo,
        latitude=header.stla,
        elevation=header.stel,
        depth=header.stdp,
        azimuth=header.cmpaz,
        dip=None if header.cmpinc is None else header.cmpinc - 90,
        origin=Origin(origin_time, header.evlo, header.evla, _metres(header.evdp), header.mag),
    )
    return None if stated == Stated() else stated


def _metres(event_depth: float | None) -> float | None:
    """The manual asks for km, and once asked for m. No earthquake is deeper than 800 km."""
    if event_depth is None or event_depth > 800:
        return event_depth
    return 1000 * event_depth
