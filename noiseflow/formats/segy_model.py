"""A velocity model in SEG-Y."""

import os
from pathlib import Path

import numpy as np

from noiseflow.errors import InputError
from noiseflow.formats.model_grid import Velocity, gridded
from noiseflow.physics.geometry import fit_line


def read_segy_model(path: Path) -> Velocity:
    """A trace for each column from the surface down. An interval under 100 is in m, not in mm."""
    import segyio
    from segyio import TraceField as Field

    from noiseflow.formats.readers.segy import METRES_PER_FOOT, scaled

    try:
        with segyio.open(os.fspath(path), ignore_geometry=True) as file:
            unit = METRES_PER_FOOT if file.bin[segyio.BinField.MeasurementSystem] == 2 else 1.0
            scalars, traces = file.attributes(Field.SourceGroupScalar)[:], unit * file.trace.raw[:]
            step = segyio.tools.dt(file, 0.0)
            places = [
                unit * np.column_stack([scaled(file.attributes(f)[:], scalars) for f in pair])
                for pair in ((Field.CDP_X, Field.CDP_Y), (Field.SourceX, Field.SourceY))
            ]
    except (OSError, RuntimeError) as error:
        raise InputError(
            f"{path.name} cannot be read as SEG-Y: {error}. Give a big-endian depth section."
        ) from None
    points = next((p for p in places if len(np.unique(p, axis=0)) == len(traces)), None)
    if points is None or step <= 0:
        raise InputError(
            f"{path.name} lacks its traces' positions or its depth step. Fill in CDP X and Y, in "
            "bytes 181 to 188, and the sample interval in mm."
        )
    z = unit * (step if step < 100 else step / 1e3) * np.arange(traces.shape[1])
    line = fit_line(points) if np.ptp(points[:, 1]) else None
    along = [line.position(points), np.zeros(len(points))] if line else [*points.T]
    (x, y), grid = gridded(path, "traces", along, traces)
    first = int(grid.any((0, 1)).argmax())  # an exported model is zero above its datum
    return Velocity(path.name, x, y, z[first:], grid[..., first:], line=line)
