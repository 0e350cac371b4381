"""The stored diagnosis of each panel in a period, fanned out over blocks of time."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from noiseflow.engine.graph import Graph, blocks, fan_out, fitting, task
from noiseflow.engine.sizes import Sizes
from noiseflow.engine.summary import Summary
from noiseflow.engine.targets import Group, Target
from noiseflow.formats.stations import Stations
from noiseflow.physics.basics import Index, Spectra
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
    stations = stations.select(guides[0].live())
    if len(stations.names) < FEWEST_RECEIVERS:
        return task("diagnose", Diagnosed)
    scanner = Scanner.over(stations.points, settings, period.framing.grid, on_line)
    used = tuple(stations.names[row] for row in scanner.rows)
    diagnosis = _Diagnosis(scanner, guides, [guide.columns(used) for guide in guides], draft)

    panels = period.starts.size
    block = guides[0].spectra.array("spectra").chunks[1]
    block *= fitting(panels, 4 * block, 3)  # more panels to a task share the cost of its sines
    lengths = {"panel": panels, "source": len(scanner.patches), "p": scanner.axis.size}
    for name in LARGE:
        dimensions, _ = VARIABLES[name]
        shape = {dimension: lengths[dimension] for dimension in dimensions.split()}
        chunks = list((shape | {"panel": block}).values())
        draft.create(name, shape, np.float32, chunks=chunks, compress=True)
    scans = fan_out("diagnose", diagnosis.scan, blocks(panels, block))
    sources = [stations.names[row] for row in scanner.sources]
    return task("weigh", partial(diagnosis.conclude, sources), scans)


@dataclass(frozen=True, eq=False)
class _Diagnosis:
    """The tasks of one period."""

    scanner: Scanner
    guides: list[Screened]
    columns: list[Index]  # of the scanner's receivers in each guide, or -1 where it lacks one
    draft: Result

    def scan(self, panels: slice) -> Scan:
        """Scan a block of panels, store its large variables, and return the others."""
        spectra, *horizontals = (
            self._spectra(guide, columns, panels)
            for guide, columns in zip(self.guides, self.columns, strict=True)
        )
        scan = self.scanner.scan(spectra, horizontals)
        for name in LARGE:
            self.draft.write(name, panels, scan.variables[name])
        small = {name: values for name, values in scan.variables.items() if name not in LARGE}
        return replace(scan, variables=small)

    def _spectra(self, guide: Screened, columns: Index, panels: slice) -> Spectra:
        """The band-passed spectra at the scanner's bins, with zeros for an unusable trace."""
        bins = self.scanner.bins
        layout = guide.spectra.array("spectra")
        every_column = np.array_equal(columns, np.arange(layout.shape[2]))
        parts = []
        for band in blocks(layout.shape[0], layout.chunks[0]):
            inside = bins[(band.start <= bins) & (bins < band.stop)]
            if inside.size:
                part = guide.spectra.read("spectra", (band, panels))[inside - band.start]
                parts.append(part if every_column else part.take(columns, -1))
        spectra = np.concatenate(parts)
        usable = guide.usable(columns, panels) & (columns >= 0)
        spectra *= usable * self.scanner.grid.taper[bins, None, None]
        return spectra

    def conclude(self, sources: list[str], scans: list[Scan]) -> Diagnosed:
        """Join the blocks, weigh the panels against each other, and store the rest."""
        draft = self.draft
        scanner = self.scanner
        variables = {
            name: np.concatenate([scan.variables[name] for scan in scans])
            for name in scans[0].variables
        }
        dominant = np.concatenate([scan.dominant for scan in scans])
        diagnosed = int(np.isfinite(dominant[:, 0]).sum())
        body = variables["body"]
        for name, values in (variables | panel_weights(dominant, body)).items():
            dimensions, attributes = VARIABLES[name]
            draft.put(name, dimensions, values, **attributes)
        draft.put("panel", "panel", self.guides[0].screening.read_times("panel"))
        draft.put("p", "p", scanner.axis, **SLOWNESS)
        if not scanner.on_line:
            total = np.sum([scan.total for scan in scans], axis=0)
            draft.put("diagram", "p_east p_north", scanner.diagram(total, diagnosed))
            draft.put("p_east", "p_east", scanner.signed_axis, **SLOWNESS)
            draft.put("p_north", "p_north", scanner.signed_axis, **SLOWNESS)
        draft.describe({"sources": sources, **scanner.attributes})
        return Diagnosed(panels=diagnosed, body=int(body.sum()), notes=self._notes())

    def _notes(self) -> tuple[str, ...]:
        settings = self.scanner.settings
        notes = []
        if settings.max_ellipticity and len(self.guides) == 1:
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
