"""dv/v: each period against the reference (tiles of sources), and then the series.

A period's measurement is a result of its own, and a moving stack looks only back. So once the
reference is complete, a night adds a measurement and changes none.
"""

from dataclasses import dataclass
from functools import partial
from math import inf
from typing import Any

import numpy as np

from noiseflow.clock import SECOND
from noiseflow.engine.graph import Graph, blocks, fan_out, shared, summarised, task
from noiseflow.engine.sizes import Sizes
from noiseflow.engine.targets import Target
from noiseflow.physics.array.geometry import distances
from noiseflow.physics.basics import Mask, Real
from noiseflow.physics.signal import dvv
from noiseflow.settings import Dvv, refuse
from noiseflow.stages.gathers.restacked import Restack, build_restacked, fields_of, filled
from noiseflow.store.result import Result
from noiseflow.words import counted

VERSION = 1
CONVENTION = "Positive is faster than the reference: dt/t = -dv/v."
UNLIKE = "no pair is like the reference, within max_change"
REFERENCE_PERIODS = 30  # the first ones, unless dates are given
MEASURES = ("dvv", "error", "coherence")


def dvv_target(name: str, settings: Dvv, periods: dict[int, Target]) -> Target:
    """``periods`` holds the gathers of each, by its start in ns.

    Changes within the reference's own dates would blur it. So its periods are measured against a
    rough stack, and stacked again without their changes.
    """
    key, (start, end) = f"dvv.{name}", settings.span
    dated = [time for time in periods if (start or -inf) <= time < (end or inf)]
    if not (held := dated if settings.reference else dated[:REFERENCE_PERIODS]):
        raise refuse(f"{key}.reference", "holds no period with data. Give dates that have some.")

    def measured(slot: str, reference: Target, time: int, moving: int) -> Target:
        earlier = (time - n * round(settings.period) * SECOND for n in reversed(range(moving)))
        window = [start for start in earlier if start in periods]
        recipe = settings, [start in held for start in window]
        inputs = {"reference": reference, "window": [periods[start] for start in window]}
        return Target(
            f"{slot}.{time // SECOND}",
            version=VERSION,
            recipe=recipe,
            build=partial(_build_one, *recipe),
            inputs=inputs,
        )

    given = f"{key}.reference", settings.stack
    members = [periods[time] for time in held]
    rough = Target(
        f"dvv-references/rough.{name}",
        version=VERSION,
        recipe=given,
        build=partial(build_restacked, *given),
        inputs={"periods": members},
    )
    measurements = [measured(f"partial-dvv/rough.{name}", rough, time, 1) for time in held]
    reference = Target(
        f"dvv-references/final.{name}",
        version=VERSION,
        recipe=given,
        build=partial(_build_aligned, *given),
        inputs={"periods": members, "measurements": measurements},
    )
    parts = [measured(f"partial-dvv/final.{name}", reference, t, settings.moving) for t in periods]
    build = partial(_build_series, key, settings, np.array([*periods], "datetime64[ns]"))
    return Target(
        f"dvv/{name}",
        version=VERSION,
        recipe=(settings, [*periods]),
        build=build,
        inputs={"reference": reference, "parts": parts},
    )


def _build_aligned(
    key: str,
    method: str,
    sizes: Sizes,
    draft: Result,
    *,
    periods: list[Result],
    measurements: list[Result],
) -> Graph:
    changes = {p.url: m.summary.get("dvv", 0) for p, m in zip(periods, measurements, strict=True)}
    return build_restacked(key, method, sizes, draft, periods=periods, changes=changes)


def _pairs(reference: Result) -> Mask:
    """(field, source, receiver): each trace once, as its mirror image holds nothing new."""
    sources, receivers, facts = (
        reference.read("source"),
        reference.read("receiver"),
        reference.attributes(),
    )
    own, fields = sources[:, None] == receivers, fields_of(reference)
    later = ~np.isin(receivers, sources) | (np.arange(receivers.size) > own.argmax(1)[:, None])
    flat = "comment" in facts or facts["method"] == "deconvolution"  # its own trace is a wavelet
    ends = (
        np.column_stack([reference.read(f"{end}_{a}") for a in "xy"])
        for end in ("source", "receiver")
    )
    return (distances(*ends) <= facts.get("max_offset", inf) + 1e-6) & np.array(
        [later | (own & (not flat) & (f[0] == f[1])) | ("boundary" in facts) for f in fields]
    )


def _build_one(
    settings: Dvv,
    held: list[bool],
    sizes: Sizes,
    draft: Result,
    *,
    reference: Result,
    window: list[Result],
) -> Graph:
    """``window`` ends with this period. ``held`` tells which of them the reference holds."""
    if not window[-1].summary["panels"]:
        return summarised(panels=0)
    # Noise that is in both stacks makes them alike by this much.
    periods = filled(window)
    common = sum(p.summary["panels"] for p, both in zip(window, held, strict=True) if both)
    panels = sum(period.summary["panels"] for period in periods)
    overlap = common / np.sqrt(panels * reference.summary["panels"])
    job, fields = Measuring(settings, reference, periods, overlap, sizes), fields_of(reference)
    form = reference.array(fields[0])
    tiles = [
        (n, some) for n in range(len(fields)) for some in blocks(form.shape[0], form.chunks[0])
    ]
    summary = {"panels": window[-1].summary["panels"]}
    return task("dvv", partial(_put, draft, summary), fan_out("dvv", job, tiles))


