"""Stacks of (period, trace, lag) gathers over their periods. A missing trace is NaN."""

import numpy as np
import scipy

from noiseflow.physics.basics import Real

ITERATIONS = 8


def stack(traces: Real, panels: Real, method: str) -> Real:
    """The (trace, lag) stack. A period counts by its number of ``panels``, however loud it was."""
    traces = np.nan_to_num(traces).astype(float)
    sizes = np.linalg.norm(traces, axis=-1, keepdims=True)
    live = sizes > 0
    counts = np.where(live, panels[:, None, None], 0)
    sizes = np.where(live, sizes, np.inf)
    units = traces / sizes
    weights = counts * _agreement(units, counts) if method == "robust" else counts
    with np.errstate(invalid="ignore"):
        total = (weights * units).sum(0) / (weights / sizes).sum(0)
        if method == "phase-weighted":  # Schimmel and Paulssen (1997), with the power 2
            phases = np.exp(1j * np.angle(scipy.signal.hilbert(units)))
            total *= abs((counts * phases).sum(0) / counts.sum(0)) ** 2
    return total.astype(np.float32)


def _agreement(units: Real, weights: Real) -> Real:
    """Pavlis and Vernon (2010): a trace's likeness to the stack, over what is left of it."""
    factors = np.ones(weights.shape)
    for _ in range(ITERATIONS):
        total = (weights * factors * units).sum(0)
        total /= np.linalg.norm(total, axis=-1, keepdims=True).clip(1e-30)
        likeness = (units * total).sum(-1, keepdims=True).clip(1e-6, 1)
        # The floor keeps one trace from taking all the weight by its likeness to itself.
        floor = np.median(1 - likeness**2, axis=0)
        factors = likeness / np.sqrt(np.maximum(1 - likeness**2, floor.clip(1e-6)))
    return factors
