"""Almagro Vidal (2017), section 3.3.3: four methods after 2, 5 and 52 minutes of uneven noise.

As in the thesis, dipoles of random direction, length and band sound every 2.5 s, some places far
more often than others. Scaled down: 101 receivers over 4 km in place of 221 over 11 km, 15 Hz in
place of 40 Hz, and a simpler model, of folded layers.
"""

from collections.abc import Iterator

import numpy as np
from common import draw, match, process, shot, station, workspace
from modelling import Box, Medium, reflections

BOX, STRIDE, RATE = Box(width=4800, depth=1800, step=20, tick=0.0025), 8, 50.0
BAND, MAX_LAG, DEPTH, VP, DENSITY = (3.0, 15.0), 2.0, 20.0, 1800.0, 1800.0
RECEIVERS = np.column_stack([40.0 * np.arange(-50, 51), np.full(101, DEPTH)])
MINUTES, BURSTS, PLACES = (2, 5, 52), 1237, 150
METHODS = {
    "Correlation": {"method": "correlation", "fields": "one-way"},
    "Coherence": {"method": "coherence", "components": ["z"]},
    "MDD with the free surface": {"method": "mdd-ballistic"},
    "MDD without it": {"method": "mdd"},
}


def earth(x: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    fold = np.exp(-(((x - 600) / 900) ** 2))
    tops = 380 + 0.02 * x, 760 - 120 * fold, 1080 - 260 * fold, 1400 - 0.03 * x
    layer = sum(z > top for top in tops)
    vp, density = np.array([[VP, 2200, 2050, 2900, 3200], [DENSITY, 2300, 1900, 2350, 2600]])
    return vp[layer], 0 * z, density[layer]


def noise(rng: np.random.Generator) -> Iterator[dict[str, np.ndarray]]:
    """The forces at each place, a minute at a time."""
    often = 1 + 35 * np.exp(-(((np.arange(PLACES)[:, None] - [28, 52, 118]) / 5) ** 2)).sum(1)
    minute, bursts = round(60 / BOX.tick), []
    for start in np.arange(BURSTS) * round(2.5 / BOX.tick):
        size = 2 * round(rng.uniform(4, 19) / BOX.tick / 2)
        top = rng.uniform(1.5, 1.25 * BAND[1])
        passed = np.interp(np.fft.rfftfreq(size, BOX.tick), [0.5, 1, 0.8 * top, top], [0, 1, 1, 0])
        signal = (
            np.fft.irfft(passed * np.fft.rfft(rng.standard_normal(size))) * np.hanning(size) ** 0.25
        )
        place, angle = rng.choice(PLACES, p=often / often.sum()), rng.uniform(0, 2 * np.pi)
        bursts.append(
            (start, place, np.outer([np.cos(angle), np.sin(angle)], signal / signal.std()))
        )
    for first in range(0, MINUTES[-1] * minute, minute):
        forces = np.zeros((2, minute, PLACES), np.float32)
        for start, place, signal in bursts:
            part = signal[:, max(0, first - start) : max(0, first + minute - start)]
            forces[:, max(0, start - first) :, place][:, : part.shape[1]] += part
        yield {"vx": forces[0], "vz": forces[1]}


def modelled() -> dict[str, np.ndarray]:
    """What each method should give. A monopole with a dipole sends waves only downward."""
    down, impedance = ((0.0, DEPTH), {"vz": 1.0, "zz": -VP * DENSITY}), VP * DENSITY
    given = BAND, MAX_LAG, STRIDE
    (without,) = reflections(earth, BOX, RECEIVERS, False, [down], *given)
    free, force = reflections(earth, BOX, RECEIVERS, True, [down, (down[0], {"vz": -1.0})], *given)
    up = free["h"] + impedance * free["z"]
    return dict(
        zip(METHODS, [up, force["z"], up, without["h"] + impedance * without["z"]], strict=True)
    )


def main() -> None:
    around = np.linspace(0.12 * np.pi, 0.88 * np.pi, PLACES)
    places = np.column_stack([-2500 * np.cos(around), 1750 * np.sin(around) ** 0.3])
    record = Medium(earth, BOX, RECEIVERS, True).record(
        places, noise(np.random.default_rng(0)), STRIDE
    )
    true, lags, offsets = modelled(), np.arange(round(MAX_LAG * RATE) + 1) / RATE, RECEIVERS[:, 0]
    window, rows = np.outer(abs(offsets) <= 600, (lags > 0.3) & (lags < 1.7)), []
    print(f"{'Match after minutes':28}", *(f"{minutes:6}" for minutes in MINUTES))
    with workspace() as folder:
        for minutes in MINUTES:
            survey = process(
                folder / str(minutes),
                {c: record[c][:, : round(60 * minutes * RATE)] for c in "hz"},
                RECEIVERS,
                RATE,
                site={"vp": VP, "density": DENSITY},
                panels={"length": 12.0, "overlap": 0.75, "band": BAND, "max_lag": MAX_LAG},
                illumination={"body_slowness": 7e-4},
                gathers={name: m | {"sources": [station(50)]} for name, m in METHODS.items()},
            )
            rows.append(
                {
                    name: shot(survey, name, "zz" if name == "Coherence" else "pp")
                    for name in METHODS
                }
            )
    for name in METHODS:
        print(f"{name:28}", *(f"{match(row[name], true[name], window):6.2f}" for row in rows))
    rows = [
        {f"{name}, {minutes} min": gather for name, gather in row.items()}
        | {"Modelled, no free surface": true["MDD without it"]}
        for minutes, row in zip(MINUTES, rows, strict=True)
    ]
    draw(rows, offsets, lags, window)


if __name__ == "__main__":
    main()
