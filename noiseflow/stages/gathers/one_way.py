"""Gathers of up- and down-going fields on a line: MDD for noise, and their correlation.

    decompose (bands) → gate (tiles of receivers) → cross-validate → solve (bands) → lags (tiles)

Matrices are weighted by the root of each receiver's length of line on both sides. That makes the
integral over the line a plain product, and keeps a reciprocal response symmetric.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from noiseflow.physics import causal, mdd
from noiseflow.physics.arrays import Index, Real, Spectra, adjoint, spread
from noiseflow.physics.decomposition import LineDecomposition, Site
from noiseflow.physics.geometry import line_widths
from noiseflow.physics.spectra import Grid
from noiseflow.stages.gathers.constrained import Constrained
from noiseflow.stages.gathers.line import LineSurvey, line_survey
from noiseflow.stages.gathers.output import Output
from noiseflow.stages.gathers.product import Product
from noiseflow.stages.graph import BARRIER, blocks, fan_out, fitting, rounded_up, task
from noiseflow.stages.make import Summary
from noiseflow.stages.sizes import Sizes
from noiseflow.stages.stack import Stack
from noiseflow.store.result import Result

if TYPE_CHECKING:
    from dask.delayed import Delayed

TRIAL_FREQUENCIES = 12
SINES = np.linspace(-1, 1, 201)


def build_one_way(
    product: Product, site: Site, sizes: Sizes, draft: Result, total: Result
) -> "Delayed":
    stack = Stack(total)
    if not stack.panels:
        raise product.no_panels(total.summary)
    line = line_survey(product, site, stack)
    output, band = Output(product, sizes, draft), total.array("cross").chunks[1]
    job, bands = OneWay(line, stack, output), blocks(product.grid.frequencies.size, band)
    if product.settings.method == "correlation":
        tiles = output.create({"pp": "W/m²" if line.calibrated else "arbitrary"}, band)
        done = output.to_lags(["pp"], tiles, fan_out("decompose", job.correlate, bands))
        return task(BARRIER, partial(job.conclude, {}), after=done)

    tiles, size = output.create({"pp": "1/(m s)"}, band), line.positions.size
    rows = fitting(sizes.block // 4, size * product.grid.size, size)
    shape = {
        "half": 2,
        "frequency": product.grid.frequencies.size,
        "receiver": size,
        "source": size,
    }
    chunks, by_band = (2, band, rows, size), (2, band, rounded_up(size, rows), size)
    by_rows = (2, rounded_up(shape["frequency"], band), rows, size)
    for name, shards in (("correlation", by_band), ("point_spread", by_band), ("gated", by_rows)):
        draft.scratch.create(name, shape, np.complex64, chunks=chunks, shards=shards)
    choices = task("choose-gate", job.choose_gate, fan_out("decompose", job.decompose, bands))
    gated = fan_out("gate", job.gate, blocks(size, rows), choices)
    flat = np.flatnonzero(product.grid.taper > 0.99)
    trials = [] if product.settings.damping else flat[spread(flat.size, TRIAL_FREQUENCIES)].tolist()
    votes = fan_out("cross-validate", job.cross_validate, trials, choices, after=gated)
    choices = task("choose-damping", job.choose_damping, choices, votes, after=gated)
    if product.settings.solver == "direct":
        solved = fan_out("mdd", job.solve, bands, choices)
    else:
        sparse = product.settings.solver == "sparse"
        solver = Constrained(
            line.positions, product.grid, sparse, job.equations, job.write_response, draft.scratch
        )
        solved = choices = solver.graph(band, sizes, choices)
    done = output.to_lags(["pp"], tiles, solved)
    return task(BARRIER, job.conclude, choices, after=done)


@dataclass(frozen=True, eq=False)
class OneWay:
    line: LineSurvey
    stack: Stack
    output: Output

    @property
    def grid(self) -> Grid:
        return self.output.product.grid

    @property
    def scratch(self) -> Result:
        return self.output.draft.scratch

    @property
    def widths(self) -> Real:
        """√(Δx Δx') for each pair."""
        roots = np.sqrt(line_widths(self.line.positions), dtype=np.float32)
        return np.outer(roots, roots)

    @property
    def of_events(self) -> bool:
        return not self.output.product.recipes[0].components.islower()

    @property
    def middle(self) -> int:
        return int(np.argsort(self.line.positions)[self.line.positions.size // 2])

    def fields(self, band: slice) -> tuple[Spectra, Spectra]:
        """The correlation U D† and point spread D D†, as (half, frequency, receiver, source)."""
        line, pairs, cross = self.line, self.stack.pairs(), self.stack.cross(band)
        decomposition = LineDecomposition(line.positions, line.sensors, line.site)
        scale = line.scales / np.sqrt(self.stack.result.read("weight", (slice(None), 0)).sum())
        correlation = np.empty((*cross.shape[:2], *2 * line.positions.shape), np.complex64)
        point_spread = np.empty_like(correlation)
        for number, frequency in enumerate(self.grid.frequencies[band]):
            down, up = (m * scale.astype(np.float32) for m in decomposition.matrices(frequency))
            with_down = pairs.unpack(cross[:, number])[..., : scale.size] @ adjoint(down)
            # For events the last channels are those without the direct arrival (eq. 3.4).
            correlation[:, number] = up @ with_down[:, -scale.size :]
            point_spread[:, number] = down @ with_down[:, : scale.size]
        return correlation, point_spread

    def correlate(self, band: slice) -> None:
        """Almagro Vidal (2017), eq. 3.13."""
        self._write(band, mdd.reciprocal(self.fields(band)[0].sum(0)))

    def decompose(self, band: slice) -> dict[str, Any]:
        correlation, point_spread = self.fields(band)
        total, slownesses = point_spread.sum(0), SINES / self.line.site.vp
        self.scratch.write("correlation", (slice(None), band), correlation * self.widths)
        self.scratch.write("point_spread", (slice(None), band), point_spread * self.widths)
        beams = [
            frequency * mdd.slowness_power(matrix, frequency, self.line.positions, slownesses)
            for matrix, frequency in zip(total, self.grid.frequencies[band], strict=True)
        ]
        return {
            "power": np.einsum("fii->f", total).real,
            "beams": beams,
            "column": total[:, :, self.middle].copy(),
        }

    def choose_gate(self, bands: list[dict[str, Any]]) -> dict[str, Any]:
        power, beams, column = (
            np.concatenate([b[key] for b in bands]) for key in ("power", "beams", "column")
        )
        flattening = mdd.flattening(power / self.line.positions.size, self.grid)
        gate = mdd.Gate.derive(self.grid.band, SINES / self.line.site.vp, flattening @ beams)
        self._put_point_spread(column * flattening[:, None])
        given = self.output.product.settings.gate.model_dump(exclude_none=True)
        weakness = mdd.weak_frequency_factor(flattening * power / self.line.positions.size)
        return {"flattening": flattening, "weakness": weakness, "gate": replace(gate, **given)}

    def gate(self, rows: slice, choices: dict[str, Any]) -> None:
        where = slice(None), slice(None), rows
        correlation = self.scratch.read("correlation", where) * choices["flattening"][:, None, None]
        offsets = self.line.positions[rows, None] - self.line.positions
        if not self.of_events:
            correlation = np.stack(
                [choices["gate"].apply(half, offsets, self.grid) for half in correlation]
            )
        self.scratch.write("gated", where, correlation)

    def equations(self, band: slice | int, choices: dict[str, Any]) -> tuple[Spectra, Spectra]:
        gated, point_spread = (
            self.scratch.read(name, (slice(None), band)) for name in ("gated", "point_spread")
        )
        return gated, point_spread * choices["flattening"][band, None, None]

    def cross_validate(self, frequency: int, choices: dict[str, Any]) -> float:
        gated, point_spread = self.equations(frequency, choices)
        if not point_spread.any((1, 2)).all():  # a record too short to have two halves
            return float(mdd.DAMPINGS[-1])
        return mdd.cross_validate(gated, point_spread)

    def choose_damping(self, choices: dict[str, Any], votes: list[float]) -> dict[str, Any]:
        settings = self.output.product.settings
        share = 1 if settings.solver == "direct" else causal.DAMPING_SHARE
        damping = settings.damping or share * float(np.exp(np.log(votes).mean()))
        return choices | {"damping": damping}

    def solve(self, band: slice, choices: dict[str, Any]) -> None:
        gated, point_spread = (halves.sum(0) for halves in self.equations(band, choices))
        for row, frequency in enumerate(range(band.start, band.stop)):
            damping = choices["damping"] * float(choices["weakness"][frequency])
            response, gain = mdd.deconvolve(gated[row], point_spread[row], damping)
            gated[row] = mdd.reciprocal(response) * gain
        self.write_response(band, gated)

    def write_response(self, band: slice, matrices: Spectra) -> None:
        self._write(band, matrices * self.grid.taper[band, None, None] ** 2 / self.widths)

    def _recorded(self) -> Index:
        """Each station's row in the matrices, or -1 if it has none or was always filled."""
        pairs, size = self.stack.pairs(), self.line.positions.size
        counts = self.stack.result.read("count").sum(0)[pairs.receiver == pairs.source]
        rows = self.stack.channels(self.output.product.stations.names)
        return np.where(counts.reshape(-1, size).all(0)[rows], rows, -1)

    def _write(self, band: slice, matrices: Spectra) -> None:
        rows = self._recorded()
        receiver, source = (rows[stations] for stations in self.output.traces())
        spectra = matrices[:, receiver, source].astype(np.complex64)
        spectra[:, (receiver < 0) | (source < 0)] = np.nan
        self.output.write_band("pp", band, spectra)

    def _put_point_spread(self, column: Spectra) -> None:
        rows, traces = self._recorded(), self.grid.to_lags(column)[:, self.output.lag_numbers]
        traces = np.where(rows[:, None] >= 0, traces[rows] / abs(traces).max(), np.nan)
        source = self.stack.receivers[self.middle]
        self.output.draft.put(
            "point_spread", "receiver lag", traces.astype(np.float32), units="1", source=source
        )

    def conclude(self, choices: dict[str, Any]) -> Summary:
        attributes = self.output.product.provenance([self.stack]) | vars(self.line.site)
        if choices and not self.of_events:
            attributes |= {f"gate_{name}": value for name, value in vars(choices["gate"]).items()}
        if choices:
            attributes |= {
                "damping": choices["damping"],
                "solver": self.output.product.settings.solver,
            }
            attributes |= {key: choices[key] for key in ("threshold", "gain") if key in choices}
        if not self.line.calibrated:
            del attributes["density"]
        self.output.draft.describe(attributes)
        return self.stack.result.summary | {"notes": self.line.notes}
