"""The layered models that fit some picks. They get a slow layer only if the picks demand one."""

from functools import partial
from itertools import chain

import numpy as np

from noiseflow.engine.graph import Graph, blocks, fan_out, task
from noiseflow.physics.surface.profiles import Curves, Member

MEMBERS = 60
MEMBERS_PER_TASK = 10
LAYERS = (3, 4, 5)  # that members take in turn, the half-space among them
KEPT = 1.5  # a member's misfit, over the best one's or over 1
GOOD_FIT = 1.0  # the misfit, in errors, above which a slow layer is tried
CLEARLY_BETTER = 0.7  # its misfit over that without it, below which it is taken


def ensemble(picks: Curves, layers: int | None) -> Graph:
    """The graph gives the members that fit nearly as well as the best, which comes first."""
    seeds = blocks(MEMBERS, MEMBERS_PER_TASK)
    rising = task("invert", _best, fan_out("invert", partial(_fit, picks, layers), seeds))
    others = fan_out("invert", partial(_fit_with_slow_layer, picks, layers), seeds, rising)
    return task("invert", _choose, rising, others)


def has_slow_layer(member: Member) -> bool:
    return bool((np.diff(member.vs) < 0).any())


def _fit(picks: Curves, layers: int | None, seeds: slice, slow_layer: bool = False) -> list[Member]:
    return [
        picks.fit(layers or LAYERS[seed % len(LAYERS)], seed, slow_layer)
        for seed in range(MEMBERS)[seeds]
    ]


def _fit_with_slow_layer(
    picks: Curves, layers: int | None, seeds: slice, rising: list[Member]
) -> list[Member]:
    if rising[0].misfit <= GOOD_FIT or layers == 2:
        return []
    return _fit(picks, layers, seeds, slow_layer=True)


def _best(parts: list[list[Member]]) -> list[Member]:
    members = sorted(chain.from_iterable(parts), key=lambda member: member.misfit)
    return [member for member in members if member.misfit <= KEPT * max(members[0].misfit, 1)]


def _choose(rising: list[Member], parts: list[list[Member]]) -> list[Member]:
    limit = CLEARLY_BETTER * rising[0].misfit
    return [member for member in _best(parts) if member.misfit < limit] or rising
