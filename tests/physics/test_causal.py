import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from noiseflow.physics.basics import adjoint
from noiseflow.physics.retrieval import causal, mdd, shrinkage


def test_the_steps_converge_to_constrained_least_squares_solved_outright():
    """Three receivers and nine lags, of which four are allowed."""
    rng, allowed, damping = np.random.default_rng(0), np.isin(np.arange(9), [1, 2, 3, 4]), 0.05
    down, up = np.fft.rfft(rng.standard_normal((2, 9, 3, 5)), axis=1)
    norms = np.linalg.norm(down, 2, axis=(1, 2))[:, None, None]
    down, up = down / norms, up / norms

    units = np.zeros((24, 9, 3, 3))
    for unit, (lag, (i, j)) in zip(
        units,
        ((lag, p) for lag in range(1, 5) for p in zip(*np.triu_indices(3), strict=True)),
        strict=True,
    ):
        unit[lag, i, j] = unit[lag, j, i] = 1
    predicted = np.fft.irfft(np.fft.rfft(units, axis=1) @ down, 9, axis=1).reshape(24, -1)
    system = np.hstack([predicted, np.sqrt(damping) * units.reshape(24, -1)]).T
    weights = np.linalg.lstsq(system, np.r_[np.fft.irfft(up, 9, axis=0).ravel(), np.zeros(81)])[0]

    def mute(state):
        return np.fft.rfft(np.fft.irfft(state, 9, axis=0) * allowed[:, None, None], axis=0)

    terms = [
        causal.proximal(u @ adjoint(d), d @ adjoint(d), damping, 1)
        for u, d in zip(up, down, strict=True)
    ]
    fitted, pull = np.array(terms).swapaxes(0, 1)
    state = np.zeros_like(fitted)
    for _ in range(200):
        state = causal.step(state, mdd.reciprocal(mute(state)), fitted, pull)
    found = np.fft.irfft(mdd.reciprocal(mute(state)), 9, axis=0)
    np.testing.assert_allclose(found, np.tensordot(weights, units, 1), atol=1e-6)


@given(st.integers(1, 40), st.integers(1, 40))
def test_two_overlapping_strips_give_back_what_they_share(sources, lags):
    traces = np.random.default_rng(0).standard_normal((36, sources, lags), np.float32)
    first, second = (
        shrinkage.synthesise(shrinkage.analyse(strip), strip.shape)
        for strip in (traces[:24], traces[12:])
    )
    np.testing.assert_allclose(first[12:] + second[:12], traces[12:24], atol=1e-5)


def test_shrinkage_keeps_a_plane_wave_and_takes_out_noise():
    receiver, source, lag = np.ogrid[:24, :96, :64]
    wave, noise = (
        np.cos(0.9 * lag - 0.3 * (receiver - source)),
        np.random.default_rng(0).standard_normal((2, 24, 96, 64)),
    )
    halves, clean = [shrinkage.analyse(wave + 3 * part) for part in noise], shrinkage.analyse(wave)
    noisy = sum(halves) / 2
    shrunk = shrinkage.shrink(noisy, 4.5 * shrinkage.noise_power(*halves))
    assert np.linalg.norm(shrunk - clean) < np.linalg.norm(noisy - clean) / 5
