"""Several targets made by one graph, where they share work that is too large to store."""

from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass

from noiseflow.engine.graph import Graph
from noiseflow.engine.make import Crashed, Workers
from noiseflow.engine.targets import Target
from noiseflow.errors import InputError
from noiseflow.store import files
from noiseflow.store.ledger import Store
from noiseflow.store.result import Result


@dataclass(frozen=True, eq=False)
class Joint:
    """A quicker way to the same results. Each of its ``targets`` follows those that it needs.

    ``build`` takes the drafts by slot. Its graph gives a summary for each draft that it finished,
    by the draft's url. What it leaves unmade, or refuses, is then made in the targets' own way.
    """

    targets: list[Target]
    build: Callable[[dict[str, Result]], Graph]


def make_jointly(joints: Iterable[Joint], store: Store, workers: Workers) -> list[str]:
    """Returns the slots that were made."""
    waiting = iter(joints)
    made = []
    running = 0
    crash: Crashed | None = None
    joint = next(waiting, None)
    while joint or running:
        if joint and not (running and workers.busy()):
            drafts = {target.slot: store.draft(target.slot) for target in joint.targets}
            workers.submit(joint.build(drafts), (joint, drafts))
            running += 1
            joint = next(waiting, None)
        elif finished := workers.next_finished():
            (done, drafts), summaries = finished
            running -= 1
            if isinstance(summaries, Crashed):  # no more are started
                crash = summaries
                joint = None
            if isinstance(summaries, InputError | Crashed):
                summaries = {}
            elif isinstance(summaries, BaseException):
                raise summaries
            for target in done.targets:
                draft = drafts[target.slot]
                if draft.url in summaries:
                    store.commit(target.slot, target.key, draft, asdict(summaries[draft.url]))
                    made.append(target.slot)
                else:
                    files.remove(draft.url)
    if crash:
        raise crash
    return made
