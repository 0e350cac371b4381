"""Per period and component: which traces are used, and each panel's level over the array."""

from collections import defaultdict
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from noiseflow.clock import iso
from noiseflow.engine.graph import Graph, task
from noiseflow.engine.sizes import Sizes
from noiseflow.engine.targets import Target
from noiseflow.physics.basics import Index, Mask, Spectra
from noiseflow.physics.signal.screening import Fault, level_faults
from noiseflow.stages.panels.framing import Period
from noiseflow.stages.records.days import runs
from noiseflow.store.result import Result

VERSION = 1


def screening_target(component: str, period: Period, outlier: float, spectra: Target) -> Target:
    slot = f"screening/{component}.{period.name}"
    return Target(
        slot,
        version=VERSION,
        recipe=outlier,
        build=partial(_build, outlier),
        inputs={"spectra": spectra},
        rank=period.first,
    )


def _build(outlier: float, sizes: Sizes, draft: Result, spectra: Result) -> Graph:
    return task("screen", partial(_screen, outlier, draft, spectra))


def _screen(outlier: float, draft: Result, spectra: Result) -> dict[str, Any]:
    receivers, levels = spectra.attributes()["receivers"], spectra.read("level")
    faults = level_faults(levels, spectra.read("fault"), outlier)
    usable = faults == Fault.NONE
    level = np.sqrt(
        np.square(levels, dtype=float).sum(1, where=usable) / np.maximum(usable.sum(1), 1)
    )
    draft.put("panel", "panel", spectra.read_times("panel"))
    draft.put("receiver", "receiver", receivers)
    meanings = " ".join(fault.name.lower() for fault in Fault)
    draft.put("fault", "panel receiver", faults, flag_values=[*Fault], flag_meanings=meanings)
    draft.put("level", "panel", level, long_name="rms in the band, over the usable receivers")
    counts = {fault.name.lower(): (faults == fault).sum(0) for fault in Fault}
    faulty = counts["dead"] + counts["clipped"] + counts["transient"]
    draft.describe(
        {"receivers": receivers, "traces": {name: n.tolist() for name, n in counts.items()}}
    )
    return {
        "panels": int(usable.any(1).sum()),
        "traces": {name: int(n.sum()) for name, n in counts.items()},
        "worst": [receivers[n] for n in np.argsort(-faulty, kind="stable")[:3] if faulty[n]],
    }


def set_aside(screening: Result) -> dict[str, dict[str, dict[str, Any]]]:
    """For each station and kind of fault, how many panels it cost and the first and last of
    each run.
    """
    found = defaultdict[str, dict[str, dict[str, Any]]](dict)
    if not any(count for name, count in screening.summary["traces"].items() if name != "none"):
        return {}
    faults, starts, stations = (
        screening.read("fault"),
        screening.read("panel"),
        screening.attributes()["receivers"],
    )
    for column in np.flatnonzero(faults.any(0)):
        for fault in set(faults[:, column].tolist()) - {Fault.NONE}:
            panels = np.flatnonzero(faults[:, column] == fault)
            times = [[iso(starts[first]), iso(starts[stop - 1])] for first, stop in runs(panels)]
            found[stations[column]][Fault(fault).name.lower()] = {
                "panels": panels.size,
                "starts": times,
            }
    return dict(found)


@dataclass(frozen=True)
class Screened:
    """A component's spectra in one period, with the verdict on each trace."""

    spectra: Result
    screening: Result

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
        return [
            name for name, n in zip(facts["receivers"], facts["traces"]["none"], strict=True) if n
        ]

    def columns(self, receivers: tuple[str, ...]) -> Index:
        """-1 for a receiver that lacks this component."""
        places = {
            name: place for place, name in enumerate(self.screening.attributes()["receivers"])
        }
        return np.array([places.get(name, -1) for name in receivers], int)

    def usable(self, columns: Index, panels: slice = slice(None)) -> Mask:
        return np.asarray(self.screening.read("fault", panels)[:, columns] == Fault.NONE)
