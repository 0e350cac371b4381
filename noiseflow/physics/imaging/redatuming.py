"""The reflection response at the focal level, from above or below (van der Neut and others 2013).

Each way is an MDD, scattered = R incident, and gives (frequency, receiver, source) with the
weights of `marchenko`. The equations are transposed to that form where they need it.
"""

from typing import NamedTuple

import numpy as np

from noiseflow.physics.basics import Spectra, adjoint
from noiseflow.physics.imaging.marchenko import Focused, wavelet
from noiseflow.physics.retrieval import mdd
from noiseflow.physics.signal.spectra import Grid

DAMPING = 0.02
TERMS = 4  # of the Neumann series: each removes one more order of the overburden's multiples
FAINTEST = 0.2  # of the power of G⁺
MULTIPLES = 0.5  # the weight of eq. 16 and of eq. 17, beside eq. 15


class Equation(NamedTuple):
    """scattered = R incident, with its weight among others."""

    scattered: Spectra
    incident: Spectra
    weight: float = 1


def above(fields: Focused, response: Spectra, grid: Grid) -> Spectra:
    """Eq. 10, by least squares."""
    return _solve(Equation(fields.g_up, fields.g_down))


def neumann(fields: Focused, response: Spectra, grid: Grid) -> Spectra:
    """Eq. 11, as a series that needs no damping."""
    strength = _transmission(fields) * wavelet(grid)[:, None, None]
    back = adjoint(fields.direct) * (strength / (strength**2 + 1e-3 * strength.max() ** 2))
    term = fields.g_up @ back
    total = term
    coda = (fields.g_down - strength * fields.direct) @ back
    for _ in range(TERMS - 1):
        term = -term @ coda
        total = total + term
    return mdd.reciprocal(total)


def below(fields: Focused, response: Spectra, grid: Grid) -> Spectra:
    """Eq. 13, by least squares."""
    return _solve(Equation(-fields.f_up.conj(), fields.f_down))


def joint(fields: Focused, response: Spectra, grid: Grid, multiples: float = MULTIPLES) -> Spectra:
    """Eq. 15, with 16 and 17, which hold the multiples that have been below the level."""
    pulse = wavelet(grid)[:, None, None]
    forth = fields.direct.swapaxes(1, 2)
    unit = np.eye(fields.direct.shape[1], dtype=np.float32)
    coda = fields.f_down - pulse * fields.direct.conj()
    # Without what lies below the level, the down-going field is the inverse of f⁺ (eq. 1).
    inverse = [mdd.deconvolve(adjoint(f), f @ adjoint(f), DAMPING)[0].T for f in fields.f_down]
    upper = _transmission(fields) * pulse**2 * np.array(inverse)
    return _solve(
        Equation(-fields.f_up.conj() @ forth, pulse * unit + coda @ forth),
        Equation(fields.g_down - upper, fields.g_up, multiples),
        Equation(fields.g_up.conj() - upper @ response.conj(), fields.g_down.conj(), multiples),
    )


def _transmission(fields: Focused) -> float:
    """The square of the loss down to the level, from the strength of the first event of G⁺."""
    first = np.vdot(fields.direct, fields.g_down) / np.vdot(fields.direct.conj(), fields.f_down)
    return float(np.clip(first.real, 0.05, 1))


def _solve(*equations: Equation) -> Spectra:
    """The R that fits all equations best. Each is normalised by its incident power.

    Below the last reflector G⁻ is all error, so a field counts as no weaker than `FAINTEST`.
    """
    frequencies, points, _ = equations[0].incident.shape
    correlation = np.zeros((frequencies, points, points), np.complex64)
    point_spread = np.zeros_like(correlation)
    powers = np.array([np.vdot(incident, incident).real for _, incident, _ in equations])
    powers = powers.clip(FAINTEST * powers[-1] + 1e-30)
    for (scattered, incident, weight), power in zip(equations, powers.tolist(), strict=True):
        lit = adjoint(incident) * (weight**2 / power)
        correlation += scattered @ lit
        point_spread += incident @ lit
    solved = (
        mdd.deconvolve(*sides, DAMPING) for sides in zip(correlation, point_spread, strict=True)
    )
    return mdd.reciprocal(np.array([matrix * gain for matrix, gain in solved]))
