"""What became of each event, in words: for `status`, the report and the run's warnings."""

from dataclasses import dataclass

import numpy as np

from noiseflow.stages.events.incident import COHERENT
from noiseflow.stages.panels.framing import Period
from noiseflow.stages.panels.windows import Finding
from noiseflow.store.result import Result
from noiseflow.words import counted, some

LEFT_OUT = {
    Finding.WEAK: "it does not rise above what came before it",
    Finding.ABSENT: "nothing was recorded at its arrival",
    Finding.REPEATED: "it arrives together with an earthquake that is at least as large",
}
RETIMED = {
    Finding.FOUND: "its header gives no arrival that the waves confirm, so their onset is used",
    Finding.AS_CUT: "its header gives no arrival within its files, so the cut itself is the window",
}
OVERLAPPED = "another earthquake arrives within its window"
LIGHT = 0.5  # of the median weight


@dataclass(frozen=True)
class Verdict:
    """``weight`` is relative to the survey's median event, and is 0 for one that is left out.

    ``likeness`` is the median correlation of its traces with their aligned mean.
    """

    event: str
    magnitude: float | None
    stations: int
    likeness: float | None
    weight: float
    remarks: tuple[str, ...]


def verdicts(periods: list[tuple[Period, Result, Result | None]]) -> list[Verdict]:
    """The verdict on every event of these periods.

    Each period comes with its incident fields and, for distant earthquakes, its windows.
    """
    weights = np.concatenate([[], *(incident.read("weight") for _, incident, _ in periods)])
    usual = float(np.median(weights[weights > 0])) if weights.any() else 1.0
    return [verdict for parts in periods for verdict in _of_period(*parts, usual)]


def _of_period(
    period: Period, incident: Result, windows: Result | None, usual: float
) -> list[Verdict]:
    weights = incident.read("weight") / usual
    likenesses = abs(incident.read("likeness"))
    findings = windows.read("finding") if windows else np.zeros(weights.size, int)
    shares = incident.read("share")
    found = []
    for number, earthquake in enumerate(period.earthquakes):
        finding = Finding(findings[number])
        aligned = likenesses[number][np.isfinite(likenesses[number])]
        likeness = round(float(np.median(aligned)), 2) if aligned.size else None
        remarks = [words[finding] for words in (LEFT_OUT, RETIMED) if finding in words]
        if finding.usable and not weights[number]:
            incoherent = likeness is not None and likeness <= COHERENT
            remarks.append("its traces share no wave" if incoherent else "it has no usable trace")
        if weights[number] and shares[number] < 1:
            remarks.append(OVERLAPPED)
        if 0 < weights[number] < LIGHT * shares[number]:
            remarks.append("its traces are less alike than those of the others")
        magnitude = earthquake.origin.magnitude
        found.append(
            Verdict(
                event=earthquake.name(period.framing.clock),
                magnitude=None if magnitude is None else round(magnitude, 1),
                stations=aligned.size,
                likeness=likeness,
                weight=round(float(weights[number]), 2),
                remarks=tuple(remarks),
            )
        )
    return found


def notes(events: list[Verdict]) -> list[str]:
    """The warnings of a run about events that were retimed or left out."""
    found = []
    for remark in RETIMED.values():
        if names := [verdict.event for verdict in events if remark in verdict.remarks]:
            found.append(f"For each of these earthquakes, {remark}: {some(names, 3)}.")
    if left_out := [verdict.event for verdict in events if not verdict.weight]:
        found.append(
            f"Left out {len(left_out)} of {counted(len(events), 'event')}: {some(left_out, 3)}. "
            "`noiseflow status` says why."
        )
    return found
