"""The arithmetic that no correlation can do without, in memory: FFTs, and one cherk a frequency."""

import numpy as np
from common import RATE
from scipy import fft
from scipy.linalg import blas

LENGTH, HOP, LAGS = int(10 * RATE), int(5 * RATE), int(4 * RATE)
SIZE = fft.next_fast_len(LENGTH + LAGS, real=True)
BINS = slice(int(2 * SIZE / RATE), int(36 * SIZE / RATE) + 1)


def cross_spectra(counts: np.ndarray) -> np.ndarray:
    """(frequency, receiver, source), of which the upper triangles are filled."""
    panels = np.lib.stride_tricks.sliding_window_view(counts, LENGTH, axis=1)[:, ::HOP]
    spectra = np.empty((BINS.stop - BINS.start, panels.shape[1], len(counts)), np.complex64)
    for panel in range(panels.shape[1]):
        spectra[:, panel] = fft.rfft(panels[:, panel], SIZE)[:, BINS].T
    return np.stack([blas.cherk(1.0, matrix.T) for matrix in spectra])


def to_lags(spectrum: np.ndarray) -> np.ndarray:
    full = np.zeros(SIZE // 2 + 1, complex)
    full[BINS] = spectrum
    return fft.irfft(full, SIZE)[np.arange(-LAGS, LAGS + 1)]
