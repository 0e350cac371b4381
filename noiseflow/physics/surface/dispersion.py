"""How well a surface wave of each wavenumber explains one frequency of an array's gathers.

Each method takes (field, source, receiver) spectra and the (source, receiver) steps from source to
receiver, as east + i north. The fields are one vertical, or rr, rt, tr and tt for Love waves. Each
returns a power for every wavenumber, scaled so that a peak above 1 is unlikely to be chance.
"""

import numpy as np
from scipy.special import j0, j1

from noiseflow.physics.basics import Real, Spectra, ramp
from noiseflow.physics.retrieval import mdd
from noiseflow.physics.signal.spectra import whiten

LOADING = 0.02  # of the mean power, which steadies Capon's inverse
PROMINENCE = 0.2  # of a beam's peak, over the median of all wavenumbers
AZIMUTHS = 90


def phase_shift(spectra: Spectra, steps: Spectra, wavenumbers: Real) -> Real:
    """The slant stack of each source's phases over distance (Park, Miller and Xia 1998)."""
    power, counts = np.zeros(wavenumbers.size), (spectra[-1] != 0).sum(1)
    for phases, step in zip(whiten(spectra[-1]), steps, strict=True):
        angles = np.outer(abs(step), wavenumbers).astype(np.float32)
        power += abs(phases @ np.cos(angles) + 1j * (phases @ np.sin(angles))) ** 2
    # Random phases give the number of traces, with a scatter that falls with more sources.
    chance = counts.sum() * (1 + 5 / np.sqrt(max(1, len(steps) / 2)))
    return power / max(chance, 0.2 * (counts**2).sum(), 1)


def _coherent(spectra: Spectra) -> Spectra:
    own = abs(spectra[-1].diagonal()).clip(1e-30) ** 0.5
    return spectra / np.outer(own, own)


def beamforming(spectra: Spectra, steps: Spectra, wavenumbers: Real) -> Real:
    """Capon's (1969) beam, summed over directions. Love waves are steered across their path."""
    blocks, azimuths = _coherent(spectra), np.arange(AZIMUTHS) * 2 * np.pi / AZIMUTHS
    motion = np.ones((1, AZIMUTHS))
    if len(blocks) > 1:  # back to east and north, which all pairs share
        along = np.exp(1j * np.angle(steps))
        axes = np.array([[along.real, along.imag], [along.imag, -along.real]])
        blocks = np.einsum("absr,aisr,bjsr->ijsr", blocks.reshape(axes.shape), axes, axes)
        blocks, motion = (
            np.block([[*row] for row in blocks]),
            np.array([-np.sin(azimuths), np.cos(azimuths)]),
        )
    matrix = blocks.reshape(blocks.shape[-2:]).T
    inverse = mdd.damped_inverse((matrix + matrix.conj().T) / 2, LOADING).astype(np.complex64)
    ahead = (steps[0, :, None] * np.exp(-1j * azimuths)).real.astype(np.float32)
    beams = []
    for some in np.array_split(wavenumbers.astype(np.float32), wavenumbers.size // 16 + 1):
        angles = ahead[:, None] * some[:, None]
        wave = np.cos(angles) - np.complex64(1j) * np.sin(angles)
        steering = (motion.astype(np.float32)[:, None, None] * wave).reshape(len(inverse), -1)
        beams.append(1 / (steering.conj() * (inverse @ steering)).real.sum(0))
    power = np.concatenate(beams).reshape(-1, AZIMUTHS).mean(1)
    return (power / np.median(power) - 1).clip(0) / PROMINENCE


def coherency(spectra: Spectra, steps: Spectra, wavenumbers: Real) -> Real:
    """The share of the pairs' coherencies that Aki's (1957) Bessel functions explain.

    On the horizontals, Love waves give J₀ + J₂ in rr and J₀ - J₂ in tt, and Rayleigh waves the
    reverse. There it is the share that Love waves add to the best Rayleigh waves.
    """
    pairs = np.triu(spectra[-1] != 0, 1)
    data = _coherent(spectra).real[:, pairs].astype(float)
    phase = np.outer(wavenumbers, abs(steps[pairs]).clip(1e-6))
    if len(data) == 1:
        data, model = data[0], j0(phase)
        fit, size = (model @ data).clip(0), (model**2).sum(1)
        share = (fit / size).clip(max=1)
        explained = share * (2 * fit - share * size)
    else:
        data, plus = np.r_[data[0], data[-1]], 2 * j1(phase) / phase
        minus = 2 * j0(phase) - plus
        model, other = np.hstack([plus, minus]), np.hstack([minus, plus])[::3]
        a, b, ab = (model**2).sum(1)[:, None], (other**2).sum(1), model @ other.T
        love, rayleigh = (model @ data)[:, None], (other @ data).clip(0)
        own = (a - ab**2 / b).clip(1e-9)  # of the Love waves' form, what the others' lacks
        shares = ((love - ab * rayleigh / b) / own).clip(
            0, np.minimum(1, rayleigh / abs(ab)) + (ab < 0)
        )
        shares = np.where(rayleigh > 0, shares, (love / a).clip(0, 1))
        rest = ((rayleigh - shares * ab) / b).clip(0)
        both = shares * (2 * love - shares * a - 2 * rest * ab) + rest * (2 * rayleigh - rest * b)
        share = np.take_along_axis(shares, both.argmax(1)[:, None], 1)[:, 0]
        explained = 2 * (both.max(1) - (rayleigh**2 / b).max()).clip(0)
    chance = np.clip(9 / max(data.size, 1), 0.25, 0.8)
    return explained * ramp(share, 0.05, 0.15) / max(data @ data, 1e-30) / chance


METHODS = {"phase-shift": phase_shift, "beamforming": beamforming, "coherency": coherency}
