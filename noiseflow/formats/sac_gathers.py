"""Gathers as SAC: a file for each trace, with the virtual source as its event."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from noiseflow.errors import InputError
from noiseflow.formats.shots import Geometry
from noiseflow.physics.arrays import Real


def write_traces(
    folder: Path,
    names: tuple[Sequence[str], Sequence[str]],
    geometry: Geometry,
    crs: str | None,
    field: str,
    lags: Real,
    gathers: Iterable[Real],
) -> None:
    """``names`` are the sources' and the receivers'. A missing trace gets no file."""
    from obspy.io.sac import SACTrace
    from pyproj import Transformer

    to_degrees = Transformer.from_crs(crs, "EPSG:4326").transform if crs else None
    sources, receivers = map(_labels, names)
    _check_fit("source", sources, "kevnm", 16)
    _check_fit("receiver", receivers, "kstnm", 8)
    _check_fit("variable", [field], "kcmpnm", 8)
    for shot, gather in enumerate(gathers):
        for row in np.flatnonzero(np.isfinite(gather).all(1)):
            start, end = geometry.sources[shot], geometry.receivers[row]
            azimuth = np.degrees(np.arctan2(*(end - start)))
            header = {"kevnm": sources[shot], "kstnm": receivers[row], "kcmpnm": field.upper()}
            numbers = {"b": lags[0], "delta": lags[1] - lags[0], "o": 0.0}
            numbers |= {"dist": np.hypot(*(end - start)) / 1e3, "az": azimuth % 360}
            numbers |= {"baz": (azimuth + 180) % 360, "stdp": geometry.receiver_depth[row]}
            numbers |= {"evdp": geometry.source_depth[shot] / 1e3}
            numbers |= {f"user{n}": value for n, value in enumerate([*start, *end])}
            if to_degrees:
                degrees = *to_degrees(*start), *to_degrees(*end)
                numbers |= dict(zip(("evla", "evlo", "stla", "stlo"), degrees, strict=True))
            trace = SACTrace(data=gather[row], lcalda=False, iztype="io", **header, **numbers)
            trace.write(str(folder / f"{sources[shot]}_{receivers[row]}.{field}.sac"))


def _check_fit(what: str, labels: list[str], field: str, room: int) -> None:
    longest = max(labels, key=len)
    if len(longest) > room:
        raise InputError(
            f"SAC's {field} holds {room} characters, too few for the {what} {longest}. Give it a "
            "shorter name, or export to .sgy or .nc instead."
        )


def _labels(names: Sequence[str]) -> list[str]:
    """Fit for a file's name and a header, and numbered if that makes two alike."""
    labels = [re.sub("[^A-Za-z0-9.-]|^[.-]", "-", name).lstrip("-") or "S" for name in names]
    distinct = len({label.lower() for label in labels}) == len(labels)
    return labels if distinct else [f"{n}-{label}" for n, label in enumerate(labels, 1)]
