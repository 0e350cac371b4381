"""Binary SAC in either byte order. ObsPy reads the header."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from obspy.io.sac import SACTrace
from obspy.io.sac.util import SacHeaderTimeError

from noiseflow.clock import SECOND
from noiseflow.formats.segments import (
    Contents,
    Request,
    Segment,
    Unreadable,
    channel_id,
    rate_from_interval,
)

HEADER = 632  # bytes
VERSION = slice(304, 308)


def recognises(head: bytes, size: int) -> bool:
    return size >= HEADER and head[VERSION] in (b"\6\0\0\0", b"\0\0\0\6", b"\7\0\0\0", b"\0\0\0\7")


def read(path: Path, request: Request | None) -> Contents:
    header = SACTrace.read(str(path), headonly=True)
    if header.leven is False or header.iftype not in (None, "itime", "iunkn"):
        raise Unreadable("it holds no evenly sampled time series")
    if not header.delta or header.delta < 0 or not header.kstnm:
        raise Unreadable("its header lacks the sample interval (delta) or the station (kstnm)")
    try:
        start = header.reftime.ns + round((header.b or 0) * SECOND)
    except SacHeaderTimeError:
        raise Unreadable("its header lacks the reference time (nzyear to nzmsec)") from None
    names = (header.knetwk, header.kstnm, header.khole, header.kcmpnm)
    count = min(header.npts, (path.stat().st_size - HEADER) // 4)
    segment = Segment(
        (channel_id(*(name or "" for name in names)),),
        start,
        rate_from_interval(header.delta),
        count,
        "float32",
    )
    notes = [f"it ends after {count} of its {header.npts} samples"] * (count < header.npts)
    if request:
        span = segment.within(request.start, request.end)
        segment = segment.cut(span.start, span.stop)
        order = "<" if header.byteorder == "little" else ">"
        samples = np.fromfile(path, f"{order}f4", segment.count, offset=HEADER + 4 * span.start)
        segment = replace(segment, samples=samples.astype(np.float32)[None])
    return Contents([segment], notes)
