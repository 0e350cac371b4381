"""Hartstra, Almagro Vidal and Wapenaar (2017): a stepped Moho, lit from below or from the sides.

Vertical geophones record dipoles along a curved fault. Scaled down: 101 receivers 2 km apart in
place of 200 at 1 km, and half the frequencies. Each MDD is shown at the damping that suits it best.
"""

import numpy as np
from common import draw, match, process, shot, station, workspace
from modelling import Box, Medium, reflections, ricker
from scipy.signal import butter, sosfiltfilt

BOX, STRIDE, RATE = Box(width=220e3, depth=110e3, step=1e3, tick=0.05), 4, 5.0
BAND, MAX_LAG, LENGTH, VP, DENSITY = (0.12, 1.0), 45.0, 170.0, 6000.0, 2700.0
RECEIVERS = np.column_stack([2e3 * np.arange(-50, 51), np.zeros(101)])
LAGS = np.arange(round(MAX_LAG * RATE) + 1) / RATE
CODA = 120.0  # s of lag to stack: full-field MDD lives on the multiples in its point spread
DAMPINGS = (1e-4, 1e-3, 1e-2, 1e-1, 1.0)
METHODS = {"Ballistic MDD": "mdd-ballistic", "Full-field MDD": "mdd"}


def earth(x: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    mantle = z > np.where(x > 20e3, 60e3, 50e3)
    return np.where(mantle, 9000, VP), 0 * z, np.where(mantle, 3400, DENSITY)


def earthquakes(medium: Medium, along: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(receiver, event, time) for dipoles that lie roughly along the fault."""
    events = []
    for x in rng.permutation(along):
        angle = np.arctan(-76e3 * x / 100e3**2) + rng.normal(0, 0.4)
        point, peak = (x, 103e3 - 38e3 * (x / 100e3) ** 2), rng.uniform(0.15, 0.55)
        wavelet = ricker(peak, 8, round(LENGTH / BOX.tick), BOX.tick)
        forces = {"vx": np.cos(angle), "vz": np.sin(angle)}
        events.append(medium.shot(point, forces, wavelet, STRIDE)["z"])
    return np.stack(events, axis=1)


def with_noise(events: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Band-limited noise at a twentieth of a typical direct arrival, which hides its multiples."""
    noise = sosfiltfilt(butter(4, 1.3, fs=RATE, output="sos"), rng.standard_normal(events.shape))
    return events + 0.05 * np.median(abs(events).max(-1)) * noise / noise.std()


def describe(found: np.ndarray, true: np.ndarray, free: np.ndarray) -> str:
    """The match with the primary by offset, and the multiple's share of its modelled strength."""
    offsets = RECEIVERS[:, :1]
    primary, multiple = (
        abs(LAGS - np.hypot(offsets, order * np.where(offsets > 40e3, 120e3, 100e3)) / VP) < 2.5
        for order in (1, 2)
    )
    near = abs(offsets) <= 30e3
    ranges = near, ~near & (abs(offsets) <= 60e3), abs(offsets) > 60e3
    fits = [match(found, true, primary & some) for some in ranges]
    gains = [
        found[w & near] @ free[w & near] / (free[w & near] ** 2).sum() for w in (primary, multiple)
    ]
    return "".join(f"{fit:8.2f}" for fit in fits) + (
        f"{gains[1] / gains[0]:10.2f}" if fits[0] > 0.3 else ""
    )


def main() -> None:
    rng, medium = np.random.default_rng(0), Medium(earth, BOX, RECEIVERS, True)
    sides = earthquakes(medium, rng.uniform(75e3, 100e3, 50) * np.resize([1, -1], 50), rng)
    scenes = {"Full": earthquakes(medium, rng.uniform(-100e3, 100e3, 80), rng), "Sides": sides}
    scenes["Sides, noisy"], given = with_noise(sides, rng), (BAND, MAX_LAG, STRIDE)
    free = reflections(earth, BOX, RECEIVERS, True, [((0, BOX.step / 2), {"vz": 1})], *given)[0][
        "z"
    ]
    without = reflections(earth, BOX, RECEIVERS, False, [((0, 0), {"zz": -1})], *given)[0]["z"]
    true = {"Correlation": free, "Ballistic MDD": free, "Full-field MDD": without}
    window, one = np.outer(np.ones(len(RECEIVERS), bool), LAGS > 10), {"sources": [station(50)]}
    products = {"Correlation": {"method": "correlation"} | one} | {
        f"{name} {damping}": {"method": method, "fields": "recorded", "damping": damping} | one
        for name, method in METHODS.items()
        for damping in DAMPINGS
    }
    rows, lines = [], [f"{'':30} Damping   Match   Primary to 30, 60, 100 km  Multiple"]
    with workspace() as folder:
        for scene, events in scenes.items():
            survey = process(
                folder / scene,
                {"z": events.reshape(len(events), -1)},
                RECEIVERS,
                RATE,
                LENGTH,
                site={"vp": VP, "density": DENSITY},
                panels={"length": LENGTH, "band": BAND, "max_lag": CODA},
                gathers=products,
            )
            gathers = {name: shot(survey, name, "zz")[:, : LAGS.size] for name in products}
            rows.append({"Modelled, with the free surface": free})
            for name, truth in true.items():
                tried = {f"{d:g}": gathers[f"{name} {d}"] for d in DAMPINGS if name in METHODS}
                tried = tried or {"": -gathers[name]}
                fit, damping = max((match(found, truth, window), d) for d, found in tried.items())
                rows[-1][f"{scene}: {name}"] = tried[damping]
                lines.append(
                    f"{scene:14}{name:16}{damping:>8}{fit:8.2f}  "
                    f"{describe(tried[damping], truth, free)}"
                )
    print(*lines, sep="\n")
    draw(rows, RECEIVERS[:, 0], LAGS, window)


if __name__ == "__main__":
    main()
