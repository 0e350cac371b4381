"""Which traces of which panels are fit to be stacked."""

from collections.abc import Callable
from enum import IntEnum
from typing import Any

import numpy as np

from noiseflow.physics.basics import Index, Mask, Real

CLIPPED_SHARE = 0.01  # of a trace's samples, sitting at its largest or smallest value
FLAT = 64  # equal samples in a row, which no live sensor gives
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
    highest, top_twice = _extreme(traces, np.argmax)
    lowest, bottom_twice = _extreme(traces, np.argmin)
    swing = (highest - lowest).reshape(panels.shape[:-1])

    rows = np.flatnonzero(top_twice | bottom_twice)
    at_limit = (traces[rows] == highest[rows, None]) | (traces[rows] == lowest[rows, None])
    extremes = np.zeros(len(traces))
    extremes[rows] = at_limit.sum(-1)
    many_extremes = extremes.reshape(swing.shape) > max(8, CLIPPED_SHARE * panels.shape[-1])
    few_counts = (swing < FEW_COUNTS) & (swing == np.rint(swing))
    clipped = many_extremes & ~few_counts

    filled = np.zeros(swing.shape, bool) if transient else _has_flat_stretch(panels)
    causes = [~np.isfinite(swing), swing == 0, clipped, filled]
    return np.select(causes, [Fault.GAP, Fault.DEAD, Fault.CLIPPED, Fault.GAP]).astype(np.uint8)


def _has_flat_stretch(panels: Real) -> Mask:
    count = panels.shape[-1] // FLAT
    stretches = panels[..., : count * FLAT].reshape(*panels.shape[:-1], count, FLAT)
    flat = stretches[..., 0] == stretches[..., -1]  # only these are worth a closer look
    flat[flat] = np.ptp(stretches[flat], axis=-1) == 0
    return np.asarray(flat.any(-1))


def _extreme(traces: Real, find: Callable[..., Any]) -> tuple[Real, Mask]:
    """Each trace's extreme value, and whether it has it twice. Only then is it worth counting."""
    rows = np.arange(len(traces))
    places = find(traces, -1)
    values = traces[rows, places]
    traces[rows, places] = traces[rows, places - 1]  # hidden for the second search
    twice = traces[rows, find(traces, -1)] == values
    traces[rows, places] = values
    return values, twice


def usual_levels(levels: Real, faults: Index) -> Real:
    """Each receiver's median over its sound (panel, receiver) ``levels``, or NaN."""
    return _median(_sound(levels, faults), axis=0)


def level_faults(levels: Real, faults: Index, factor: float, usual: Real | None = None) -> Index:
    """Add to (panel, receiver) ``faults`` the traces whose rms ``levels`` stand out.

    A trace is judged against its receiver's usual level and against what the array does in that
    panel. So neither a quiet site nor an earthquake is a fault, but a kick to one sensor is. A
    receiver that is usually ``factor``² below the others records only its own electronics. The
    ``usual`` levels are by default those of these panels.
    """
    usual = usual_levels(levels, faults) if usual is None else usual
    relative = _sound(levels, faults) / usual
    relative /= _median(relative, axis=1)[:, None]
    silent = usual * factor**2 < _median(usual, axis=0)
    dead = silent | ~(relative * factor >= 1)
    causes = [faults != Fault.NONE, dead, relative > factor]
    return np.select(causes, [faults, Fault.DEAD, Fault.TRANSIENT]).astype(np.uint8)


def _sound(levels: Real, faults: Index) -> Real:
    return np.where((faults == Fault.NONE) & (levels > 0), levels, np.nan)


def _median(values: Real, axis: int) -> Real:
    """As `np.nanmedian`, which is many times slower on short axes, and warns of empty ones."""
    ordered = np.sort(values, axis)  # NaN comes last
    count = np.isfinite(ordered).sum(axis, keepdims=True)
    lower, upper = (np.take_along_axis(ordered, n, axis) for n in ((count - 1) // 2, count // 2))
    return np.asarray((lower + upper) / 2).squeeze(axis)


def array_level(levels: Real, usable: Mask) -> Real:
    """Each panel's rms over its usable traces, from (panel, receiver) levels. With none it is 0."""
    total = np.square(levels, dtype=float).sum(1, where=usable)
    return np.sqrt(total / np.maximum(usable.sum(1), 1))
