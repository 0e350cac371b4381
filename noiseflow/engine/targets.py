"""A target: a result that should exist, and the key by which a stored one is known to be it."""

import hashlib
import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, field, is_dataclass
from datetime import date
from functools import cached_property
from typing import Any

from noiseflow.engine.graph import Graph
from noiseflow.store.ledger import Store


@dataclass(eq=False)
class Target:
    """A result that should exist in a ``slot`` of the store, such as ``gathers/shots``.

    ``build(sizes, draft, **inputs)`` gives the graph that fills the draft and returns a `Summary`.
    The ``inputs`` are other targets, alone or in lists, dictionaries and groups, and reach the
    builder as their results. The ``recipe`` holds all else that affects the result.

    ``version`` is that of the stage's code. Raise it with any change that alters a result: then
    that stage, and what follows from it, is computed again.
    """

    slot: str
    _: KW_ONLY
    version: int
    recipe: Any
    build: Callable[..., Graph]
    inputs: Mapping[str, Any] = field(default_factory=dict)
    rank: float = float("inf")  # lower ranks are made first
    transient: bool = False  # it is removed as soon as no other target waits for it
    keeps_inputs: bool = True  # whether they stay in the store once it is made

    @cached_property
    def needs(self) -> list["Target"]:
        return list(_targets_in(self.inputs))

    @cached_property
    def key(self) -> str:
        return fingerprint(self.version, self.recipe, [need.key for need in self.needs])

    def current(self, store: Store) -> bool:
        return store.key(self.slot) == self.key

    def stored_inputs(self, store: Store) -> dict[str, Any]:
        return dict(_results_of(self.inputs, store))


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


def _results_of(value: Any, store: Store) -> Any:
    """The same structure, with each target's stored result in its place."""
    if isinstance(value, Target):
        return store[value.slot]
    if isinstance(value, Group):
        return value.kind(**_results_of(value.members, store))
    if isinstance(value, Mapping):
        return {name: _results_of(member, store) for name, member in value.items()}
    return None if value is None else [_results_of(member, store) for member in value]


def fingerprint(*values: Any) -> str:
    """A short hash of settings, dataclasses, arrays and plain values."""

    def plain(value: Any) -> Any:
        if is_dataclass(value):
            return {name: getattr(value, name) for name in value.__dataclass_fields__}
        if isinstance(value, date):
            return value.isoformat()
        return value.tolist() if hasattr(value, "tolist") else value.model_dump(exclude_none=True)

    text = json.dumps(values, default=plain, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:20]
