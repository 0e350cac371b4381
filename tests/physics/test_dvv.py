"""Codas that are sums of wavelets at known times."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from surveys import match

from noiseflow.physics.signal.dvv import Coda, average
from noiseflow.physics.signal.period_stacks import stack

LAGS = np.arange(-500, 501) / 20
CODA = Coda(LAGS, (abs(LAGS) > 3) & (abs(LAGS) < 20), (0.5, 4), 0.02)
METHODS = pytest.mark.parametrize("method", ["stretching", "mwcs"])


def coda(seed, change=0.0, clock=0.0):
    rng = np.random.default_rng(seed)
    phase = (2 * np.pi * (LAGS[:, None] - clock - rng.uniform(-25, 25, 300) / (1 + change))) ** 2
    return (1 - 2 * phase) * np.exp(-phase) @ rng.standard_normal(300)


@METHODS
@given(change=st.floats(-0.015, 0.015))
def test_earlier_arrivals_are_a_rise_of_velocity(method, change):
    found, _, coherence, *_ = getattr(CODA, method)(coda(0, change), coda(0))
    assert found == pytest.approx(change, abs=5e-5)
    assert coherence > 0.99


@METHODS
def test_the_error_is_the_scatter_under_noise(method):
    runs = [getattr(CODA, method)(coda(0, 2e-3) + 0.4 * coda(n), coda(0)) for n in range(1, 60)]
    changes, errors = np.array([run[:2] for run in runs]).T
    assert changes.mean() == pytest.approx(2e-3, abs=changes.std() / 2)
    assert errors.mean() == pytest.approx(changes.std(), rel=0.35)


def test_a_clock_error_does_not_reach_moving_windows():
    assert CODA.mwcs(coda(0, 1e-3, clock=0.1), coda(0))[0] == pytest.approx(1e-3, abs=3e-5)


@METHODS
def test_a_change_beyond_the_search_gives_no_confident_number(method):
    change, _, coherence, *_ = getattr(CODA, method)(coda(0, 0.05), coda(0))
    assert np.isnan(change) or coherence < 0.5


def test_phase_weighting_takes_noise_from_around_an_arrival():
    arrival = np.exp(-((LAGS - 5) ** 2)) * np.cos(12 * LAGS)
    days = np.array([[arrival + 0.1 * coda(n)] for n in range(16)])
    linear, weighted = (stack(days, np.ones(16), m)[0] for m in ("linear", "phase-weighted"))
    quiet = abs(LAGS - 5) > 3
    assert weighted[quiet].std() < linear[quiet].std() / 4
    assert weighted.max() == pytest.approx(1, abs=0.15)


def test_a_robust_stack_sets_aside_days_of_another_wave():
    days = np.array([[coda(0) + 0.2 * coda(n + 1)] for n in range(7)] + [[9 * coda(99)]] * 3)
    days[0] = np.nan
    linear, robust = (match(stack(days, np.ones(10), m), coda(0)) for m in ("linear", "robust"))
    assert linear[0] < 0.92
    assert robust == pytest.approx((1, 1), abs=0.02)


def test_the_error_of_a_mean_is_its_scatter_even_if_the_pairs_share_their_noise():
    reference, scores = coda(0), []
    for day in range(1, 80):
        shared = reference + 0.3 * coda(day)
        pairs = [CODA.stretching(shared + 0.05 * coda(100 * day + n), reference) for n in range(4)]
        changes, _, _, weights, parts = map(np.array, zip(*pairs, strict=True))
        scores.append(np.divide(*average(changes, weights, parts)))
    assert np.mean(np.abs(scores) < 1) == pytest.approx(0.68, abs=0.1)
