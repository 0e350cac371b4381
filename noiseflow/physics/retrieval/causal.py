"""MDD under the constraints that the response is causal and reciprocal.

It minimises tr(R Γ R†) - 2 Re tr(R C†) + ε²‖R‖² by Douglas-Rachford splitting, which alternates
two easy steps: a damped solve at each frequency, and a mute of each trace. Neither needs a sum over
the other's axis, so each fans out, with a transpose in between.
"""

import numpy as np

from noiseflow.physics.basics import Spectra
from noiseflow.physics.retrieval import mdd

STEPS = 6
COUPLING = 0.1  # how hard a solve is pulled toward the muted response, as a damping
RELAXATION = 1.6
DAMPING_SHARE = 0.5  # of the direct solver's damping: the constraints do the rest of its work


def proximal(
    correlation: Spectra, point_spread: Spectra, damping: float, weakness: float
) -> tuple[Spectra, Spectra]:
    """At one frequency, the R that best fits the data and lies near Y is ``fitted + Y @ pull``."""
    largest = mdd.largest_eigenvalue(point_spread)
    inverse = mdd.damped_inverse(point_spread / largest, (damping + COUPLING) * weakness)
    return correlation @ inverse / largest, COUPLING * weakness * inverse


def step(state: Spectra, response: Spectra, fitted: Spectra, pull: Spectra) -> Spectra:
    """The next state, given this one and what the constraints left of it."""
    return state + RELAXATION * (fitted + (2 * response - state) @ pull - response)


def fit_terms(
    response: Spectra, correlation: Spectra, point_spread: Spectra, weakness: float
) -> tuple[float, float]:
    """Summed over frequency, their ratio is the factor on R that fits the data best."""
    scale = mdd.largest_eigenvalue(point_spread) * weakness
    explained = np.vdot(response, correlation).real
    predicted = np.vdot(response, response @ point_spread).real
    return explained / scale, predicted / scale
