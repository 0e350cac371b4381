"""`sample_faults` and `panel_spectra` in one compiled loop, which reads each panel while it is in
the cache. Those two are its plain form, and a test holds it to them.
"""

import numpy as np
from scipy import fft

from noiseflow.physics.basics import Index, Real, Spectra
from noiseflow.physics.compiled import compiled
from noiseflow.physics.signal.screening import CLIPPED_SHARE, FEW_COUNTS, FLAT, Fault
from noiseflow.physics.signal.spectra import Grid

CACHE = 2**17  # samples that are transformed at a time
NONE, GAP, DEAD, CLIPPED = map(int, (Fault.NONE, Fault.GAP, Fault.DEAD, Fault.CLIPPED))
MAGNITUDE = 0x7FFFFFFF  # the bits of a float32 beside its sign
INFINITY = 0x7F800000  # and their least value where it is not finite


def screen_and_transform(
    traces: Real,
    firsts: Index,
    grid: Grid,
    taper: Real,
    *,
    transient: bool,
    spectra: Spectra,
    faults: Index,
) -> None:
    """Fill the (frequency, panel, channel) ``spectra`` and the (panel, channel) ``faults``.

    The panels begin at the samples ``firsts`` of (channel, time) float32 traces. A trace with a gap
    has a spectrum of zeros.
    """
    window = taper * float(np.sqrt(grid.interval / (taper @ taper)))
    time = np.arange(taper.size) - (taper.size - 1) / 2
    slope = (time / np.linalg.norm(time)).astype(np.float32)
    height = min(len(traces), max(8, CACHE // grid.size // 8 * 8))
    padded = np.zeros((height, grid.size), np.float32)
    found = np.empty(height, np.uint8)
    for panel, first in enumerate(firsts.tolist()):
        for top in range(0, len(traces), height):
            rows = traces[top : top + height]
            count = len(rows)
            _prepare(rows, rows.view(np.int32), first, window, slope, transient, padded, found)
            spectra[:, panel, top : top + count] = fft.rfft(padded[:count])[:, grid.bins].T
            faults[panel, top : top + count] = found[:count]


@compiled
def _prepare(
    traces: Real,
    bits: Index,
    first: int,
    window: Real,
    slope: Real,
    transient: bool,
    padded: Real,
    faults: Index,
) -> None:
    """Judge, detrend and taper one panel of each trace. Fast arithmetic cannot see a NaN."""
    length = window.size
    for row in range(len(traces)):
        samples = traces[row, first : first + length]
        words = bits[row, first : first + length]
        out = padded[row, :length]
        # Whole numbers in the order of the samples, whose extremes the compiler finds much faster.
        top = bottom = np.int32(words[0] ^ ((words[0] >> 31) & MAGNITUDE))
        total = tilt = np.float32(0)
        for n in range(length):
            rank = np.int32(words[n] ^ ((words[n] >> 31) & MAGNITUDE))
            top = max(top, rank)
            bottom = min(bottom, rank)
            total += samples[n]
            tilt += samples[n] * slope[n]
        if top >= INFINITY or bottom < -INFINITY:
            faults[row] = GAP
            out[:] = 0
            continue

        highest = np.int32(top ^ ((top >> 31) & MAGNITUDE)).view(np.float32)
        lowest = np.int32(bottom ^ ((bottom >> 31) & MAGNITUDE)).view(np.float32)
        mean = total / np.float32(length)
        extremes = np.float32(0)
        for n in range(length):
            extremes += np.float32((samples[n] == highest) | (samples[n] == lowest))
            out[n] = (samples[n] - mean - tilt * slope[n]) * window[n]

        filled = False
        for start in range(0, 0 if transient else length - FLAT + 1, FLAT):
            if samples[start] == samples[start + FLAT - 1]:
                filled |= (samples[start : start + FLAT] == samples[start]).all()
        swing = highest - lowest
        few_counts = swing < FEW_COUNTS and swing == np.rint(swing)
        if swing == 0:
            faults[row] = DEAD
        elif extremes > max(8, CLIPPED_SHARE * length) and not few_counts:
            faults[row] = CLIPPED
        elif filled:
            faults[row] = GAP
            out[:] = 0
        else:
            faults[row] = NONE
