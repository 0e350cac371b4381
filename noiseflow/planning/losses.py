"""The warnings about traces that were left out of their panels."""

from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from noiseflow.planning.timeline import Plan
from noiseflow.ranges import size, union
from noiseflow.stages.panels.screening import MOST_LOST, Screened, described_loss
from noiseflow.words import some


def loss_notes(plan: Plan, screenings: dict[str, Screened]) -> list[str]:
    """``screenings`` are by their names in the store, such as z.2026-03-01."""
    if not screenings:
        return []
    return [*_rejections(screenings), *_by_station(plan, screenings), *_between_gaps(plan)]


def _rejections(screenings: dict[str, Screened]) -> Iterator[str]:
    counts = {
        fault: sum(summary.traces[fault] for summary in screenings.values())
        for fault in ("dead", "clipped", "transient")
    }
    worst = Counter(name for summary in screenings.values() for name in summary.worst)
    if found := ", ".join(f"{count:,} {fault}" for fault, count in counts.items() if count):
        yield (
            f"Traces were left out of their panels ({found}), most of all at "
            f"{', '.join(name for name, _ in worst.most_common(5))}. See `noiseflow status`."
        )


def _by_station(plan: Plan, screenings: dict[str, Screened]) -> Iterator[str]:
    """A station's record is the panels in which it has any sample."""
    lost = defaultdict[tuple[str, str], Counter[str]](Counter)
    for name, summary in screenings.items():
        for station, counts in summary.lost.items():
            lost[station, name[0]].update(counts)
    by_cause = defaultdict(list)
    for (station, component), counts in sorted(lost.items()):
        absent = counts.pop("absent", 0)
        if not counts:
            continue
        recorded = -absent + sum(
            part.period.starts.size
            for part in plan.period_plans
            if f"{component}.{part.period.name}" in screenings
            and station in part.traces[component].wiring
        )
        if counts.total() > MOST_LOST * recorded:
            share = f"{station} {component} ({counts.total() / recorded:.0%})"
            by_cause[counts.most_common(1)[0][0]].append(share)
    for cause, channels in by_cause.items():
        why = described_loss(cause, plan.framing, plan.settings.conditioning.outlier)
        yield f"Over a tenth of the record is lost at {some(channels)}. {why}"


def _between_gaps(plan: Plan) -> Iterator[str]:
    """No panel lies across a gap that all stations share, so no screening counts that loss."""
    framing = plan.framing
    if framing.at_events:
        return
    covered = ((first, stop) for day in plan.days.values() for first, stop in day.covered)
    pieces = union(covered, framing.most_missing)
    starts = np.concatenate([period.starts for period in plan.periods])
    used = int(np.diff(starts).clip(max=framing.length).sum()) + framing.length
    ends = 2 * framing.hop  # which any record may lose to the panels' grid
    if len(pieces) > 1 and used + ends < (1 - MOST_LOST) * size(pieces):
        yield (
            f"{1 - used / size(pieces):.0%} of the record is lost at every station, since no whole "
            "panel fits between the gaps that all of them share. Shorten panels.length."
        )
