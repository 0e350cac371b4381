"""Is this result current? If not, compute it and commit it. Every stage goes through here."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict, dataclass, field
from typing import Any, Protocol

from noiseflow.engine.graph import Graph
from noiseflow.engine.sizes import Sizes
from noiseflow.engine.summary import Summary
from noiseflow.engine.targets import Target
from noiseflow.errors import InputError
from noiseflow.store.ledger import Store
from noiseflow.store.result import Result

SOURCES = ("records/", "files/")  # the slots that cannot be made again


class Crashed(OSError):
    """A task ended each worker that ran it."""


class Workers(Protocol):
    """Whatever runs graphs. It need not start until the first one arrives."""

    @property
    def sizes(self) -> Sizes: ...

    def networked_threads(self) -> int:
        """The threads that are at work now, if they lie on several machines, and else 0."""

    def submit(self, graph: Graph, label: object) -> None: ...

    def busy(self) -> bool:
        """Whether enough tasks are waiting to keep every worker going."""

    def next_finished(self) -> tuple[Any, Any] | None:
        """Wait for a task. If that ends a graph, give its label and its value or exception."""


def compute(graph: Graph, workers: Workers) -> Any:
    workers.submit(graph, None)
    while (finished := workers.next_finished()) is None:
        pass
    _, value = finished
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

    A target that raises `InputError` is refused, with all that need it. The others go on. After
    a task has `Crashed`, the graphs under way are finished and committed before that is raised.
    """
    agenda = _Agenda(stale(goals, store), store)
    running = 0
    crash: Crashed | None = None
    while running or (agenda.unmade and not crash):
        target = None if crash or (running and workers.busy()) else agenda.take_ready()
        if target is not None:
            sizes = workers.sizes  # outside the try: a fault of the cluster is no product's refusal
            try:
                agenda.check_needs(target)
                draft = store.draft(target.slot)
                graph = target.build(sizes, draft, **target.stored_inputs(store))
            except InputError as error:
                agenda.refuse(target, str(error))
            else:
                workers.submit(graph, (target, draft))
                running += 1
        elif finished := workers.next_finished():
            (target, draft), value = finished
            running -= 1
            if isinstance(value, InputError):
                agenda.refuse(target, str(value))
            elif isinstance(value, Crashed):
                crash = value
            elif isinstance(value, BaseException):
                raise value
            else:
                agenda.commit(target, draft, value)
    if crash:
        raise crash
    return agenda.outcome


class _Agenda:
    """The targets that are still to be made, and what has become of the others."""

    def __init__(self, targets: list[Target], store: Store) -> None:
        self.store = store
        self.waiting = {target.slot: target for target in targets}
        self.unmade = set(self.waiting)  # waiting or running
        self.users = Counter(need.slot for target in targets for need in target.needs)
        self.outcome = Outcome()

    def take_ready(self) -> Target | None:
        """The first waiting target whose inputs are all made or refused."""
        for target in self.waiting.values():
            if not any(need.slot in self.unmade for need in target.needs):
                return self.waiting.pop(target.slot)
        return None

    def check_needs(self, target: Target) -> None:
        for need in target.needs:
            if need.slot in self.outcome.refused:
                raise InputError(self.outcome.refused[need.slot])

    def commit(self, target: Target, draft: Result, summary: Summary | dict[str, Any]) -> None:
        facts = summary if isinstance(summary, dict) else asdict(summary)
        self.store.commit(target.slot, target.key, draft, facts)
        self.outcome.made.append(target.slot)
        self._finish(target)

    def refuse(self, target: Target, reason: str) -> None:
        self.store.refuse(target.slot, target.key, reason)
        self.outcome.refused[target.slot] = reason
        self._finish(target)

    def _finish(self, target: Target) -> None:
        """Remove the transient inputs that no other target waits for."""
        self.unmade.remove(target.slot)
        self.users.subtract(need.slot for need in target.needs)
        spent = [need.slot for need in target.needs if need.transient and not self.users[need.slot]]
        self.store.drop(spent, at_once=True)


def prune(goals: Iterable[Target], store: Store) -> None:
    """Forget what no goal needs. Records stay, as only they cannot be made again."""
    needed = set()

    def keep(target: Target) -> bool:
        if not target.transient:
            needed.add(target.slot)
        return target.keeps_inputs

    walk(goals, keep)
    store.drop(
        slot for slot in store.slots() if slot not in needed and not slot.startswith(SOURCES)
    )
