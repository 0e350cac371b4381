"""Bringing all products up to date, in as many rounds as their planning takes."""

from math import inf

from noiseflow.engine.joint import make_jointly
from noiseflow.engine.make import Workers, make, stale
from noiseflow.planning.product_targets import Goals
from noiseflow.planning.snapshot import Project
from noiseflow.planning.sweeps import sweeps
from noiseflow.store.ledger import Store


def update(project: Project, workers: Workers) -> list[str]:
    """Returns the slots that were made.

    Which panels a product takes depends on how many hold body waves, so all that belongs to single
    periods comes first. A product that takes its site from a profile comes last.
    """
    store = project.store
    made = []
    if not project.shots_only:  # what these find decides which other results depend on them
        made += make(project.plan().examinations, store, workers).made
    goals = project.goals()
    made += _swept(goals, store, workers)
    if goals.provisional:
        by_period = [target for target in stale(goals.targets, store) if target.rank < inf]
        made += make(by_period, store, workers).made
        goals = project.goals()
    made += make(goals.targets, store, workers).made
    if goals.waiting:
        goals = project.goals()
        made += _swept(goals, store, workers)
        made += make(goals.targets, store, workers).made
    return made


def _swept(goals: Goals, store: Store, workers: Workers) -> list[str]:
    """A further sweep makes what needed an earlier one's results of the whole period."""
    made = []
    while more := make_jointly(sweeps(goals, store, workers), store, workers):
        made += more
    return made
