"""Is this result current? If not, compute it and commit it. Every stage goes through here."""

import hashlib
import json
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, is_dataclass
from datetime import date
from functools import cached_property
from typing import Any, Protocol

from noiseflow.engine.graph import Graph
from noiseflow.engine.sizes import Sizes
from noiseflow.errors import InputError
from noiseflow.store.ledger import Store

Summary = dict[str, Any]  # small facts that the ledger keeps with a result, such as its "notes"


def fingerprint(*values: Any) -> str:
    def plain(value: Any) -> Any:
        if is_dataclass(value):
            return {name: getattr(value, name) for name in value.__dataclass_fields__}
        if isinstance(value, date):
            return value.isoformat()
        return value.tolist() if hasattr(value, "tolist") else value.model_dump(exclude_none=True)

    text = json.dumps(values, default=plain, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:20]


class Group:
    """Targets whose results reach a builder as one object, ``kind(**results)``."""

    def __init__(self, kind: Callable[..., Any], **members: Any) -> None:
        self.kind = kind
        self.members = members


def _targets_in(value: Any) -> Iterator["Target"]:
    if isinstance(value, Target):
        yield value
    elif isinstance(value, Group):
        yield from _targets_in(value.members)
    elif value is not None:
        for member in value.values() if isinstance(value, Mapping) else value:
            yield from _targets_in(member)


def _results_of(value: Any, store: Store) -> Any:
    """The same structure, with each target's stored result in its place."""
    if isinstance(value, Target):
        return store[value.slot]
    if isinstance(value, Group):
        return value.kind(**_results_of(value.members, store))
    if isinstance(value, Mapping):
        return {name: _results_of(member, store) for name, member in value.items()}
    return None if value is None else [_results_of(member, store) for member in value]


@dataclass(eq=False)
class Target:
    """A result that should exist.

    ``recipe`` holds all that affects it, apart from the results that it needs.
    ``build(sizes, draft, *parts, **inputs)`` gives the graph that fills the draft and returns a
    `Summary`. ``inputs`` may hold targets, lists, dictionaries and groups of them, and None.
    A ``transient`` result is removed once nothing waits for it. What a ``sealed`` one needs is
    not kept. Lower ranks are made first.
    """

    slot: str
    recipe: Any
    build: Callable[..., Graph]
    parts: Sequence["Target"] = ()
    rank: float = float("inf")
    transient: bool = False
    sealed: bool = False
    inputs: Mapping[str, Any] = field(default_factory=dict)

    @cached_property
    def needs(self) -> list["Target"]:
        return [*self.parts, *_targets_in(self.inputs)]

    @cached_property
    def key(self) -> str:
        return fingerprint(self.recipe, [need.key for need in self.needs])

    def current(self, store: Store) -> bool:
        return store.key(self.slot) == self.key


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
                parts = _results_of(target.parts, store)
                graph = target.build(sizes, draft, *parts, **_results_of(target.inputs, store))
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
            store.commit(target.slot, target.key, draft, value)
            finish(target)
    return outcome


def prune(goals: Iterable[Target], store: Store) -> None:
    """Forget what no goal needs. Records stay, as only they cannot be made again."""
    needed = set()

    def keep(target: Target) -> bool:
        needed.update([target.slot] * (not target.transient))
        return not target.sealed

    walk(goals, keep)
    store.drop(
        s for s in store.slots() if s not in needed and not s.startswith(("records/", "files/"))
    )


def _ready(waiting: Mapping[str, Target], unmade: set[str]) -> Target | None:
    return next((t for t in waiting.values() if not any(n.slot in unmade for n in t.needs)), None)
