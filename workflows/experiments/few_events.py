"""Almagro Vidal (2017), chapter 4: directional against isotropic migration of a few events.

Isotropic migration lets each virtual source of the correlations radiate in all directions. Both are
run with all virtual sources and with every fourth. Scaled down to the acoustic model and array of
the uneven-noise experiment, with five events.
"""

import numpy as np
from common import IMAGE_LABELS, draw, match, process, reflectivity, station, workspace, write_model
from modelling import Medium, ricker
from uneven_noise import BAND, BOX, DENSITY, RATE, RECEIVERS, STRIDE, VP, earth

PLACES, LENGTH = [(-1500, 1700), (-800, 1750), (100, 1720), (700, 1760), (1400, 1700)], 6.4
SOURCES = {"all": {}, "a quarter": {"sources": [*map(station, range(2, 101, 4))]}}
MODEL = {"velocity": "velocity.csv", "max_depth": 1500.0, "dx": 40.0}


def main() -> None:
    medium = Medium(earth, BOX, RECEIVERS, True)
    wavelet = ricker(8, 0.3, round(LENGTH / BOX.tick), BOX.tick)
    events = [medium.shot(place, {"zz": 1.0}, wavelet, STRIDE) for place in PLACES]
    record = {c: np.hstack([np.pad(e[c], ((0, 0), (0, 80))) for e in events]) for c in "hz"}
    gathers, images = {}, {}
    for name, some in SOURCES.items():
        gathers[name] = {"method": "correlation", "fields": "one-way"} | some
        images[f"Isotropic, {name}"] = MODEL | {"method": "gaussian-beam", "gathers": name}
        images[f"Directional, {name}"] = MODEL | {"method": "directional"} | some
    with workspace() as folder:
        write_model(folder, earth, RECEIVERS[:, 0], 20.0 * np.arange(80))
        survey = process(
            folder,
            record,
            RECEIVERS,
            RATE,
            8,
            site={"vp": VP, "density": DENSITY},
            panels={"length": 8.0, "band": BAND, "max_lag": 2.4},
            gathers=gathers,
            images=images,
        )
        found = {name: survey.image(name).pp.sel(x=slice(-1900, 1900)).load() for name in images}
    x, z = (next(iter(found.values()))[axis].values for axis in "xz")
    true = reflectivity(earth, found["Directional, all"], BAND)
    window = np.outer(abs(x) < 1200, z > 250)
    found = {name: image.fillna(0).values for name, image in found.items()}
    for name, image in found.items():
        print(f"{name:28}{match(image, true, window):6.2f}")
    rows = [{n: image for n, image in found.items() if n.endswith(some)} for some in SOURCES]
    draw([row | {"The model": true} for row in rows], x, z, window, IMAGE_LABELS)


if __name__ == "__main__":
    main()
