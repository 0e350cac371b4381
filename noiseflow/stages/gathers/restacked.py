"""Gathers as a stack of those of single periods, for stacks that are not a plain sum."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from noiseflow.engine.graph import Graph, blocks, fan_out, fitting, summarised
from noiseflow.engine.sizes import Sizes
from noiseflow.errors import InputError
from noiseflow.physics.basics import Real
from noiseflow.physics.signal import period_stacks
from noiseflow.physics.signal.dvv import interpolated
from noiseflow.settings import refuse
from noiseflow.store.datasets import open_dataset
from noiseflow.store.result import Result

VERSION = 1
OF_ONE_PERIOD = ("reflections", "strongest_lag")  # attributes that say nothing of the stack


def or_empty(build: Callable[..., Graph], sizes: Sizes, draft: Result, **inputs: object) -> Graph:
    """One period without gathers is a gap, and no reason to refuse the others."""
    try:
        return build(sizes, draft, **inputs)
    except InputError as error:
        return summarised(panels=0, reason=str(error))


def filled(periods: Sequence[Result]) -> list[Result]:
    return [period for period in periods if period.summary["panels"]]


def fields_of(gathers: Result) -> list[str]:
    return gathers.read("field").tolist()


@dataclass(frozen=True, eq=False)
class Restack:
    """``changes`` of velocity, by a period's url, are taken out of it first."""

    periods: list[Result]
    method: str
    sizes: Sizes
    changes: Mapping[str, float]

    def __call__(self, name: str, sources: slice) -> Real:
        """(source, receiver, lag). A period may lack the field, but one must have it."""
        periods = [period for period in self.periods if name in period.members]
        panels, parts = np.array([period.summary["panels"] for period in periods]), []
        _, receivers, lags = periods[0].array(name).shape
        each = (len(periods) + 10 * bool(self.changes)) * (sources.stop - sources.start) * lags
        for some in blocks(receivers, fitting(self.sizes.block // 2, each)):
            traces = np.array([self._read(period, name, (sources, some)) for period in periods])
            total = period_stacks.stack(traces.reshape(len(periods), -1, lags), panels, self.method)
            parts.append(total.reshape(traces.shape[1:]))
        return np.hstack(parts)

    def _read(self, period: Result, name: str, where: tuple[slice, slice]) -> Real:
        traces = np.nan_to_num(period.read(name, where))
        if change := self.changes.get(period.url):
            lags, highest = period.read("lag"), period.attributes()["band"][1]
            return interpolated(traces, lags, highest)((lags / (1 + change)).clip(*lags[[0, -1]]))
        return traces


def build_restacked(
    key: str,
    method: str,
    sizes: Sizes,
    draft: Result,
    *,
    periods: list[Result],
    changes: Mapping[str, float] | None = None,
) -> Graph:
    if not (live := filled(periods)):
        raise refuse(key, f"has no period with gathers. {periods[-1].summary['reason']}")
    model = max(live, key=lambda period: len(period.members))
    data, fields = open_dataset(model), fields_of(model)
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
    done = fan_out(
        "stack-periods", partial(_write, Restack(live, method, sizes, changes or {}), draft), tiles
    )
    summary: dict[str, Any] = {"panels": panels, "periods": len(live)}
    return summarised(**summary, after=done)


def _write(restack: Restack, draft: Result, tile: tuple[str, slice]) -> None:
    draft.write(*tile, restack(*tile))
