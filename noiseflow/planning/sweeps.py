"""Which periods can be screened, diagnosed and stacked in one pass, with no spectra stored."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from math import inf

from noiseflow.engine.graph import Graph
from noiseflow.engine.joint import Joint
from noiseflow.engine.make import Workers, stale
from noiseflow.engine.sizes import Sizes
from noiseflow.engine.targets import Target
from noiseflow.formats.stations import Stations
from noiseflow.physics.signal.pairs import count_pairs
from noiseflow.planning.period_targets import PeriodPlan
from noiseflow.planning.product_targets import Goals
from noiseflow.stages.panels.source import Source
from noiseflow.stages.stacks.layout import Recipe
from noiseflow.stages.sweep.exchange import build_exchange
from noiseflow.stages.sweep.graph import build_sweep
from noiseflow.stages.sweep.orders import DiagnosisOrder, Orders, can_sweep
from noiseflow.store.ledger import Store
from noiseflow.store.result import Result

SUM_BLOCKS = 3  # of `Sizes.block`, that the sums of a sweep may fill
MOST_THREADS = 32  # whose memory an exchange counts on, as its tasks grow with their square


def sweeps(goals: Goals, store: Store, workers: Workers) -> Iterator[Joint]:
    """For each period of which nothing else needs the spectra, and whose sums fit the workers."""
    readers = defaultdict(set)  # the stale targets that need each result
    due = stale(goals.targets, store)
    for target in due:
        for need in target.needs:
            readers[need.slot].add(target.slot)
    slots = {target.slot for target in due}
    if not any(slot.startswith("spectra/") for slot in slots):
        return
    for plan in goals.plan.period_plans:
        waiting = set().union(*(readers[part.spectra.slot] for part in plan.components()))
        if waiting and not (plan.period.framing.at_events or plan.filtered):
            yield from _sweep(plan, slots, waiting, store, workers)


def _sweep(
    plan: PeriodPlan, due: set[str], readers: set[str], store: Store, workers: Workers
) -> Iterator[Joint]:
    """Some stacks wait for a second pass: those whose weights balance the slownesses of the
    diagnosis, and all if their sums must be spread over several workers.
    """
    stacks = {r: stack for r, stack in plan.stacks.items() if stack.slot in due and can_sweep(r)}
    screenings = [part.screening for part in plan.components() if part.screening.slot in due]
    diagnoses = [plan.diagnosis] if plan.diagnosis and plan.diagnosis.slot in due else []
    possible = {target.slot for target in (*screenings, *diagnoses, *stacks.values())}
    examined = all(not part.health or part.health.current(store) for part in plan.components())
    if not (examined and readers <= possible):
        return
    sizes = workers.sizes
    needed = tasks_for_sums(plan, list(stacks), sizes)
    build: Callable[[Orders], Graph] = build_sweep
    if needed <= 1:
        stacks = {r: stack for r, stack in stacks.items() if not (r.balanced and diagnoses)}
    elif needed > (threads := min(workers.networked_threads(), MOST_THREADS)):
        return  # on one machine too, where the store's cache is quicker than a second pass
    elif screenings or diagnoses:
        stacks = {}
    else:
        build = partial(build_exchange, threads=threads)
    targets = [*screenings, *diagnoses, *stacks.values()]
    yield Joint(targets, lambda drafts: build(_orders(plan, stacks, store, sizes, drafts)))


def stacked_pairs(recipe: Recipe, array: Stations) -> int:
    stations = array.select(recipe.receivers) if recipe.receivers else array
    return count_pairs(*recipe.layout(stations), recipe.max_offset)[1]


def tasks_for_sums(plan: PeriodPlan, recipes: list[Recipe], sizes: Sizes) -> float:
    """How many tasks it takes to hold the sums.

    No number will do if one cannot hold enough panels of all channels to screen and diagnose them.
    """
    frequencies = plan.period.framing.grid.frequencies.size
    room = SUM_BLOCKS * sizes.block
    channels = sum(len(part.stations.names) for part in plan.components())
    if 32 * channels * frequencies > room:
        return inf
    pairs = sum(stacked_pairs(recipe, plan.stations) for recipe in recipes)
    return 2 * pairs * frequencies / room


def _orders(
    plan: PeriodPlan,
    stacks: dict[Recipe, Target],
    store: Store,
    sizes: Sizes,
    drafts: dict[str, Result],
) -> Orders:
    settings = plan.settings
    assert settings.panels is not None
    order = None
    diagnosed = None
    if plan.diagnosis and settings.illumination:
        if draft := drafts.get(plan.diagnosis.slot):
            order = DiagnosisOrder(settings.illumination, plan.survey.on_line, plan.guides, draft)
        elif plan.diagnosis.current(store):
            diagnosed = store[plan.diagnosis.slot]

    used = "".join(recipe.components for recipe in stacks) + (order.guides if order else "")
    parts = {p.name: p for p in plan.components() if p.name in used or p.screening.slot in drafts}
    sources = {
        name: Source.of(
            name,
            plan.period,
            part.traces,
            part.partner,
            store[part.health.slot] if part.health else None,
        )
        for name, part in parts.items()
    }
    screenings = {name: part.screening.slot for name, part in parts.items()}
    return Orders(
        period=plan.period,
        array=plan.stations,
        outlier=settings.conditioning.outlier,
        max_lag=settings.panels.max_lag,
        sizes=sizes,
        sources=sources,
        screenings={name: drafts.get(slot) or store[slot] for name, slot in screenings.items()},
        unscreened="".join(name for name, slot in screenings.items() if slot in drafts),
        diagnosis=order,
        diagnosed=diagnosed,
        stacks={recipe: drafts[stack.slot] for recipe, stack in stacks.items()},
    )
