"""Per period and component: which traces are used, and each panel's level over the array."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from noiseflow.clock import iso
from noiseflow.engine.graph import Graph, task
from noiseflow.engine.sizes import Sizes
from noiseflow.engine.summary import Summary
from noiseflow.engine.targets import Target
from noiseflow.physics.basics import Index, Mask, Real, Spectra
from noiseflow.physics.signal.screening import Fault, array_level, level_faults
from noiseflow.stages.panels.framing import Period
from noiseflow.stages.records.days import runs
from noiseflow.store.result import Result

VERSION = 1


@dataclass(frozen=True, kw_only=True)
class Screening(Summary):
    panels: int = 0  # that have a usable trace
    traces: dict[str, int] = field(default_factory=dict)  # by fault, with "none" for the usable
    worst: Sequence[str] = ()  # the receivers that are most often at fault, gaps aside


def screening_target(component: str, period: Period, outlier: float, spectra: Target) -> Target:
    return Target(
        f"screening/{component}.{period.name}",
        version=VERSION,
        recipe=outlier,
        build=partial(_build, outlier),
        inputs={"spectra": spectra},
        rank=period.first,
    )


def _build(outlier: float, sizes: Sizes, draft: Result, spectra: Result) -> Graph:
    return task("screen", partial(_screen, outlier, draft, spectra))


def _screen(outlier: float, draft: Result, spectra: Result) -> Screening:
    facts = spectra.attributes()
    judged = Judged.of(facts, spectra.read("level"), spectra.read("fault"), outlier)
    return put_screening(draft, judged, spectra.read_times("panel"))


@dataclass(frozen=True, eq=False)
class Judged:
    """Some panels' (panel, receiver) ``faults``, and each one's ``level`` over the array.

    The ``facts`` name the ``receivers``, and those that are ``unsound``.
    """

    facts: dict[str, Any]
    faults: Index
    level: Real

    @classmethod
    def of(
        cls,
        facts: dict[str, Any],
        levels: Real,
        faults: Index,
        outlier: float,
        usual: Real | None = None,
    ) -> "Judged":
        """From each trace's level, and the faults of its samples."""
        faults = level_faults(levels, faults, outlier, usual)
        usable = faults == Fault.NONE
        sound = usable & ~_left_out(facts, keeps_noisy=False)
        level = array_level(levels, np.where(sound.any(1, keepdims=True), sound, usable))
        return cls(facts, faults, level)

    @classmethod
    def stored(cls, screening: Result, panels: Index | slice = slice(None)) -> "Judged":
        faults, level = (screening.read(name)[panels] for name in ("fault", "level"))
        return cls(screening.attributes(), faults, level)

    def columns(self, receivers: tuple[str, ...]) -> Index:
        return _columns(self.facts["receivers"], receivers)

    def usable(self, receivers: tuple[str, ...], keeps_noisy: bool = False) -> Mask:
        """(panel, receiver), which is false for a receiver that lacks this component."""
        columns = self.columns(receivers)
        faultless = (self.faults == Fault.NONE) & ~_left_out(self.facts, keeps_noisy)
        return np.asarray(faultless[:, columns] & (columns >= 0))

    def live(self, keeps_noisy: bool = False) -> list[str]:
        """The receivers that have a usable trace."""
        names = self.facts["receivers"]
        return [names[n] for n in np.flatnonzero(self.usable(names, keeps_noisy).any(0))]


def _left_out(facts: dict[str, Any], keeps_noisy: bool) -> Mask:
    """For each receiver, whether its sensor is left out for the whole period."""
    unsound = facts.get("unsound", {"broken": [], "noisy": []})
    names = unsound["broken"] if keeps_noisy else unsound["broken"] + unsound["noisy"]
    return np.isin(facts["receivers"], names)


def _columns(held: Sequence[str], wanted: Sequence[str]) -> Index:
    places = {name: place for place, name in enumerate(held)}
    return np.array([places.get(name, -1) for name in wanted], int)


