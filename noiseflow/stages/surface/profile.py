"""An S-velocity profile from dispersion curves (members of an ensemble), and the site's values."""

from functools import partial
from typing import Any

import numpy as np

from noiseflow.engine.graph import Graph, blocks, fan_out, task
from noiseflow.engine.sizes import Sizes
from noiseflow.physics.basics import Real
from noiseflow.physics.surface import profiles
from noiseflow.settings import Profile, Site, refuse
from noiseflow.store.result import Result

VERSION = 1
MEMBERS, DEPTHS, FEWEST_PICKS = 60, 241, 5
LAYERS = (3, 4, 5)  # that members take in turn, the half-space among them
KEPT = 1.5  # a member's misfit, over the best one's or over 1
Member = tuple[Real, Real, float]


def build_profile(
    key: str, settings: Profile, sizes: Sizes, draft: Result, *, curves: list[Result]
) -> Graph:
    parts = []
    for curve in curves:
        columns = [curve.read(name) for name in ("frequency", "velocity", "error")]
        columns.insert(0, np.full(columns[0].size, curve.attributes()["wave"]))
        parts.append([column[np.isfinite(columns[2])] for column in columns])
    waves, frequencies, velocities, errors = map(np.concatenate, zip(*parts, strict=True))
    if waves.size < FEWEST_PICKS:
        raise refuse(
            f"{key}.dispersion",
            f"has {waves.size} picks, and a profile needs {FEWEST_PICKS}. The report says why the "
            "others are missing. Record for longer, or change panels.band.",
        )
    data = profiles.Curves(waves, frequencies, velocities, errors, settings.vp_ratio)
    members = fan_out("invert", partial(_fit, data, settings.layers), blocks(MEMBERS, 10))
    return task("invert", partial(_conclude, key, settings, data, draft), members)


def _fit(data: profiles.Curves, layers: int | None, seeds: slice) -> list[Member]:
    return [data.fit(layers or LAYERS[n % len(LAYERS)], n) for n in range(MEMBERS)[seeds]]


def _conclude(
    key: str, settings: Profile, data: profiles.Curves, draft: Result, parts: list[list[Member]]
) -> dict[str, Any]:
    members = sorted((member for part in parts for member in part), key=lambda member: member[2])
    bottoms, layers, misfit = members[0]
    members = [member for member in members if member[2] <= KEPT * max(misfit, 1)]
    z = np.linspace(0, data.depths[1], DEPTHS)
    sampled = np.array([vs[depths.searchsorted(z)] for depths, vs, _ in members])
    low, vs, high = np.percentile(sampled, [16, 50, 84], axis=0)
    draft.put("z", "z", z, units="m")
    for name, values in (
        ("vs", vs),
        ("vs_low", low),
        ("vs_high", high),
        ("vp", vs * data.vp_ratio),
    ):
        draft.put(name, "z", values, units="m/s")
    draft.put("density", "z", profiles.density(vs * data.vp_ratio), units="kg/m³")
    draft.put("wave", "pick", data.waves)
    draft.put("frequency", "pick", data.frequencies, units="Hz")
    fitted = data.predicted(np.diff(bottoms, prepend=0), layers)
    for name, values in (("picked", data.velocities), ("error", data.errors), ("fitted", fitted)):
        draft.put(name, "pick", values, units="m/s", coordinates="wave frequency")
    facts = settings.model_dump(exclude_none=True) | {"misfit": misfit, "members": len(members)}
    draft.describe(facts | ({"vs30": profiles.mean_velocity(z, vs, 0, 30)} if z[-1] >= 30 else {}))
    note = (
        f"{key} misses its picks by {misfit:.1f} times their errors. They may be of a higher mode, "
        "or a slow layer may lie under a fast one, which the profile cannot hold."
    )
    return {"notes": [note] * (misfit > 2)}


def site_of(profile: Result, given: Site, depth: float, frequency: float) -> Site:
    """The mean over a quarter of an S wavelength below the receivers, where ``given`` has none.

    Two digits are all that a profile knows, and they keep a night's small change from counting.
    """
    z, vs = profile.read("z"), profile.read("vs")
    mean = profiles.mean_velocity(
        z, vs, depth, profiles.quarter_wavelength(z, vs, depth, frequency)
    )
    vp = mean * profile.attributes()["vp_ratio"]
    values = {"vs": mean, "vp": vp, "density": profiles.density(vp)}
    return given.model_copy(
        update={k: getattr(given, k) or float(f"{value:.2g}") for k, value in values.items()}
    )
