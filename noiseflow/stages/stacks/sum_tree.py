"""The sum of many periods' stacks, through a tree of partial sums that is fixed in absolute time.

A new period changes only the few sums above it, so a night's work does not grow with the archive,
and the total does not depend on the order in which periods arrived.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np

from noiseflow.engine.graph import Graph, blocks, fan_out, rounded_up, task
from noiseflow.engine.sizes import Sizes
from noiseflow.engine.targets import Target
from noiseflow.formats.stations import Stations
from noiseflow.physics.basics import Real, Spectra
from noiseflow.physics.signal.spectra import Grid
from noiseflow.physics.signal.stacking import fillable, filling_matrix
from noiseflow.stages.panels.framing import Period
from noiseflow.stages.stacks.convergence import Probe, put_convergence
from noiseflow.stages.stacks.layout import Recipe, Stack, chunk_shape, create_stack
from noiseflow.store.result import Result

VERSION = 1
FAN_IN = 4


def total_target(
    stacks: list[tuple[Period, Target]], stations: Stations, probe: Probe, closed: float
) -> Target:
    build = partial(_build, probe, stations)
    return sum_tree(stacks, f"stacks/{probe.recipe.name}", probe.recipe, build, closed)


def sum_tree(
    stacks: list[tuple[Period, Target]],
    name: str,
    recipe: object,
    build: Callable[..., Graph],
    closed: float,
) -> Target:
    """The root of the tree over ``stacks``, which are in order of time. ``build`` adds a few up.

    A sum that ends before sample ``closed`` stands for its parts.
    """
    # Numbers are made positive, as periods before and after 1970 would never meet otherwise.
    nodes = [(period.number + FAN_IN**16, period, period, target) for period, target in stacks]
    span = stacks[0][0].size
    while len(nodes) > 1:
        span *= FAN_IN
        groups = [[*group] for _, group in groupby(nodes, lambda node: node[0] // FAN_IN)]
        nodes = []
        for group in groups:
            (number, first, _, target), last = group[0], group[-1][2]
            if len(group) > 1:
                slot = f"{name}.{first.name}_{last.name}"
                inputs = {"parts": [node[3] for node in group]}
                still_open = rounded_up(last.first + 1, span) > closed
                target = Target(
                    slot,
                    version=VERSION,
                    recipe=recipe,
                    build=build,
                    inputs=inputs,
                    rank=last.first,
                    keeps_inputs=still_open,
                )
            nodes.append((number // FAN_IN, first, last, target))
    return nodes[0][3]


def _build(
    probe: Probe, stations: Stations, sizes: Sizes, draft: Result, *, parts: list[Result]
) -> Graph:
    recipe, grid = probe.recipe, probe.grid
    summary: Counter[str] = Counter()
    for part in parts:
        summary.update(part.summary)
    stacks = [Stack(part) for part in parts if part.summary["panels"]]
    if not stacks:
        return task("sum-stacks", partial(dict, summary))
    if recipe.complete:
        stacks, dropped = _joinable(stacks)
        summary.update(panels=-dropped, incomplete=dropped)
    stations = stations.select(sorted({name for stack in stacks for name in stack.receivers}))
    chunks = chunk_shape(grid.frequencies.size, len(recipe.pairs(stations)), sizes)
    job = Sum(recipe, probe, stations, stacks, draft)
    ready = task("sum-stacks", partial(job.prepare, grid, chunks))
    done = fan_out("sum-stacks", job.add, blocks(grid.frequencies.size, chunks[0]), after=ready)
    return task("convergence", partial(job.converge, dict(summary)), ready, done)


def _joinable(stacks: list[Stack]) -> tuple[list[Stack], int]:
    """The stacks that lack few of their joint receivers, and how many panels the others hold.

    While there is one that lacks many, the stack with the fewest traces is dropped.
    """
    kept = sorted(stacks, key=lambda stack: -stack.panels * len(stack.receivers))
    chosen: list[Stack] = []
    for stack in kept:
        names = sorted({name for other in (*chosen, stack) for name in other.receivers})
        if fillable(np.array([np.isin(names, other.receivers) for other in (*chosen, stack)])):
            chosen.append(stack)
    dropped = sum(stack.panels for stack in stacks if stack not in chosen)
    return [stack for stack in stacks if stack in chosen], dropped


@dataclass(frozen=True, eq=False)
class Sum:
    recipe: Recipe
    probe: Probe
    stations: Stations
    stacks: list[Stack]
    draft: Result

    def prepare(self, grid: Grid, chunks: tuple[int, int]) -> Real:
        """Returns the probe's weights after each stack, as `add` returns its sums."""
        pairs = self.recipe.pairs(self.stations)
        create_stack(self.draft, self.recipe, self.stations, pairs, grid, chunks, by="frequency")
        count, weight = np.zeros((2, len(pairs)), np.int64), np.zeros((2, len(pairs)))
        entries, probed = self.probe.entries(pairs), []
        for stack in self.stacks:
            channels = stack.channels(self.stations.names, len(self.recipe.components))
            align = partial(
                stack.pairs().take, receiver=channels[pairs.receiver], source=channels[pairs.source]
            )
            count += align(stack.result.read("count"))
            weights = stack.result.read("weight")
            weight += weights[:, :1] if self.recipe.complete else align(weights)
            probed.append(weight[:, entries])
        self.draft.put("count", "half pair", count)
        self.draft.put("weight", "half pair", weight)
        return np.array(probed)

    def add(self, band: slice) -> Spectra:
        pairs, components = self.recipe.pairs(self.stations), len(self.recipe.components)
        total = np.zeros((2, band.stop - band.start, len(pairs)), np.complex64)
        entries, probed = self.probe.entries(pairs), []
        for stack in self.stacks:
            channels = stack.channels(self.stations.names, components)
            if stack.receivers == self.stations.names:
                total += stack.cross(band)
            elif self.recipe.complete:
                present = channels[: len(self.stations.names)] >= 0
                filling = filling_matrix(self.stations.points, present, components)
                total += pairs.pack(filling @ stack.pairs().unpack(stack.cross(band)) @ filling.T)
            else:
                total += stack.pairs().take(
                    stack.cross(band), channels[pairs.receiver], channels[pairs.source]
                )
            probed.append(total[..., entries])
        self.draft.write("cross", (slice(None), band), total)
        return np.array(probed)

    def converge(
        self, summary: dict[str, Any], weights: Real, probed: list[Spectra]
    ) -> dict[str, Any]:
        first, panels = self.stacks[0].result, np.cumsum([stack.panels for stack in self.stacks])
        errors = map(self.probe.error, np.concatenate(probed, axis=2)[1:], weights[1:])
        put_convergence(
            self.draft,
            np.r_[first.read("stacked"), panels[1:]],
            np.r_[first.read("convergence"), [*errors]],
        )
        return summary
