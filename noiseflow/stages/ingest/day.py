"""A day of records, written anew from the day as it was and the files that add to it."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from noiseflow.clock import MINUTE, Clock, day_name
from noiseflow.engine.graph import Graph, blocks, fan_out, fitting, rounded_up, task
from noiseflow.engine.sizes import Sizes
from noiseflow.engine.targets import Target, fingerprint
from noiseflow.errors import InputError
from noiseflow.formats.segments import USUAL_VERSION
from noiseflow.formats.stations import MOST_RECEIVERS
from noiseflow.physics.basics import Index
from noiseflow.ranges import union
from noiseflow.stages.ingest.block import Block, DayWriter, Order, Written
from noiseflow.stages.records.days import Day, runs, split_id
from noiseflow.stages.records.spans import Span, write_spans
from noiseflow.store.chunks import MISSING_COUNT
from noiseflow.store.result import Result

VERSION = 1
MOST_NOTES = 20


@dataclass
class Delivery:
    """What new files bring to one day."""

    minutes: set[tuple[int, int]] = field(default_factory=set)
    dtypes: set[tuple[tuple[str, ...], str]] = field(
        default_factory=set
    )  # channels, and their type
    orders: list[Order] = field(default_factory=list)
    retracted: dict[str, tuple[int, int]] = field(default_factory=dict)
    versions: dict[str, int] = field(default_factory=dict)  # of files that the day holds
    load: float = 1.0  # the most samples that must be held for each one that is stored


def day_target(
    number: int,
    delivery: Delivery,
    before: Day | None,
    state: str | None,
    folder: Path,
    clock: Clock,
) -> Target:
    """``state`` is the manifest's key: a day is current only after an ingest cut short."""
    recipe = (
        state,
        delivery.retracted,
        [(order.hints, order.digest, order.start) for order in delivery.orders],
    )
    build = partial(_build, delivery, before, folder, clock)
    return Target(
        f"records/{day_name(number)}", version=VERSION, recipe=recipe, build=build, rank=number
    )


def _build(
    delivery: Delivery, before: Day | None, folder: Path, clock: Clock, sizes: Sizes, draft: Result
) -> Graph:
    revisions = {c: facts["revision"] for c, facts in before.channels.items()} if before else {}
    dtypes = before.dtypes if before else {}
    for channels, dtype in delivery.dtypes:
        revisions = dict.fromkeys(channels, "") | revisions
        for code in {split_id(channel)[1] for channel in channels}:
            dtypes[code] = str(np.result_type(dtypes.get(code, dtype), dtype))
    digests = defaultdict(list)
    for order in delivery.orders:
        for channel in order.channels:
            digests[channel].append(order.digest + fingerprint(order.hints))
    for channel in revisions if delivery.retracted else ():
        digests[channel].append(draft.url)
    revisions |= {c: fingerprint(revisions[c], digests[c])[:12] for c in digests.keys() & revisions}
    ranges = union([*delivery.minutes, *(runs(before.minutes) if before else [])])
    minutes = np.concatenate([np.arange(*run) for run in ranges])
    receivers = sorted({split_id(channel)[0] for channel in revisions})

    if len(receivers) > MOST_RECEIVERS:
        raise InputError(
            f"One day has {len(receivers):,} receivers, and the limit is {MOST_RECEIVERS:,}. "
            "Narrow input.files."
        )
    chunk, shard = _shapes(len(receivers), minutes.size, len(dtypes), delivery, clock, sizes)
    shape = {"receiver": len(receivers), "panel": minutes.size, "time": clock.per_minute}
    for code, dtype in dtypes.items():
        fill = {"_FillValue": MISSING_COUNT} if dtype == "int32" else {}
        draft.create(
            code, shape, dtype, chunks=chunk, shards=shard, compress=True, units="counts", **fill
        )
    writer = DayWriter(folder, clock, dtypes, before, draft, delivery.retracted, delivery.versions)
    parts = _blocks(receivers, minutes, [*revisions], delivery.orders, shard)
    notes = before.result.summary["notes"] if before else []
    notes = [note for note in notes if not any(file in note for file in delivery.retracted)]
    finish = partial(_finish, writer, receivers, minutes, revisions, notes)
    return task("index-day", finish, fan_out("ingest", writer, parts))


