"""Building blocks of the stages' dask graphs.

Tasks read and write the store themselves. What they return is small.
"""

import uuid
from collections.abc import Callable, Iterable
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from dask.delayed import Delayed

    Graph = Delayed
else:  # dask takes a while to import, and a run with nothing to do needs none of it
    Graph = object

Value = TypeVar("Value")
BARRIER = "collect"  # the name of tasks that only wait for others


def stage_of(key: Any) -> str:
    """The name that a task was given."""
    return str(key).rpartition("-")[0]


def stages_of(keys: Iterable[Any]) -> list[str]:
    """The names of those tasks that do any work."""
    return [stage for stage in map(stage_of, keys) if stage != BARRIER]


def task(name: str, function: Callable[..., Any], *uses: Any, after: Graph | None = None) -> Graph:
    """Call ``function`` with the values of the tasks it ``uses``. The dashboard shows ``name``."""
    from dask.delayed import delayed

    key = f"{name}-{uuid.uuid4().hex}"
    call = delayed(partial(_call, function), name=name, pure=False, traverse=False)
    node: Graph = call(after, *uses, dask_key_name=key)
    return node


def fan_out(
    name: str,
    function: Callable[..., Any],
    items: Iterable[Any],
    *uses: Graph,
    after: Graph | None = None,
) -> Graph:
    """One task for each item, ``function(item, *uses)``, and the list of what they return."""
    tasks = [task(name, partial(function, item), *uses, after=after) for item in items]
    return task(BARRIER, list, tasks)


def total(name: str, add: Callable[[Any, Any], Any], parts: list[Graph]) -> Graph:
    """The sum of the parts in their order, taken in pairs."""
    while len(parts) > 1:
        pairs = [parts[pair] for pair in blocks(len(parts), 2)]
        parts = [task(name, add, *pair) if len(pair) == 2 else pair[0] for pair in pairs]
    return parts[0]


def _call(function: Callable[..., Any], _after: object, *values: Any) -> Any:
    return function(*values)


def shared(key: str, compute: Callable[[], Value]) -> Value:
    """What all tasks of one result need, computed once in each worker. The last few are kept."""
    held = _holder(key)
    if not held:
        held.append(compute())
    return held[0]


@lru_cache(maxsize=4)
def _holder(key: str) -> list[Any]:
    return []


forget_shared = _holder.cache_clear


def blocks(count: int, size: int) -> list[slice]:
    return [slice(first, min(first + size, count)) for first in range(0, count, size)]


def fitting(budget: float, each: float, most: float = float("inf")) -> int:
    """How many items of size ``each`` fit the budget: at least one, and at most ``most``."""
    return int(max(1, min(budget // max(each, 1), most)))


def rounded_up(count: int, multiple: int) -> int:
    return (count + multiple - 1) // multiple * multiple
