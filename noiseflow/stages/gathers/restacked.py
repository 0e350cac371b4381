"""Gathers as a stack of those of single periods, for stacks that are not a plain sum."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from noiseflow.errors import InputError
from noiseflow.physics import period_stacks
from noiseflow.physics.arrays import Real
from noiseflow.settings import refuse
from noiseflow.stages.graph import BARRIER, blocks, fan_out, fitting, task
from noiseflow.stages.make import Summary
from noiseflow.stages.sizes import Sizes
from noiseflow.store.result import Result

if TYPE_CHECKING:
    from dask.delayed import Delayed

OF_ONE_PERIOD = ("reflections", "strongest_lag")  # attributes that say nothing of the stack


def or_empty(build: "Callable[..., Delayed]", *arguments: object) -> "Delayed":
    """One period without gathers is a gap, and no reason to refuse the others."""
    try:
        return build(*arguments)
    except InputError as error:
        return task(BARRIER, partial(dict, panels=0, reason=str(error)))


def filled(periods: Sequence[Result]) -> list[Result]:
    return [period for period in periods if period.summary["panels"]]


def fields_of(gathers: Result) -> list[str]:
    return gathers.read("field").tolist()


def stacked(
    periods: Sequence[Result], field: str, sources: slice, method: str, sizes: Sizes
) -> Real:
    """(source, receiver, lag). A period may lack the field, but one must have it."""
    periods = [period for period in periods if field in period.members]
    panels = np.array([period.summary["panels"] for period in periods])
    _, receivers, lags = periods[0].array(field).shape
    each = len(periods) * (sources.stop - sources.start) * lags

    def parts() -> Iterator[Real]:
        for some in blocks(receivers, fitting(sizes.block // 2, each)):
            traces = np.array([period.read(field, (sources, some)) for period in periods])
            total = period_stacks.stack(traces.reshape(len(periods), -1, lags), panels, method)
            yield total.reshape(traces.shape[1:])

    return np.hstack([*parts()])


def build_restacked(
    key: str, method: str, sizes: Sizes, draft: Result, *periods: Result
) -> "Delayed":
    if not (live := filled(periods)):
        raise refuse(key, f"has no period with gathers. {periods[-1].summary['reason']}")
    model = max(live, key=lambda period: len(period.members))
    data, fields = model.dataset(), fields_of(model)
    for name, values in data[fields].coords.items():
        draft.put(str(name), str(values.dims[0]), values, **values.attrs)
    draft.put("field", "field", fields)
    labels = " ".join(str(name) for name in data[fields].coords if name not in data.dims)
    for field in fields:
        form = model.array(field)
        shape = dict(zip(("source", "receiver", "lag"), form.shape, strict=True))
        draft.create(
            field,
            shape,
            np.float32,
            chunks=form.chunks,
            shards=form.shards,
            compress=True,
            units=data[field].units,
            coordinates=labels,
        )
    panels = sum(period.summary["panels"] for period in live)
    facts = {name: value for name, value in data.attrs.items() if name not in OF_ONE_PERIOD}
    draft.describe(facts | {"stack": method, "periods": len(live), "panel_count": panels})
    tiles = [(field, some) for field in fields for some in blocks(form.shape[0], form.chunks[0])]
    done = fan_out("stack-periods", partial(_write, live, method, sizes, draft), tiles)
    summary: Summary = {"panels": panels, "periods": len(live)}
    return task(BARRIER, partial(dict, summary), after=done)


def _write(
    periods: list[Result], method: str, sizes: Sizes, draft: Result, tile: tuple[str, slice]
) -> None:
    draft.write(*tile, stacked(periods, *tile, method, sizes))
