"""Sparsity in local plane waves: a reflection fills few coefficients of a windowed Fourier block.

Blocks of (receiver, source, lag) overlap by half under sine windows, which makes a tight frame. The
functions work on one strip of receivers, a block wide. Two halves of the record tell how much noise
each coefficient holds.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from noiseflow.physics.basics import Real, Spectra, ceil_div

BLOCK = (24, 24, 16)
HOP = tuple(size // 2 for size in BLOCK)
THRESHOLDS = np.array([2.0, 3.0, 4.5, 7.0, 10.0])  # in units of the noise's power
HIDDEN_NOISE = 3.0  # how far the shrunk halves may understate the power of noise that got through
SINES = [np.sin(np.pi * (np.arange(size) + 0.5) / size) for size in BLOCK]
WINDOW = np.einsum("i,j,k->ijk", *SINES).astype(np.float32)


def analyse(strip: Real) -> Spectra:
    """(receiver, source, lag) to (source block, lag block, ...) coefficients."""
    padding = [(0, 0)]
    for size, hop in zip(strip.shape[1:], HOP[1:], strict=True):
        padding.append((hop, hop + ceil_div(size, hop) * hop - size))
    blocks = sliding_window_view(np.pad(strip, padding), BLOCK)[0, :: HOP[1], :: HOP[2]]
    return fft.rfftn(blocks * WINDOW, axes=(2, 3, 4))


def synthesise(coefficients: Spectra, shape: tuple[int, ...]) -> Real:
    """The adjoint of `analyse`. Strips that overlap by half add up to what was analysed."""
    blocks = fft.irfftn(coefficients, BLOCK, axes=(2, 3, 4)) * WINDOW
    across, along = blocks.shape[:2]
    strip = np.zeros((BLOCK[0], across + 1, HOP[1], along + 1, HOP[2]), np.float32)
    quarters = blocks.reshape(across, along, BLOCK[0], 2, HOP[1], 2, HOP[2])
    for i, j in np.ndindex(2, 2):
        quarter = quarters[:, :, :, i, :, j].transpose(2, 0, 3, 1, 4)
        strip[:, i : i + across, :, j : j + along] += quarter
    padded = strip.reshape(BLOCK[0], (across + 1) * HOP[1], -1)
    return padded[:, HOP[1] : HOP[1] + shape[1], HOP[2] : HOP[2] + shape[2]]


def noise_power(first: Spectra, second: Spectra) -> Real:
    """Of the whole record, from the coefficients of its halves.

    Each block has its own level, as the gate leaves more noise in some. Blocks of one lag share how
    it is spread over frequency and dip.
    """
    power = abs(first - second) ** 2 / 4
    level = power.mean((2, 3, 4), keepdims=True)
    shape = ndimage.uniform_filter(power.mean(0), (1, 3, 3, 1), mode="wrap")
    return shape * (level / np.maximum(level.mean(0), np.finfo(np.float32).tiny))


def shrink(coefficients: Spectra, limit: Real) -> Spectra:
    """The non-negative garrote: weak coefficients go, and strong ones keep nearly their size."""
    power = np.maximum(abs(coefficients) ** 2, np.finfo(np.float32).tiny)
    return coefficients * (np.maximum(power - limit, 0) / power)


def validate(first: Spectra, second: Spectra) -> Real:
    """For each threshold, each shrunk half's product with the other half, and with itself.

    Summed over strips, the first over the root of the second scores the prediction.
    """
    noise = 2 * noise_power(first, second)
    terms = np.zeros((THRESHOLDS.size, 2))
    for row, threshold in zip(terms, THRESHOLDS.tolist(), strict=True):
        for one, other in ((first, second), (second, first)):
            shrunk = shrink(one, threshold * noise)
            row += np.vdot(shrunk, other).real, np.vdot(shrunk, shrunk).real
    return terms
