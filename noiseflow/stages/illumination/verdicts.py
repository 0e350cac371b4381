"""The stored diagnosis of each panel in a period, fanned out over blocks of time."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np
from numpy.typing import NDArray

from noiseflow.engine.graph import Graph, blocks, fan_out, fitting, task
from noiseflow.engine.sizes import Sizes
from noiseflow.engine.summary import Summary
from noiseflow.engine.targets import Group, Target
from noiseflow.formats.stations import Stations
from noiseflow.physics.basics import Index, Mask, Spectra
from noiseflow.settings import Illumination
from noiseflow.stages.illumination.scan import (
    FEWEST_RECEIVERS,
    SLOWNESS,
    VARIABLES,
    Scan,
    Scanner,
    panel_weights,
)
from noiseflow.stages.panels.framing import Period
from noiseflow.stages.panels.screening import Screened
from noiseflow.store.result import Result

VERSION = 1
LARGE = ("slant_stack", "record")  # each task writes its own part of these
NO_HORIZONTALS = (
    "illumination.max_ellipticity needs z and a horizontal component, so polarisation was not "
    "checked. Add such recordings, or remove it."
)


@dataclass(frozen=True, kw_only=True)
class Diagnosed(Summary):
    panels: int = 0
    body: int = 0  # those of them that hold body waves


def illumination_target(
    period: Period, settings: Illumination, stations: Stations, on_line: bool, guides: list[Group]
) -> Target:
    """``stations`` are the receivers of the first of the screened spectra in ``guides``.

    Any others are of the horizontals, for the polarisation check.
    """
    return Target(
        f"illumination/{period.name}",
        version=VERSION,
        recipe={"settings": settings, "on_line": on_line, "points": stations.points},
        build=partial(_build, period, settings, stations, on_line),
        inputs={"guides": guides},
        rank=period.first,
    )


def _build(
    period: Period,
    settings: Illumination,
    stations: Stations,
    on_line: bool,
    sizes: Sizes,
    draft: Result,
    *,
    guides: list[Screened],
) -> Graph:
    diagnosis = Diagnosis.over(stations.select(guides[0].live()), period, settings, on_line, draft)
    if diagnosis is None:
        return task("diagnose", Diagnosed)
    panels = period.starts.size
    block = guides[0].spectra.array("spectra").chunks[1]
    block *= fitting(panels, 4 * block, 3)  # more panels to a task share the cost of its sines
    diagnosis.make_room(panels, block)
    scans = fan_out("diagnose", partial(_scan, diagnosis, guides), blocks(panels, block))
    times = period.framing.clock.times(period.starts)
    if period.framing.lead:  # a distant earthquake's window is found later than its panel
        times = guides[0].screening.read_times("panel")
    return task("weigh", partial(diagnosis.conclude, times, len(guides) > 1), scans)


def _scan(diagnosis: "Diagnosis", guides: list[Screened], panels: slice) -> Scan:
    bins = diagnosis.scanner.bins
    parts = []
    for guide in guides:
        layout = guide.spectra.array("spectra")
        columns = guide.columns(diagnosis.receivers)
        bands = []
        for band in blocks(layout.shape[0], layout.chunks[0]):
            if (inside := bins[(band.start <= bins) & (bins < band.stop)]).size:
                stored = guide.spectra.read("spectra", (band, panels))
                bands.append(stored[inside - band.start].take(columns, -1))
        parts.append((np.concatenate(bands), guide.usable(columns, panels) & (columns >= 0)))
    return diagnosis.stored(panels, diagnosis.scan(parts))


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """One period's, on its way into the ``draft``. ``names`` are those of the scanner's array."""

    scanner: Scanner
    names: tuple[str, ...]
    draft: Result

    @classmethod
    def over(
        cls, live: Stations, period: Period, settings: Illumination, on_line: bool, draft: Result
    ) -> "Diagnosis | None":
        if len(live.names) < FEWEST_RECEIVERS:
            return None
        scanner = Scanner.over(live.points, settings, period.framing.grid, on_line)
        return cls(scanner, live.names, draft)

    @property
    def receivers(self) -> tuple[str, ...]:
        """Those that the scan uses."""
        return tuple(self.names[row] for row in self.scanner.rows)

    def make_room(self, panels: int, block: int) -> None:
        """For the large variables, which are written ``block`` panels at a time."""
        scanner = self.scanner
        lengths = {"panel": panels, "source": len(scanner.patches), "p": scanner.axis.size}
        for name in LARGE:
            dimensions, _ = VARIABLES[name]
            shape = {dimension: lengths[dimension] for dimension in dimensions.split()}
            chunks = list((shape | {"panel": block}).values())
            self.draft.create(name, shape, np.float32, chunks=chunks, compress=True)

    def scan(self, guides: list[tuple[Spectra, Mask]]) -> Scan:
        """Each guide has spectra at the scanner's bins and `receivers`, and says which are usable.

        The spectra are spent.
        """
        taper = self.scanner.grid.taper[self.scanner.bins, None, None]
        for spectra, usable in guides:
            spectra *= usable * taper
        first, *horizontals = (spectra for spectra, _ in guides)
        return self.scanner.scan(first, horizontals)

    def stored(self, panels: slice, scan: Scan) -> Scan:
        """Write a block's large variables, and return the others."""
        for name in LARGE:
            self.draft.write(name, panels, scan.variables[name])
        small = {name: values for name, values in scan.variables.items() if name not in LARGE}
        return replace(scan, variables=small)

    def amended(self, whole: Scan, panels: Index, wrong: Scan, right: Scan) -> Scan:
        """The stored scan of all panels, after some of them were scanned again."""
        block = self.draft.array(LARGE[0]).chunks[0]
        for name, part in product(LARGE, blocks(len(whole.dominant), block)):
            if (inside := (part.start <= panels) & (panels < part.stop)).any():
                values = self.draft.read(name, part).copy()
                values[panels[inside] - part.start] = right.variables[name][inside]
                self.draft.write(name, part, values)
        variables = {name: values.copy() for name, values in whole.variables.items()}
        for name, values in variables.items():
            values[panels] = right.variables[name]
        dominant = whole.dominant.copy()
        dominant[panels] = right.dominant
        return Scan(variables, dominant, whole.total - wrong.total + right.total)

    def conclude(
        self, times: NDArray[np.datetime64], has_horizontals: bool, scans: list[Scan]
    ) -> Diagnosed:
        """Join the blocks, weigh the panels against each other, and store the rest."""
        draft = self.draft
        scanner = self.scanner
        scan = Scan.joined(scans)
        diagnosed = int(np.isfinite(scan.dominant[:, 0]).sum())
        body = scan.variables["body"]
        for name, values in (scan.variables | panel_weights(scan.dominant, body)).items():
            dimensions, attributes = VARIABLES[name]
            draft.put(name, dimensions, values, **attributes)
        draft.put("panel", "panel", times)
        draft.put("p", "p", scanner.axis, **SLOWNESS)
        if not scanner.on_line:
            draft.put("diagram", "p_east p_north", scanner.diagram(scan.total, diagnosed))
            draft.put("p_east", "p_east", scanner.signed_axis, **SLOWNESS)
            draft.put("p_north", "p_north", scanner.signed_axis, **SLOWNESS)
        sources = [self.names[row] for row in scanner.sources]
        draft.describe({"sources": sources, **scanner.attributes})
        return Diagnosed(panels=diagnosed, body=int(body.sum()), notes=self._notes(has_horizontals))

    def _notes(self, has_horizontals: bool) -> tuple[str, ...]:
        settings = self.scanner.settings
        notes = []
        if settings.max_ellipticity and not has_horizontals:
            notes.append(NO_HORIZONTALS)
        best = self.scanner.best_ratio()
        if best < settings.threshold:
            notes.append(
                "The array is too small to tell body waves from slower ones in this band: a "
                f"vertical wave would give a ratio of {best:.1f}, and the threshold is "
                f"{settings.threshold:g}. Raise illumination.body_slowness or panels.band, or "
                "lower illumination.threshold."
            )
        return tuple(notes)
