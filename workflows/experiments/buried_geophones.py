"""Each solver on a line of lone geophones, at the surface and buried below a ghost notch.

At 50 m, a geophone is blind to vertical waves of 9 Hz, in the middle of the band. The line is
unevenly spaced, and has gaps.
"""

import numpy as np
from common import draw, match, process, shot, station, workspace

from noiseflow.synthetic.layers import Layers
from noiseflow.synthetic.noise import record, uneven_bursts

LAYERS = Layers(tops=(0, 450, 780), vp=(1800, 2100, 2000), density=(1800, 2300, 1700))
RATE = 50.0  # Hz
BAND = (4.0, 17.0)  # Hz
DURATION = 1200.0  # s
MAX_LAG = 1.6  # s
DEPTHS = (0.0, 50.0)  # m
SOLVERS = ("direct", "causal", "sparse")


def main() -> None:
    rng = np.random.default_rng(0)
    positions = np.delete(30.0 * np.arange(-24, 25) + rng.uniform(-6, 6, 49), [9, 33, 34])
    source = int(abs(positions).argmin())
    offsets = positions - positions[source]
    lags = np.arange(round(MAX_LAG * RATE) + 1) / RATE
    window = np.outer(abs(offsets) <= 400, (lags > 0.3) & (lags < 1.2))
    corners = BAND[0] / 2, *BAND, 1.2 * BAND[1]
    bursts = uneven_bursts(LAYERS, DURATION, BAND, rng)
    samples = int(DURATION * RATE)
    mdd = {"method": "mdd", "sources": [station(source)]}
    rows = []
    print(f"{'Match at depth':16}", *(f"{solver:>7}" for solver in SOLVERS))
    with workspace() as folder:
        for depth in DEPTHS:
            fields = record(LAYERS, bursts, positions, depth, samples=samples, rate=RATE, rng=rng)
            survey = process(
                folder / f"{depth:g}",
                {"z": fields["z"]},
                np.column_stack([positions, np.full(positions.size, depth)]),
                RATE,
                site={"vp": LAYERS.vp[0]},
                panels={"length": 12.0, "band": BAND, "max_lag": MAX_LAG},
                gathers={solver: mdd | {"solver": solver} for solver in SOLVERS},
            )
            true = LAYERS.reflection_response(offsets, lags, depth, corners)
            found = {f"{solver}, {depth:g} m": shot(survey, solver, "pp") for solver in SOLVERS}
            print(f"{depth:14g} m", *(f"{match(one, true, window):7.2f}" for one in found.values()))
            rows.append(found | {"Modelled": true})
    draw(rows, offsets, lags, window)


if __name__ == "__main__":
    main()