def put_screening(draft: Result, judged: Judged, times: NDArray[np.datetime64]) -> Screening:
    facts, faults, level = judged.facts, judged.faults, judged.level
    receivers = facts["receivers"]
    draft.put("panel", "panel", times)
    draft.put("receiver", "receiver", receivers)
    meanings = " ".join(fault.name.lower() for fault in Fault)
    draft.put("fault", "panel receiver", faults, flag_values=[*Fault], flag_meanings=meanings)
    draft.put("level", "panel", level, long_name="rms in the band, over the usable receivers")
    counts = {fault.name.lower(): (faults == fault).sum(0) for fault in Fault}
    by_receiver = {name: count.tolist() for name, count in counts.items()}
    draft.describe(facts | {"traces": by_receiver})

    faulty = counts["dead"] + counts["clipped"] + counts["transient"]
    worst = np.argsort(-faulty, kind="stable")[:3]
    return Screening(
        panels=int((faults == Fault.NONE).any(1).sum()),
        traces={name: int(count.sum()) for name, count in counts.items()},
        worst=[receivers[column] for column in worst if faulty[column]],
    )


def set_aside(screening: Result) -> dict[str, dict[str, dict[str, Any]]]:
    """The traces that were left out, by station and then by fault, as the status reports them.

    Each entry has the number of ``panels``, and the ``starts`` of the first and last of each run.
    """
    traces = Screening.of(screening).traces
    if not any(count for fault, count in traces.items() if fault != "none"):
        return {}
    faults = screening.read("fault")
    starts = screening.read("panel")
    stations = screening.attributes()["receivers"]
    found = defaultdict[str, dict[str, dict[str, Any]]](dict)
    for column in np.flatnonzero(faults.any(0)):
        for fault in set(faults[:, column].tolist()) - {Fault.NONE}:
            panels = np.flatnonzero(faults[:, column] == fault)
            times = [[iso(starts[first]), iso(starts[stop - 1])] for first, stop in runs(panels)]
            entry = {"panels": panels.size, "starts": times}
            found[stations[column]][Fault(fault).name.lower()] = entry
    return dict(found)


@dataclass(frozen=True)
class Screened:
    """A component's spectra in one period, with the verdict on each trace.

    A sensor that is beyond repair has no usable trace. But a sensor's own noise only adds to the
    scatter of its correlations with others, so a reader that takes pairs alone ``keeps_noisy``.
    """

    spectra: Result
    screening: Result
    keeps_noisy: bool = False

    @cached_property
    def _left_out(self) -> Mask:
        """For each stored column, whether its sensor is left out for the whole period."""
        return _left_out(self.screening.attributes(), self.keeps_noisy)

    def receivers(self) -> tuple[str, ...]:
        return tuple(self.screening.attributes()["receivers"])

    def read(self, receivers: tuple[str, ...], panels: slice) -> Spectra:
        """(frequency, panel, receiver), with zeros for a receiver that lacks this component."""
        return self.spectra.read_receivers("spectra", receivers, slice(None), panels)

    def usable_at(self, receivers: tuple[str, ...]) -> Mask:
        """(panel, receiver), which is false for a receiver that lacks this component."""
        columns = self.columns(receivers)
        return self.usable(columns) & (columns >= 0)

    def live(self) -> list[str]:
        """The receivers that have a usable trace."""
        facts = self.screening.attributes()
        usable = zip(facts["receivers"], facts["traces"]["none"], self._left_out, strict=True)
        return [name for name, count, left_out in usable if count and not left_out]

    def columns(self, receivers: tuple[str, ...]) -> Index:
        """Each receiver's column in the stored arrays, or -1 if it lacks this component."""
        return _columns(self.receivers(), receivers)

    def usable(self, columns: Index, panels: slice = slice(None)) -> Mask:
        """Whether each (panel, column) trace is free of faults."""
        faultless = self.screening.read("fault", panels)[:, columns] == Fault.NONE
        return np.asarray(faultless & ~self._left_out[columns])