@dataclass(frozen=True, eq=False)
class Measuring:
    settings: Dvv
    reference: Result
    periods: list[Result]
    overlap: float
    sizes: Sizes

    def __call__(self, tile: tuple[int, slice]) -> Real:
        """(pair, measure)."""
        (number, sources), settings, facts = tile, self.settings, self.reference.attributes()
        field, lags = fields_of(self.reference)[number], self.reference.read("lag")
        wanted = shared(self.reference.url, partial(_pairs, self.reference))[number, sources]
        found = np.full((wanted.sum(), len(MEASURES)), np.nan)
        if not any(field in period.members for period in self.periods):
            return found
        late = (abs(lags) >= settings.lags[0]) & (abs(lags) <= settings.lags[1])
        both = dvv.Coda(lags, late, facts["band"], settings.max_change)
        causal = dvv.Coda(lags, late & (lags > 0), facts["band"], settings.max_change)
        own = (self.reference.read("source")[sources, None] == self.reference.read("receiver"))[
            wanted
        ]
        current = Restack(self.periods, settings.stack, self.sizes, {})(field, sources)[wanted]
        for row, traces in enumerate(
            zip(current, self.reference.read(field, sources)[wanted], strict=True)
        ):
            if np.isfinite(traces).all() and np.any(traces, axis=1).all():
                coda = causal if own[row] or facts["method"].startswith("mdd") else both
                units = (trace / abs(trace).max().astype(float) for trace in traces)
                found[row] = getattr(coda, settings.method)(*units)
        if self.overlap < 0.999:
            found[:, 2] = ((found[:, 2] - self.overlap) / (1 - self.overlap)).clip(0)
        found[~(found[:, 2] >= settings.min_coherence), :2] = np.nan
        return found


def _put(draft: Result, summary: dict[str, Any], parts: list[Real]) -> dict[str, Any]:
    """The summary gets the array's values, where it has them."""
    values = np.concatenate(parts)
    draft.put("measured", "pair measure", values.astype(np.float32))
    changes, errors, coherences = values.T
    if (sound := np.isfinite(changes)).any():
        means = *dvv.average(changes[sound], errors[sound]), float(coherences[sound].mean())
        return summary | dict(zip(MEASURES, means, strict=True))
    return summary | (
        {"coherence": float(np.nanmax(coherences))} if np.isfinite(coherences).any() else {}
    )


def check_lags(key: str, settings: Dvv, max_lag: float, band: tuple[float, float]) -> None:
    first, last = settings.lags
    if last * (1 + settings.max_change) > max_lag:
        most = max_lag / (1 + settings.max_change)
        raise refuse(
            f"{key}.lags",
            f"reaches {last:g} s, which when stretched lies beyond panels.max_lag. End it before "
            f"{most:.4g} s, or raise that.",
        )
    if (last - first) * (band[1] - band[0]) < 6:
        raise refuse(
            f"{key}.lags",
            f"is too short a window to tell a coda from noise. Make it "
            f"{6 / (band[1] - band[0]):.3g} s long or more, or widen panels.band.",
        )


def _build_series(
    key: str,
    settings: Dvv,
    starts: Real,
    sizes: Sizes,
    draft: Result,
    *,
    reference: Result,
    parts: list[Result],
) -> Graph:
    """``parts`` are the periods' measurements."""
    return task("dvv", partial(_series, key, settings, starts, draft, reference, parts))


def _series(
    key: str, settings: Dvv, starts: Real, draft: Result, reference: Result, periods: list[Result]
) -> dict[str, Any]:
    live, pairs = (
        [bool(period.summary["panels"]) for period in periods],
        np.nonzero(_pairs(reference)),
    )
    values = np.array([period.read("measured") for period in filled(periods)])
    heard = np.isfinite(values[..., 2]).any(0)
    means = np.array([[p.summary.get(name, np.nan) for name in MEASURES] for p in filled(periods)])
    values, reasons = values[:, heard], np.where(np.isnan(means[:, 0]), UNLIKE, "").tolist()
    draft.put("period", "period", starts[live])
    draft.put("reason", "period", reasons)
    for name, rows in zip(("field", "source", "receiver"), pairs, strict=True):
        draft.put(name, "pair", reference.read(name)[rows[heard]])
    for number, name in enumerate(MEASURES):
        draft.put(name, "period", means[:, number], units="1", coordinates="reason")
        labels = "field source receiver"
        draft.put(f"pair_{name}", "period pair", values[..., number], units="1", coordinates=labels)
    facts = settings.model_dump(mode="json", exclude_none=True) | {"convention": CONVENTION}
    draft.describe(facts | {"reference_periods": reference.summary["periods"]})
    gaps = f"{key} has no value in {counted(sum(map(bool, reasons)), 'period')}: {UNLIKE}."
    alone = f"{key} has one period so far, which is its own reference."
    return {"notes": [gaps] * any(reasons) + [alone] * (len(reasons) == 1)}
