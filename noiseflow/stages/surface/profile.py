"""An S-velocity profile from an ensemble of fits to dispersion curves, and the site's values."""

from functools import partial
from itertools import chain

import numpy as np

from noiseflow.engine.graph import Graph, blocks, fan_out, task
from noiseflow.engine.sizes import Sizes
from noiseflow.engine.summary import Summary
from noiseflow.physics.surface import profiles
from noiseflow.physics.surface.profiles import Curves, Member
from noiseflow.settings import Profile, Site, refuse
from noiseflow.store.result import Result

VERSION = 1
MEMBERS = 60
MEMBERS_PER_TASK = 10
DEPTHS = 241
FEWEST_PICKS = 5
LAYERS = (3, 4, 5)  # that members take in turn, the half-space among them
KEPT = 1.5  # a member's misfit, over the best one's or over 1
POOR_FIT = 2  # the misfit, in errors, above which the user is warned


def build_profile(
    key: str, settings: Profile, sizes: Sizes, draft: Result, *, curves: list[Result]
) -> Graph:
    picks = _picks(curves, settings.vp_ratio)
    if picks.waves.size < FEWEST_PICKS:
        raise refuse(
            f"{key}.dispersion",
            f"has {picks.waves.size} picks, and a profile needs {FEWEST_PICKS}. The report says "
            "why the others are missing. Record for longer, or change panels.band.",
        )
    seeds = blocks(MEMBERS, MEMBERS_PER_TASK)
    members = fan_out("invert", partial(_fit, picks, settings.layers), seeds)
    return task("invert", partial(_conclude, key, settings, picks, draft), members)


def _picks(curves: list[Result], vp_ratio: float) -> Curves:
    """Those of all curves, without their gaps."""
    frequencies, velocities, errors = (
        np.concatenate([curve.read(name) for curve in curves])
        for name in ("frequency", "velocity", "error")
    )
    counts = [curve.array("frequency").shape[0] for curve in curves]
    waves = np.repeat([curve.attributes()["wave"] for curve in curves], counts)
    picked = np.isfinite(velocities)
    return Curves(waves[picked], frequencies[picked], velocities[picked], errors[picked], vp_ratio)


def _fit(picks: Curves, layers: int | None, seeds: slice) -> list[Member]:
    return [picks.fit(layers or LAYERS[seed % len(LAYERS)], seed) for seed in range(MEMBERS)[seeds]]


def _conclude(
    key: str, settings: Profile, picks: Curves, draft: Result, parts: list[list[Member]]
) -> Summary:
    """The profile is the median of the members that fit nearly as well as the best."""
    members = sorted(chain.from_iterable(parts), key=lambda member: member.misfit)
    best = members[0]
    kept = [member for member in members if member.misfit <= KEPT * max(best.misfit, 1)]
    z = np.linspace(0, picks.depths[1], DEPTHS)
    sampled = np.array([member.vs[member.bottoms.searchsorted(z)] for member in kept])
    low, vs, high = np.percentile(sampled, [16, 50, 84], axis=0)
    vp = vs * picks.vp_ratio
    draft.put("z", "z", z, units="m")
    for name, values in {"vs": vs, "vs_low": low, "vs_high": high, "vp": vp}.items():
        draft.put(name, "z", values, units="m/s")
    draft.put("density", "z", profiles.density(vp), units="kg/m³")
    _put_fit(draft, picks, best)

    attributes = settings.model_dump(exclude_none=True)
    attributes |= {"misfit": best.misfit, "members": len(kept)}
    if z[-1] >= 30:
        attributes["vs30"] = profiles.mean_velocity(z, vs, 0, 30)
    draft.describe(attributes)
    if best.misfit > POOR_FIT:
        note = (
            f"{key} misses its picks by {best.misfit:.1f} times their errors. They may be of a "
            "higher mode, or a slow layer may lie under a fast one, which the profile cannot hold."
        )
        return Summary(notes=(note,))
    return Summary()


def _put_fit(draft: Result, picks: Curves, best: Member) -> None:
    """Store the picks beside what the best member predicts for them."""
    fitted = picks.predicted(np.diff(best.bottoms, prepend=0), best.vs)
    draft.put("wave", "pick", picks.waves)
    draft.put("frequency", "pick", picks.frequencies, units="Hz")
    for name, values in {
        "picked": picks.velocities,
        "error": picks.errors,
        "fitted": fitted,
    }.items():
        draft.put(name, "pick", values, units="m/s", coordinates="wave frequency")


def site_of(profile: Result, given: Site, depth: float, frequency: float) -> Site:
    """The mean over a quarter of an S wavelength below the receivers, where ``given`` has none.

    Two digits are all that a profile knows, and they keep a night's small change from counting.
    """
    z = profile.read("z")
    vs = profile.read("vs")
    thickness = profiles.quarter_wavelength(z, vs, depth, frequency)
    mean = profiles.mean_velocity(z, vs, depth, thickness)
    vp = mean * profile.attributes()["vp_ratio"]
    values = {"vs": mean, "vp": vp, "density": profiles.density(vp)}
    missing = {name: value for name, value in values.items() if not getattr(given, name)}
    return given.model_copy(update={name: float(f"{value:.2g}") for name, value in missing.items()})
