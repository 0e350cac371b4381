"""Which traces of which panels are fit to be stacked."""

import warnings
from collections.abc import Callable
from enum import IntEnum
from typing import Any

import numpy as np

from noiseflow.physics.basics import Index, Mask, Real

CLIPPED_SHARE = 0.01  # of a trace's samples, sitting at its largest or smallest value
FLAT = 64  # samples
FEW_COUNTS = 200  # over a range this small, extreme counts repeat by chance


class Fault(IntEnum):
    """Why a trace is left out of a panel. The numbers are stored."""

    NONE = 0
    GAP = 1
    DEAD = 2
    CLIPPED = 3
    TRANSIENT = 4


def sample_faults(panels: Real, transient: bool = False) -> Index:
    """What the samples of each (..., time) trace show by themselves. A gap is NaN.

    A stretch of equal samples is a gap that someone filled in, except before a ``transient``.
    """
    traces = panels.reshape(-1, panels.shape[-1])
    (highest, top_twice), (lowest, bottom_twice) = (
        _extreme(traces, np.argmax),
        _extreme(traces, np.argmin),
    )
    swing = (highest - lowest).reshape(panels.shape[:-1])
    extreme, rows = np.zeros(len(traces)), np.flatnonzero(top_twice | bottom_twice)
    extreme[rows] = (
        (traces[rows] == highest[rows, None]) | (traces[rows] == lowest[rows, None])
    ).sum(-1)
    few_counts = (swing < FEW_COUNTS) & (swing == np.rint(swing))
    clipped = (
        extreme.reshape(swing.shape) > max(8, CLIPPED_SHARE * panels.shape[-1])
    ) & ~few_counts
    stretches = panels[..., : panels.shape[-1] // FLAT * FLAT].reshape(*swing.shape, -1, FLAT)
    flat = (stretches[..., 0] == stretches[..., -1]) & (not transient)
    flat[flat] = np.ptp(stretches[flat], axis=-1) == 0
    causes = [~np.isfinite(swing), swing == 0, clipped, flat.any(-1)]
    return np.select(causes, [Fault.GAP, Fault.DEAD, Fault.CLIPPED, Fault.GAP]).astype(np.uint8)


def _extreme(traces: Real, find: Callable[..., Any]) -> tuple[Real, Mask]:
    """Each trace's extreme value, and whether it has it twice. Only then is it worth counting."""
    rows, places = np.arange(len(traces)), find(traces, -1)
    values = traces[rows, places]
    traces[rows, places] = traces[rows, places - 1]
    twice = traces[rows, find(traces, -1)] == values
    traces[rows, places] = values
    return values, twice


def level_faults(levels: Real, faults: Index, factor: float) -> Index:
    """Add to (panel, receiver) ``faults`` the traces whose rms ``levels`` stand out.

    A trace is judged against its receiver's usual level and against what the array does in that
    panel. So neither a quiet site nor an earthquake is a fault, but a kick to one sensor is. A
    receiver that is usually ``factor``² below the others records only its own electronics.
    """
    levels = np.where((faults == Fault.NONE) & (levels > 0), levels, np.nan)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # all-NaN rows
        usual = np.nanmedian(levels, axis=0)
        relative = levels / usual
        relative /= np.nanmedian(relative, axis=1, keepdims=True)
        silent = usual * factor**2 < np.nanmedian(usual)
    dead = silent | ~(relative * factor >= 1)
    causes = [faults != Fault.NONE, dead, relative > factor]
    return np.select(causes, [faults, Fault.DEAD, Fault.TRANSIENT]).astype(np.uint8)
