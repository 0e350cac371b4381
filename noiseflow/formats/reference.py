"""A reference field: the events as they would be recorded without the free surface, in NetCDF."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from noiseflow.errors import InputError
from noiseflow.physics.arrays import Real
from noiseflow.words import some

DIMENSIONS = ("panel", "receiver", "time")


def read_reference(
    path: Path,
    component: str,
    receivers: tuple[str, ...],
    starts: NDArray[np.datetime64],
    interval: float,
) -> tuple[Real, Real]:
    """(panel, receiver, time) traces, and how many seconds after its panel's start each begins."""
    import xarray as xr

    def fault(problem: str) -> InputError:
        return InputError(
            f"{path.name} {problem}. Give NetCDF with a variable {component} of (receiver, panel, "
            "time), labelled by station, by the events' UTC times, and by seconds since then."
        )

    try:
        file = xr.open_dataset(path, decode_timedelta=False)
    except (OSError, ValueError):
        raise fault("cannot be read") from None
    with file:
        if component not in file or set(file[component].dims) != {*DIMENSIONS}:
            raise fault(f"has no such variable {component}")
        if {*DIMENSIONS} - {*file.coords} or file.panel.dtype.kind != "M" or file.time.size < 2:
            raise fault("lacks those labels")
        rows = {str(name): row for row, name in enumerate(file.receiver.values)}
        if lacking := [name for name in receivers if name not in rows]:
            raise fault(f"lacks the receivers {some(lacking)}")
        time = file.time.values
        if time.dtype.kind != "f" or not np.allclose(np.diff(time), interval, rtol=1e-3):
            raise fault(f"is not sampled every {interval:g} s, as the records are")
        delays = (file.panel.values - starts[:, None]) / np.timedelta64(1, "s")
        panels = abs(delays).argmin(1)
        if (absent := abs(delays).min(1) > 2 * interval).any():
            raise fault(f"lacks the event at {starts[absent][0].astype('datetime64[ms]')}")
        chosen = file[component].isel(panel=panels, receiver=[rows[name] for name in receivers])
        traces = chosen.transpose(*DIMENSIONS).values
    if not np.isfinite(traces).all():
        raise fault("has gaps")
    return traces, delays[np.arange(starts.size), panels] + time[0]
