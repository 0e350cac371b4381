"""Hartstra, Almagro Vidal and Wapenaar (2018): 70 double couples on a subducting slab.

Two-component geophones give the response to a horizontal source by four methods, and by both MDDs
with the direct S wave left out of the gate. Scaled down: 81 receivers 2 km apart, and peak
frequencies of 0.25 to 0.45 Hz in place of 0.4 to 1 Hz. Direct arrivals are picked automatically.
"""

import numpy as np
from common import draw, match, process, shot, station, workspace
from modelling import Box, Medium, reflections, ricker

BOX, STRIDE, RATE = Box(width=240e3, depth=125e3, step=1e3, tick=0.05), 4, 5.0
BAND, MAX_LAG, LENGTH = (0.12, 0.7), 45.0, 160.0
SITE = {"vp": 6000.0, "vs": 3500.0, "density": 2700.0}
RECEIVERS = np.column_stack([2e3 * np.arange(-40, 41), np.zeros(81)])
FULL = {"method": "mdd", "fields": "recorded", "sources": [station(40)]}
BALLISTIC = FULL | {"method": "mdd-ballistic"}
OF_EVENTS = {
    "Correlation": {"method": "correlation", "sources": [station(40)]},
    "Ballistic": BALLISTIC,
    "Full-field": FULL,
    "Ballistic, P only": BALLISTIC | {"phases": "P"},
    "Full-field, P only": FULL | {"phases": "P"},
}


def slab_top(x: np.ndarray) -> np.ndarray:
    return 75e3 + 0.2 * x


def earth(x: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rock = (z > 35e3) * (1 + (abs(z - slab_top(x) - 10e3) < 10e3))
    vp, vs, density = np.array([[*SITE.values()], [8000, 4000, 3000], [8500, 4250, 3500]]).T
    return vp[rock], vs[rock], density[rock]


def earthquakes(rng: np.random.Generator) -> dict[str, np.ndarray]:
    medium, events = Medium(earth, BOX, RECEIVERS, True), []
    for x in rng.uniform(-115e3, 115e3, 70):
        turn = 2 * rng.uniform(0, 2 * np.pi)
        couple = {"xx": -np.sin(turn), "zz": np.sin(turn), "xz": np.cos(turn)}
        wavelet = ricker(rng.uniform(0.25, 0.45), 8, round(LENGTH / BOX.tick), BOX.tick)
        events.append(medium.shot((x, slab_top(x)), couple, rng.uniform(3, 5) * wavelet, STRIDE))
    return {c: np.hstack([event[c] for event in events]) for c in "ze"}


def main() -> None:
    traces, given = earthquakes(np.random.default_rng(0)), (BAND, MAX_LAG, STRIDE)
    (force,) = reflections(earth, BOX, RECEIVERS, True, [((0, 0), {"vx": -1})], *given)
    (shear,) = reflections(earth, BOX, RECEIVERS, False, [((0, 0), {"xz": 1})], *given)
    lags, offsets = np.arange(round(MAX_LAG * RATE) + 1) / RATE, RECEIVERS[:, 0]
    window = np.outer(abs(offsets) <= 60e3, (lags > 9) & (lags < 42))
    tables = {
        "site": SITE,
        "panels": {"length": LENGTH, "overlap": 0, "band": BAND, "max_lag": MAX_LAG},
    }
    with workspace() as folder:
        events = process(folder / "a", traces, RECEIVERS, RATE, LENGTH, gathers=OF_EVENTS, **tables)
        noise = process(
            folder / "b", traces, RECEIVERS, RATE, gathers={"ANSI": BALLISTIC}, **tables
        )
        surveys = {"Correlation": events, "ANSI": noise} | dict.fromkeys(OF_EVENTS, events)
        rows, lines = [{"Modelled, ez": shear["z"]}, {"Modelled, ee": shear["e"]}], []
        for name, survey in surveys.items():
            true, fits = shear if name.startswith("Full") else force, ""
            for row, c in zip(rows, "ze", strict=True):
                if f"e{c}" in survey.gathers(name):
                    found = shot(survey, name, f"e{c}") * (-1 if name == "Correlation" else 1)
                    row[f"{name}, e{c}"], fits = (
                        found,
                        fits + f"{match(found, true[c], window):8.2f}",
                    )
                else:  # correlation pairs each component only with itself
                    row[f"{name}: no e{c}"], fits = np.full(window.shape, np.nan), fits + 8 * " "
            damping = survey.gathers(name).attrs.get("damping")
            lines.append(f"{name:20}{fits}" + (f"{damping:9.2g}" if damping else ""))
    print(f"{'Match':20}{'ez':>8}{'ee':>8}{'Damping':>9}", *lines, sep="\n")
    draw(rows, offsets, lags, window)


if __name__ == "__main__":
    main()
