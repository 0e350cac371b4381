"""A target: a result that should exist, and the key by which a stored one is known to be it."""

import hashlib
import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import KW_ONLY, MISSING, Field, dataclass, field, fields, is_dataclass
from datetime import date
from functools import cached_property
from typing import Any

from noiseflow.engine.graph import Graph
from noiseflow.engine.sizes import Sizes
from noiseflow.store.ledger import Store
from noiseflow.store.result import Result


@dataclass(eq=False)
class Target:
    """A result that should exist in a ``slot`` of the store, such as ``gathers/shots``.

    ``build(sizes, draft, **inputs)`` gives the graph that fills the draft and returns a `Summary`.
    The ``inputs`` are other targets, alone or in lists, dictionaries and groups, and reach the
    builder as their results. The ``recipe`` holds all else that affects the result.

    ``version`` is that of the stage's code. Raise it with any change that alters a result: then
    that stage, and what follows from it, is computed again.

    Targets that share a ``joint`` are made by one graph, as far as they are due together. Their
    ``build`` gives only an order, and ``joint(sizes, orders)`` gives the graph. That returns a
    summary for each order, or None for one that must wait for the others' results.
    """

    slot: str
    _: KW_ONLY
    version: int
    recipe: Any
    build: Callable[..., Any]
    inputs: Mapping[str, Any] = field(default_factory=dict)
    joint: Callable[[Sizes, list[Any]], Graph] | None = None
    for_sizes: Callable[[Sizes], "Target"] | None = None  # see `scheduled`
    rank: float = float("inf")  # lower ranks are made first
    transient: bool = False  # it is removed as soon as no other target waits for it
    keeps_inputs: bool = True  # whether they stay in the store once it is made
    notes: tuple[str, ...] = ()  # warnings for the user, which are known without making it
    operations: tuple[str, ...] = ()  # in words, what it does to the records

    @cached_property
    def needs(self) -> list["Target"]:
        return list(_targets_in(self.inputs))

    @cached_property
    def key(self) -> str:
        return fingerprint(self.version, self.recipe, [need.key for need in self.needs])

    def scheduled(self, sizes: Sizes) -> "Target":
        """The same result, by the way that suits tasks of these sizes."""
        target = self.for_sizes(sizes) if self.for_sizes else self
        target.key = self.key
        return target

    def current(self, store: Store) -> bool:
        return store.key(self.slot) == self.key

    def stored_inputs(self, store: Store, drafts: Mapping[str, Result]) -> dict[str, Any]:
        """An input that is made by the same graph is one of the ``drafts``."""
        return dict(_results_of(self.inputs, lambda slot: drafts.get(slot) or store[slot]))


class Group:
    """Targets whose results reach a builder as one object, ``kind(**results)``."""

    def __init__(self, kind: Callable[..., Any], **members: Any) -> None:
        self.kind = kind
        self.members = members


def _targets_in(value: Any) -> Iterator[Target]:
    if isinstance(value, Target):
        yield value
    elif isinstance(value, Group):
        yield from _targets_in(value.members)
    elif value is not None:
        for member in value.values() if isinstance(value, Mapping) else value:
            yield from _targets_in(member)


def _results_of(value: Any, result: Callable[[str], Result]) -> Any:
    """The same structure, with each target's result in its place."""
    if isinstance(value, Target):
        return result(value.slot)
    if isinstance(value, Group):
        return value.kind(**_results_of(value.members, result))
    if isinstance(value, Mapping):
        return {name: _results_of(member, result) for name, member in value.items()}
    return None if value is None else [_results_of(member, result) for member in value]


def fingerprint(*values: Any) -> str:
    """A short hash of settings, dataclasses, arrays and plain values.

    A field counts only if it is set to other than its default, so adding one changes no hash.
    Changing a default therefore takes a new version. A field with ``compare=False`` never counts.
    """
    text = json.dumps(values, default=_plain, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:20]


def _plain(value: Any) -> Any:
    if is_dataclass(value):
        plain = {f.name: getattr(value, f.name) for f in fields(value) if _counts(f, value)}
        version = getattr(value, "version", None)  # as the operations on panels have
        return plain if version is None else [type(value).__name__, version, plain]
    if isinstance(value, date):
        return value.isoformat()
    return value.tolist() if hasattr(value, "tolist") else value.model_dump(exclude_defaults=True)


def _counts(member: Field[Any], owner: object) -> bool:
    value = getattr(owner, member.name)
    default = member.default if member.default_factory is MISSING else member.default_factory()
    return member.compare and (hasattr(value, "tolist") or value != default)