def _shapes(
    receivers: int, minutes: int, codes: int, delivery: Delivery, clock: Clock, sizes: Sizes
) -> tuple[tuple[int, int, int], tuple[int, int, int]]:
    """A chunk suits reading all receivers at once. A shard is one task's, and follows the files."""
    samples = clock.per_minute
    panels = fitting(sizes.block // 2, receivers * samples, min(minutes, 60))
    rows = fitting(sizes.chunk, panels * samples, receivers)
    width = max((len(order.channels) for order in delivery.orders), default=1) / codes
    each = samples * codes * delivery.load
    wide = rounded_up(min(int(max(width, 1)), receivers), rows)
    long = panels * fitting(
        sizes.ingest, wide * panels * each, rounded_up(minutes, panels) // panels
    )
    wide = rows * fitting(sizes.ingest, rows * long * each, rounded_up(receivers, rows) // rows)
    return (rows, panels, samples), (wide, long, samples)


def _blocks(
    receivers: list[str],
    minutes: Index,
    channels: list[str],
    orders: list[Order],
    shard: tuple[int, ...],
) -> Iterator[Block]:
    of_receiver = defaultdict(list)
    for channel in channels:
        of_receiver[split_id(channel)[0]].append(channel)
    for rows in blocks(len(receivers), shard[0]):
        inside = frozenset(c for receiver in receivers[rows] for c in of_receiver[receiver])
        relevant = [order for order in orders if not order.channels.isdisjoint(inside)]
        for panels in blocks(minutes.size, shard[1]):
            start, end = int(minutes[panels][0]) * MINUTE, int(minutes[panels][-1] + 1) * MINUTE
            near = [o for o in relevant if o.start - o.margin <= end and o.end + o.margin >= start]
            yield Block(rows, panels, receivers[rows], inside, minutes[panels], near)


def _facts(spans: list[Span], clock: Clock) -> dict[str, Any]:
    """What is said of one channel. Rates and versions are left out where they are the usual."""
    facts: dict[str, Any] = {"samples": sum(span.stop - span.first for span in spans)}
    if any(span.shortfall for span in spans):
        facts["rates"] = sorted({(clock.per_minute - span.shortfall) / 60 for span in spans})
    if any(span.version != USUAL_VERSION for span in spans):
        facts["versions"] = sorted({span.version for span in spans})
    return facts


def _overturned(conflict: str) -> str:
    """The note of a store that had settled this conflict the other way, by path alone."""
    return re.sub(r"(.*) and (.*)( disagree .* kept), as .*", r"\2 and \1\3.", conflict)


def _finish(
    writer: DayWriter,
    receivers: list[str],
    minutes: Index,
    revisions: dict[str, str],
    notes: list[str],
    parts: list[Written],
) -> dict[str, Any]:
    draft, clock = writer.draft, writer.clock
    spans: dict[str, list[Span]] = {channel: [] for channel in sorted(revisions)}
    for part in parts:
        for channel, some in part.spans.items():
            spans[channel] += some
    write_spans(draft, spans)
    draft.put("receiver", "receiver", receivers)
    draft.put("panel", "panel", clock.times(minutes * clock.per_minute))
    draft.put("time", "time", np.arange(clock.per_minute) / clock.rate, units="s")
    draft.describe(
        {
            "rate": clock.rate,
            "receivers": receivers,
            "minutes": runs(minutes),
            "covered": union(span[:2] for some in spans.values() for span in some),
            "dtypes": writer.dtypes,
            "channels": {
                channel: _facts(some, clock) | {"revision": revisions[channel]}
                for channel, some in spans.items()
                if some
            },
        }
    )
    treatments = [span.treatment for some in spans.values() for span in some]
    conflicts = {conflict for part in parts for conflict in part.conflicts}
    return {
        "empty": not treatments,
        "notes": sorted(conflicts | (set(notes) - {*map(_overturned, conflicts)}))[:MOST_NOTES],
        "files": {file: note for part in parts for file, note in part.notes.items()},
        "unopened": sorted({file for part in parts for file in part.unopened}),
    }
