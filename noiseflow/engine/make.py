"""Is this result current? If not, compute it and commit it. Every stage goes through here."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Protocol

from noiseflow.engine.graph import Graph
from noiseflow.engine.sizes import Sizes
from noiseflow.engine.targets import Target
from noiseflow.errors import InputError
from noiseflow.store.ledger import Store


class Crashed(OSError):
    """A task ended each worker that ran it."""


class Workers(Protocol):
    """Whatever runs graphs. It need not start until the first one arrives."""

    @property
    def sizes(self) -> Sizes: ...

    def submit(self, graph: Graph, label: object) -> None: ...

    def busy(self) -> bool:
        """Whether enough tasks are waiting to keep every worker going."""

    def next_finished(self) -> tuple[Any, Any] | None:
        """Wait for a task. If that ends a graph, give its label and its value or exception."""


def compute(graph: Graph, workers: Workers) -> Any:
    workers.submit(graph, None)
    _, value = next(filter(None, iter(workers.next_finished, ())))
    if isinstance(value, BaseException):
        raise value
    return value


def walk(goals: Iterable[Target], enter: Callable[[Target], bool]) -> list[Target]:
    """The targets that ``enter`` admits, each after those that it needs."""
    seen: set[str] = set()

    def visit(targets: Iterable[Target]) -> Iterator[Target]:
        for target in targets:
            if target.slot not in seen:
                seen.add(target.slot)
                if enter(target):
                    yield from visit(target.needs)
                    yield target

    return list(visit(goals))


def stale(goals: Iterable[Target], store: Store) -> list[Target]:
    """What has to be made. A missing input does not matter to a result that is current."""
    return sorted(walk(goals, lambda t: not t.current(store)), key=lambda target: target.rank)


@dataclass
class Outcome:
    made: list[str] = field(default_factory=list)
    refused: dict[str, str] = field(default_factory=dict)  # slot, and the reason


def make(goals: Iterable[Target], store: Store, workers: Workers) -> Outcome:
    """Bring the goals up to date, with a bounded number of graphs under way at a time.

    A target that raises `InputError` is refused, with all that need it. The others go on.
    """
    waiting = {target.slot: target for target in stale(goals, store)}
    unmade, running, outcome = set(waiting), 0, Outcome()
    users = Counter(need.slot for target in waiting.values() for need in target.needs)

    def finish(target: Target, refusal: str | None = None) -> None:
        unmade.remove(target.slot)
        if refusal is None:
            outcome.made.append(target.slot)
        else:
            outcome.refused[target.slot] = refusal
            store.refuse(target.slot, target.key, refusal)
        users.subtract(need.slot for need in target.needs)
        spent = [need.slot for need in target.needs if need.transient and not users[need.slot]]
        store.drop(spent, at_once=True)

    while unmade:
        target = None if running and workers.busy() else _ready(waiting, unmade)
        if target is not None:
            del waiting[target.slot]
            sizes = workers.sizes  # outside the try: a fault of the cluster is no product's refusal
            try:
                for need in target.needs:
                    if need.slot in outcome.refused:
                        raise InputError(outcome.refused[need.slot])
                draft = store.draft(target.slot)
                graph = target.build(sizes, draft, **target.stored_inputs(store))
            except InputError as error:
                finish(target, str(error))
            else:
                workers.submit(graph, (target, draft))
                running += 1
            continue
        if (finished := workers.next_finished()) is None:
            continue
        (target, draft), value = finished
        running -= 1
        if isinstance(value, InputError):
            finish(target, str(value))
        elif isinstance(value, BaseException):
            while running and isinstance(value, Crashed):  # the caller may use the workers again
                running -= workers.next_finished() is not None
            raise value
        else:
            store.commit(
                target.slot, target.key, draft, value if isinstance(value, dict) else asdict(value)
            )
            finish(target)
    return outcome


def prune(goals: Iterable[Target], store: Store) -> None:
    """Forget what no goal needs. Records stay, as only they cannot be made again."""
    needed = set()

    def keep(target: Target) -> bool:
        needed.update([target.slot] * (not target.transient))
        return target.keeps_inputs

    walk(goals, keep)
    store.drop(
        s for s in store.slots() if s not in needed and not s.startswith(("records/", "files/"))
    )


def _ready(waiting: Mapping[str, Target], unmade: set[str]) -> Target | None:
    return next((t for t in waiting.values() if not any(n.slot in unmade for n in t.needs)), None)
