"""Shot gathers from SEG-2 files, which hold one blow each."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from noiseflow.errors import InputError
from noiseflow.formats.readers.seg2 import position, read_traces
from noiseflow.formats.segy_gathers import Geometry
from noiseflow.physics.arrays import Real

Place = tuple[float, float]


def read_shots(paths: Sequence[Path]) -> tuple[Geometry, Real, Real]:
    """As `read_gathers` gives them. Blows at one place are averaged."""
    blows, clocks = defaultdict[tuple[Place, Place], list[Real]](list), set()
    for path in paths:
        try:
            traces = read_traces(path)
            headers = [trace.stats.seg2 for trace in traces]
            ends = [
                (position(h, "SOURCE_LOCATION"), position(h, "RECEIVER_LOCATION")) for h in headers
            ]
            clocks |= {(float(t.stats.seg2.get("DELAY", 0)), t.stats.delta, len(t)) for t in traces}
        except Exception as error:  # ObsPy raises many kinds
            raise InputError(
                f"{path.name} cannot be read as SEG-2: {error}. Leave it out of the pattern."
            ) from None
        if len(clocks) > 1:
            raise InputError(
                f"{path.name} has traces of another delay, rate or length than the others, or is "
                "cut short. Import it by itself."
            )
        for (source, receiver), trace in zip(ends, traces, strict=True):
            if source is None or receiver is None or len({*ends}) < len(ends):
                raise InputError(
                    f"{path.name} lacks its positions. Fill in SOURCE_LOCATION and "
                    "RECEIVER_LOCATION, or convert it to SEG-Y with coordinates."
                )
            blows[source, receiver].append(trace.data * np.float32(trace.stats.calib))
    ((delay, interval, samples),) = clocks
    sources, receivers = (sorted({pair[end] for pair in blows}) for end in (0, 1))
    gathers = np.full((len(sources), len(receivers), samples), np.nan, np.float32)
    for (source, receiver), some in blows.items():
        gathers[sources.index(source), receivers.index(receiver)] = np.mean(some, axis=0)
    depths = np.zeros(len(sources)), np.zeros(len(receivers))
    geometry = Geometry(np.array(sources), np.array(receivers), *depths)
    return geometry, delay + interval * np.arange(samples), gathers
