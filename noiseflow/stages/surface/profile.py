"""An S-velocity profile from an ensemble of fits to dispersion curves, and the site's values."""

from functools import partial

import numpy as np

from noiseflow.engine.graph import Graph, task
from noiseflow.engine.sizes import Sizes
from noiseflow.engine.summary import Summary
from noiseflow.physics.basics import Real
from noiseflow.physics.surface import profiles
from noiseflow.physics.surface.profiles import Curves, Member
from noiseflow.settings import Profile, Site, refuse
from noiseflow.stages.surface.ensemble import ensemble, has_slow_layer
from noiseflow.store.result import Result

VERSION = 2
DEPTHS = 241
FEWEST_PICKS = 5
PERCENTILES = (16, 50, 84)
POOR_FIT = 2  # the misfit, in errors, above which the user is warned


def build_profile(
    key: str, settings: Profile, sizes: Sizes, draft: Result, *, curves: list[Result]
) -> Graph:
    picks = _picks(curves, settings.vp_ratio)
    check_picks(f"{key}.dispersion", picks)
    members = ensemble(picks, settings.layers)
    return task("invert", partial(_conclude, key, settings, picks, draft), members)


def check_picks(key: str, picks: Curves) -> None:
    if picks.waves.size < FEWEST_PICKS:
        raise refuse(
            key,
            f"has {picks.waves.size} picks, and a profile needs {FEWEST_PICKS}. The report says "
            "why the others are missing. Record for longer, or change panels.band.",
        )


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


def _conclude(
    key: str, settings: Profile, picks: Curves, draft: Result, members: list[Member]
) -> Summary:
    """The profile is the median of the members."""
    z = np.linspace(0, picks.depths[1], DEPTHS)
    low, vs, high = np.percentile([member.at(z) for member in members], PERCENTILES, axis=0)
    draft.put("z", "z", z, units="m")
    put_velocities(draft, "z", np.array([low, vs, high]), picks.vp_ratio)
    attributes = {"vs30": profiles.mean_velocity(z, vs, 0, 30)} if z[-1] >= 30 else {}
    return describe_fit(key, settings, picks, members, draft, attributes)


def put_velocities(draft: Result, dimensions: str, percentiles: Real, vp_ratio: float) -> None:
    low, vs, high = percentiles
    vp = vs * vp_ratio
    for name, values in {"vs": vs, "vs_low": low, "vs_high": high, "vp": vp}.items():
        draft.put(name, dimensions, values, units="m/s")
    draft.put("density", dimensions, profiles.density(vp), units="kg/m³")


def describe_fit(
    key: str,
    settings: Profile,
    picks: Curves,
    members: list[Member],
    draft: Result,
    attributes: dict[str, float],
) -> Summary:
    best = members[0]
    _put_fit(draft, picks, best)
    found = {"misfit": best.misfit, "members": len(members), "slow_layer": has_slow_layer(best)}
    draft.describe(settings.model_dump(exclude_none=True) | found | attributes)
    if best.misfit > POOR_FIT:
        note = (
            f"{key} misses its picks by {best.misfit:.1f} times their errors, even with a slow "
            "layer. They may be of a higher mode."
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

    A volume gives its median. Two digits are all that a profile knows, and they keep a night's
    small change from counting.
    """
    z = profile.read("z")
    vs = np.nanmedian(profile.read("vs").reshape(-1, z.size), axis=0)
    thickness = profiles.quarter_wavelength(z, vs, depth, frequency)
    mean = profiles.mean_velocity(z, vs, depth, thickness)
    vp = mean * profile.attributes()["vp_ratio"]
    values = {"vs": mean, "vp": vp, "density": profiles.density(vp)}
    missing = {name: value for name, value in values.items() if not getattr(given, name)}
    return given.model_copy(update={name: float(f"{value:.2g}") for name, value in missing.items()})
