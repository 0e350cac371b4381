"""Almagro Vidal and others (2019): a reservoir's change, from an active survey and one event.

The ballistic form takes a base survey with its surface multiples, and the full-field form one
without. Scaled down to flat layers under 101 receivers over 3 km, and 17 Hz. The density falls by
a fifth in 600 m of the reservoir.
"""

from functools import partial

import numpy as np
from common import (
    IMAGE_LABELS,
    draw,
    match,
    process,
    reflectivity,
    workspace,
    write_active,
    write_model,
)
from modelling import Box, Medium, one_way_response, ricker

BOX, STRIDE, RATE, BAND = Box(width=6400, depth=1600, step=15, tick=0.002), 10, 50.0, (4.0, 17.0)
TOPS, VP = (322, 562, 862, 952), (1800, 2100, 2000, 2200, 2500)
DENSITY, EVENT, LENGTH = (1800, 2400, 1900, 2200, 2500), (-250, 1500), 6
RECEIVERS = np.column_stack([30.0 * np.arange(-50, 51), np.full(101, 15.0)])
FORMS = {"Full-field": False, "Ballistic": True}  # whether the base survey has a free surface


def earth(x: np.ndarray, z: np.ndarray, fall: float = 0) -> tuple[np.ndarray, ...]:
    layer = np.searchsorted(TOPS, z)
    changed = (layer == 3) & (abs(x) < 300)
    return np.take(VP, layer) * 1.0, 0 * z, np.take(DENSITY, layer) * (1 - fall * changed)


def main() -> None:
    spread = RECEIVERS + np.array([1500, 0])
    bases = {
        form: one_way_response(earth, BOX, spread, free, BAND, 4, STRIDE)
        for form, free in FORMS.items()
    }
    wavelet, found = ricker(9, 0.3, round(LENGTH / BOX.tick), BOX.tick), {}
    usual = {"method": "directional", "velocity": "velocity.csv", "max_depth": 1200.0}
    with workspace() as folder:
        for state, fall in (("changed", 0.2), ("unchanged", 0)):
            medium = Medium(partial(earth, fall=fall), BOX, RECEIVERS, True)
            event = medium.shot(EVENT, {"zz": 1.0}, wavelet, STRIDE)
            for form, base in bases.items():
                write_active(folder / state / f"{form}.sgy", base, RECEIVERS, RATE)
            write_model(folder / state, earth, RECEIVERS[:, 0], 10.0 * np.arange(130))
            survey = process(
                folder / state,
                {c: event[c] for c in "hz"},
                RECEIVERS,
                RATE,
                LENGTH,
                site={"vp": VP[0], "density": DENSITY[0]},
                panels={"length": LENGTH, "band": BAND, "max_lag": 3.0},
                gathers={f: {"file": f"{f}.sgy", "free_surface": s} for f, s in FORMS.items()},
                images={form: usual | {"baseline": form} for form in FORMS},
            )
            for form in FORMS:
                found[form, state] = survey.image(form).pp.fillna(0).load()
    image = found["Ballistic", "changed"]
    true = reflectivity(partial(earth, fall=0.2), image, BAND) - reflectivity(earth, image, BAND)
    window, rows = np.outer(abs(image.x) < 800, image.z > 500), []
    for form in FORMS:
        changed, same = (found[form, state].values for state in ("changed", "unchanged"))
        level = abs(changed[window]).max()
        print(
            f"{form:12} match {match(changed, true, window):.2f}, "
            f"unchanged over changed {abs(same[window]).max() / level:.2f}"
        )
        rows.append({form: changed / level, f"{form}, with no change": same / level})
    rows = [row | {"The change": true / abs(true).max()} for row in rows]
    draw(rows, image.x.values, image.z.values, window, IMAGE_LABELS, level=1)


if __name__ == "__main__":
    main()
