"""Van der Neut and others (2013): redatuming to a level between layers, from above and below.

Each response is compared with that of the part of the model on its own side of the level. Scaled
down to 101 shots over 3 km, a level at 900 m in place of 2000 m, and 17 Hz.
"""

from functools import partial

import numpy as np
from common import draw, match, process, workspace, write_active, write_model
from modelling import Box, one_way_response

BOX, STRIDE, RATE, BAND = Box(width=6400, depth=1400, step=15, tick=0.002), 10, 50.0, (4.0, 17.0)
TOPS, VP, DENSITY = (307, 562, 1147), (1800, 2100, 2000, 2300), (1200, 2700, 1400, 2300)
LEVEL, RECEIVERS = 900.0, np.column_stack([30.0 * np.arange(101), np.zeros(101)])
WAYS = {
    "Above, least squares": "above",
    "Above, Neumann series": "neumann",
    "Below": "below",
    "Below, with the multiples": "joint",
}


def earth(x: np.ndarray, z: np.ndarray, top: float = 0, down: int = 1) -> tuple[np.ndarray, ...]:
    """As seen from the depth ``top``, looking down or up."""
    layer = np.searchsorted(TOPS, top + down * z)
    return np.take(VP, layer) * 1.0, 0 * z, np.take(DENSITY, layer) * 1.0


def main() -> None:
    surface, above, below = (
        one_way_response(
            partial(earth, top=top, down=down), BOX, RECEIVERS, False, BAND, 2.6, STRIDE
        )
        for top, down in ((0, 1), (LEVEL, 1), (LEVEL, -1))
    )
    usual = {"method": "marchenko", "gathers": "shots", "velocity": "velocity.csv"}
    usual |= {"focal_depth": LEVEL, "max_depth": 1250.0}
    with workspace() as folder:
        write_active(folder / "shots.sgy", surface, RECEIVERS, RATE)
        write_model(folder, earth, RECEIVERS[:, 0], 5.0 * np.arange(260))
        survey = process(
            folder,
            {"z": np.ones((101, 500))},
            RECEIVERS,
            RATE,
            panels={"length": 8.0, "band": BAND, "max_lag": 2.6},
            gathers={"shots": {"file": "shots.sgy"}},
            images={way: usual | {"redatum": way} for way in WAYS.values()},
        )
        lags, near = np.arange(50) / RATE, np.arange(-25, 26)
        found = {
            name: survey.image(way).response[50 + near, 50].interp(lag=lags, method="cubic").values
            for name, way in WAYS.items()
        }
        print(f"The scale found for true gathers: {survey.image('above').scale:.2f}")
    rows, window = [], np.outer(abs(near) <= 8, lags > 0.1)
    for side, true in (("Above", above), ("Below", below)):
        true = true[abs(near), : lags.size]
        row = {name: gather for name, gather in found.items() if name.startswith(side)}
        rows.append(row | {"Modelled": true})
        for name, gather in row.items():
            gain = gather[window] @ true[window] / (true[window] @ true[window])
            print(f"{name:28} match {match(gather, true, window):.2f}, gain {gain:.2f}")
    draw(rows, 30.0 * near, lags, window)


if __name__ == "__main__":
    main()
