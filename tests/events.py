"""Surveys of plane-wave events, and the kernels that MDD should find in them."""

import numpy as np
from scipy.special import j0
from surveys import (
    BAND,
    DEPTH,
    LAYERED,
    LAYERS,
    POSITIONS,
    RATE,
    START,
    configure,
    match,
    save,
    trace,
)

from noiseflow.synthetic.files import write_stations

LENGTH = 8
OMEGA = 2 * np.pi * np.fft.rfftfreq(round(LENGTH * RATE), 1 / RATE)[1:]
LINE = np.column_stack([POSITIONS, 0 * POSITIONS])
GAINS = LAYERED["input"]["gain"] | {"n": 2e10, "e": 8e10}
_rng = np.random.default_rng(0)
SINES = _rng.permutation(np.linspace(-0.95, 0.95, 70))[:, None] * [1, 0]
WIDTHS, DELAYS = _rng.uniform([50, 0.5], [75, 1], (140, 2)).T
# A more oblique wave comes up so far from where it went down that the line misses one end.
LARGEST = 3e-4
SLOWNESSES = SINES * LARGEST / 0.95


def vertical(p):
    return np.sqrt(LAYERS.vp[0] ** -2 - p**2)


def below(p, depth=DEPTH):
    return LAYERS.responses(OMEGA, OMEGA * p, depth)[0]


def above(p, depth=DEPTH):
    return -np.exp(-2j * OMEGA * vertical(p) * depth)


def with_multiples(p, depth=DEPTH):
    return below(p, depth) / (1 - below(p, depth) * above(p, depth))


def arrival_times(slownesses, points=LINE):
    """(event, receiver) seconds after each event's start, at the depth of the first interface."""
    return DELAYS[: len(slownesses), None] + slownesses @ (points - points.mean(0)).T


def plane_events(response, slownesses, points=LINE):
    """(receiver, event, time) by component. ``response`` takes an event's number and slowness."""
    fields = {}
    for number, delays in enumerate(arrival_times(slownesses, points)):
        ratio = (OMEGA / WIDTHS[number]) ** 2
        wave = 1e3 * ratio * np.exp(-ratio - 1j * np.outer(delays, OMEGA))
        for name, values in response(number, slownesses[number]).items():
            fields.setdefault(name, []).append(np.pad(wave * values, ((0, 0), (1, 0))))
    return {name: np.fft.irfft(np.stack(rows, axis=1)) for name, rows in fields.items()}


def acoustic_events(depth, slownesses=SLOWNESSES, points=LINE):
    return plane_events(
        lambda _, p: LAYERS.recorded(OMEGA, np.hypot(*p), depth), slownesses, points
    )


def event_survey(folder, fields, depth, points=LINE, **tables):
    names = [f"S{number:02}" for number in range(len(points))]
    for name, values in fields.items():
        rows = (GAINS[name] * values.reshape(len(names), -1)).astype(np.float32)
        channel = "HDH" if name == "h" else f"HH{name.upper()}"
        traces = (trace(n, row, channel=channel) for n, row in zip(names, rows, strict=True))
        save(folder / "raw" / name, *traces)
    write_stations(folder / "stations.csv", names, points, depth)
    times = (str(START + LENGTH * number) for number in range(values.shape[1]))
    (folder / "events.csv").write_text("\n".join(times))
    given = {"gain": {name: GAINS[name] for name in fields}, "events": "events.csv"}
    usual = {"site": LAYERED["site"], "panels": LAYERED["panels"] | {"length": LENGTH}}
    return configure(folder, **usual | tables | {"input": given | tables.get("input", {})})


def kernel_match(gathers, response, largest, lags=(0.25, 1.2), direction=(1, 0), reach=300):
    """The match and gain of the middle gather, against plane waves' responses summed outright.

    ``response`` takes a slowness, and those up to ``largest`` count.
    """
    areal, points = direction is None, np.column_stack([gathers.receiver_x, gathers.receiver_y])
    sources = np.column_stack([gathers.source_x, gathers.source_y])
    middle = np.linalg.norm(sources - points.mean(0), axis=1).argmin()
    offsets = points - sources[middle]
    offsets = np.hypot(*offsets.T) if areal else offsets @ direction
    shot = gathers.isel(source=middle, receiver=abs(offsets) <= reach).sel(lag=slice(*lags))
    spectra, step = 0, largest / 60
    for p in np.arange(step / 2 - largest * (not areal), largest, step):
        phase = np.outer(offsets[abs(offsets) <= reach] * p, OMEGA)
        waves = j0(phase) * OMEGA * p if areal else np.exp(-1j * phase)
        fade = min(1, 5 * (1 - abs(p) / largest))
        spectra = spectra + waves * response(p) * OMEGA * step * fade / (2 * np.pi)
    corners = 2 * np.pi * np.array([BAND[0] / 2, *BAND, 1.2 * BAND[1]])
    spectra = spectra * np.sin(np.pi / 2 * np.interp(OMEGA, corners, [0, 1, 1, 0])) ** 2
    true = 2 / LENGTH * (spectra @ np.exp(1j * np.outer(OMEGA, shot.lag))).real
    return match(shot.values, true)
