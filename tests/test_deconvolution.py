"""MDD of arrays whose up-going field is a plain sum over a known kernel."""

import numpy as np
import pytest
import xarray as xr
from surveys import difference

import noiseflow

X, TIME = 10.0 * np.arange(24), 0.008 * np.arange(256)
BAND = (8.0, 35.0)


def kernel(lags):
    """A reflection whose wavelet lies inside the band."""
    late = lags - np.hypot(0.4, (X[:, None, None] - X[:, None]) / 2000)
    return 0.1 * np.exp(-((late / 0.05) ** 2)) * np.cos(2 * np.pi * 21 * late)


@pytest.fixture(scope="module")
def fields():
    down = np.random.default_rng(0).standard_normal((80, X.size, TIME.size)) * (TIME < 1.2)
    spectra = np.einsum("rsf,esf->erf", np.fft.rfft(kernel(TIME)), np.fft.rfft(down))
    labels = {"receiver": [f"R{n}" for n in range(X.size)], "time": TIME, "x": ("receiver", X)}
    return [
        xr.DataArray(field, labels, ("shot", "receiver", "time"))
        for field in (10 * 0.008 * np.fft.irfft(spectra), down)
    ]


@pytest.mark.parametrize("solver", ["direct", "causal", "sparse"])
def test_each_solver_returns_the_kernel(fields, solver):
    found = noiseflow.deconvolve(*fields, vp=2000, band=BAND, solver=solver)
    assert found.pp.dims == ("source", "receiver", "lag")
    assert difference(found.pp, kernel(found.lag.values)) < 0.05
    assert found.strongest_lag == pytest.approx(0.4, abs=0.02)


def test_receivers_are_matched_by_label_in_any_order_and_at_any_scale(fields):
    up, down = (1e-20 * field for field in fields)
    order = np.random.default_rng(0).permutation(X.size)
    found = noiseflow.deconvolve(up.isel(receiver=order), down.transpose(), vp=2000).pp
    assert found.receiver_x.values.tolist() == X[order].tolist()
    found = found.sel(source=up.receiver.values, receiver=up.receiver.values)
    assert difference(found, kernel(found.lag.values)) < 0.05


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda up: up.values, {}, "must be an xarray.DataArray"),
        (lambda up: up.where(up.x > 0), {}, "without NaN"),
        (lambda up: up[:, 1:], {}, "differ in their receiver labels"),
        (lambda up: up[1:], {}, "do not fit together"),
        (lambda up: up.drop_vars("x"), {}, "need positions in m"),
        (lambda up: up, {"vp": 2.0}, "in m/s"),
        (lambda up: up, {"band": (5, 100)}, "to 56.25 Hz"),
        (lambda up: up, {"max_lag": 9}, "at most a trace's"),
        (lambda up: up, {"solver": "lsqr"}, "'direct', 'causal', 'sparse' or 'auto'"),
        (lambda up: up, {"damping": -1}, "greater than 0"),
    ],
)
def test_what_cannot_be_solved_is_named(fields, change, options, message):
    with pytest.raises(noiseflow.InputError, match=message):
        noiseflow.deconvolve(change(fields[0]), fields[1], **{"vp": 2000} | options)
