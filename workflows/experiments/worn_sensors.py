"""MDD on a line whose sensors are worn, with and without their repair.

All gains scatter by 25 %. Three geophones are reversed, three clocks are wrong, of which one
drifts, and one station is noisy. The reference is the modelled response of the flat layers.
"""

import numpy as np
from common import draw, match, process, shot, station, workspace

from noiseflow.synthetic.layers import Layers
from noiseflow.synthetic.noise import record, uneven_bursts
from noiseflow.synthetic.wear import Wear, worn

LAYERS = Layers(tops=(0, 400, 720), vp=(1800, 2100, 2000), density=(1800, 2300, 1700))
POSITIONS = 30.0 * np.arange(-25, 26)
SOURCE = 25
DEPTH = 15.0
RATE = 50.0
SECONDS = 1200
BAND = (4.0, 17.0)
MAX_LAG = 2.0
REVERSED = (9, 22, 37)
LATE = {16: 0.04, 28: -0.2}  # s
DRIFT = {33: 1e-4}  # s/s
NOISE = {43: 3.0}


def wear(rng: np.random.Generator) -> dict[int, Wear]:
    faults = {}
    for number in range(POSITIONS.size):
        hydrophone, geophone = rng.lognormal(0, 0.25, 2)
        faults[number] = Wear(
            gains={"h": hydrophone, "z": -geophone if number in REVERSED else geophone},
            late=LATE.get(number, 0.0),
            drift=DRIFT.get(number, 0.0),
            noise=NOISE.get(number, 0.0),
        )
    return faults


def main() -> None:
    rng = np.random.default_rng(0)
    bursts = uneven_bursts(LAYERS, SECONDS, BAND, rng)
    sound = record(
        LAYERS, bursts, POSITIONS, DEPTH, samples=round(SECONDS * RATE), rate=RATE, rng=rng
    )
    faulty = worn(sound, wear(rng), RATE, rng)
    cases = {"Sound": (sound, True), "Worn": (faulty, False), "Worn and repaired": (faulty, True)}

    lags = np.arange(round(MAX_LAG * RATE) + 1) / RATE
    corners = BAND[0] / 2, *BAND, 1.2 * BAND[1]
    true = LAYERS.reflection_response(POSITIONS, lags, DEPTH, corners)
    window = np.outer(abs(POSITIONS) <= 300, (lags > 0.25) & (lags < 1.2))
    gathers = {}
    with workspace() as folder:
        for name, (traces, repair) in cases.items():
            survey = process(
                folder / name,
                traces,
                np.column_stack([POSITIONS, np.full(POSITIONS.size, DEPTH)]),
                RATE,
                site={"vp": 1800.0, "density": 1800.0},
                panels={"length": 12.0, "band": BAND, "max_lag": MAX_LAG},
                conditioning={"repair": repair},
                gathers={"shots": {"method": "mdd", "sources": [station(SOURCE)]}},
            )
            gathers[name] = shot(survey, "shots", "pp")
            named = np.flatnonzero(survey.health().suspect).tolist()
            print(f"{name:20} match {match(gathers[name], true, window):.2f}, named {named}")
    print("Faulty stations:", sorted([*REVERSED, *LATE, *DRIFT, *NOISE]))
    draw([gathers | {"Modelled": true}], POSITIONS, lags, window)


if __name__ == "__main__":
    main()
