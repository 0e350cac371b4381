"""MDD as a graph: C and Γ (bands) → gate (receivers) → cross-validate → solve (bands) → lags.

Matrices are weighted on both sides by the root of each receiver's length of line, or of its area.
That makes the integral over receivers a plain product, and keeps a reciprocal response symmetric.
The two halves of the record are solved beside the whole, and their difference is its error.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from noiseflow.engine.graph import BARRIER, Graph, blocks, fan_out, fitting, task
from noiseflow.physics.array.illumination import slowness_grid
from noiseflow.physics.basics import Real, Spectra, spread
from noiseflow.physics.retrieval import causal, mdd, shrinkage, trust
from noiseflow.physics.signal.spectra import Grid
from noiseflow.stages.gathers.constrained import Constrained
from noiseflow.stages.gathers.matrices import Matrices
from noiseflow.stages.gathers.output import Output
from noiseflow.stages.gathers.problem import Choices, Problem

TRIAL_FREQUENCIES = 12
SLOWNESS_STEPS = {1: 100, 2: 10}
NO_REFLECTION = (
    "no reflection was retrieved: at near offsets, nothing stands above the difference between "
    "the two halves of the record. Take these gathers for noise. More body-wave panels may help."
)


def trial_frequencies(grid: Grid) -> list[int]:
    flat = np.flatnonzero(grid.taper > 0.99)
    return flat[spread(flat.size, TRIAL_FREQUENCIES)].tolist()


@dataclass(frozen=True, eq=False)
class Inversion:
    problem: Problem
    output: Output

    def graph(self, band: int, choices: Graph) -> Graph:
        """Returns the choices, with the gathers' ``attributes`` and ``notes``."""
        problem, output, settings = self.problem, self.output, self.output.product.settings
        tiles, size = (
            output.create(dict.fromkeys(problem.variables, problem.units), band),
            len(problem.aperture),
        )
        height = fitting(
            output.sizes.block // 4, len(problem.variables) * size * self.grid.size, size
        )
        for name in ("correlation", "point_spread"):
            self.matrices.create(name, 2, band, height, by_band=True)
        for name in self._gated:
            self.matrices.create(f"gated_{name}", 2, band, height, by_band=False)
        bands, trials = blocks(self.grid.frequencies.size, band), trial_frequencies(self.grid)
        formed = fan_out("decompose", self.form, bands, choices)
        choices = task("choose-gate", self.choose_gate, choices, formed)
        gated = fan_out("gate", self.gate, blocks(size, height) if self._gated else [], choices)
        voters = [] if settings.damping else trials
        votes = fan_out("cross-validate", self.cross_validate, voters, choices, after=gated)
        choices = task("choose-damping", self.choose_damping, choices, votes, after=gated)
        resolved = task(
            "resolution", self.put_resolution, fan_out("resolution", self.resolve, trials, choices)
        )
        if settings.solver == "direct":
            solved = fan_out("mdd", self.solve, bands, choices)
        else:
            sparse = settings.solver == "sparse"
            solver = Constrained(
                problem, self.grid, sparse, self.equations, self.write, self.matrices
            )
            solved = choices = solver.graph(band, output.sizes, choices)
        profiles = output.to_lags(problem.variables, tiles, solved, near=self._near)
        return task(BARRIER, self.conclude, choices, profiles, after=resolved)

    @property
    def grid(self) -> Grid:
        return self.output.product.grid

    @property
    def matrices(self) -> Matrices:
        shape = self.grid.frequencies.size, len(self.problem.fields), len(self.problem.aperture)
        return Matrices(self.output.draft.scratch, *shape)

    @property
    def _gated(self) -> tuple[str, ...]:
        twice = self.problem.errors == "gated twice"
        return ("correlation", "point_spread")[: self.problem.gated + twice]

    @property
    def _roots(self) -> Real:
        return np.tile(np.sqrt(self.problem.aperture.weights, dtype="f4"), len(self.problem.fields))

    @property
    def _slownesses(self) -> Real:
        dimension = self.problem.aperture.dimension
        return slowness_grid(1 / self.problem.vp, dimension, SLOWNESS_STEPS[dimension])

    @property
    def _near(self) -> float:
        """The offset within which reflections are looked for: half a wavelength, or a spacing."""
        wavelength = 2 * self.problem.vp / (self.grid.band.low + self.grid.band.high)
        return max(wavelength / 2, 1.1 * self.problem.aperture.spacing)

    def form(self, band: slice, choices: Choices) -> dict[str, Any]:
        aperture, size = self.problem.aperture, len(self.problem.aperture)
        correlation, point_spread = self.problem.sides(band, choices)
        total, widths = point_spread.sum(0), np.outer(self._roots, self._roots)
        self.matrices.write("correlation", band, correlation * widths)
        self.matrices.write("point_spread", band, point_spread * widths)
        beams = [
            frequency**aperture.dimension
            * mdd.slowness_power(
                matrix[:size, :size], frequency, aperture.positions, self._slownesses
            )
            for matrix, frequency in zip(total, self.grid.frequencies[band], strict=True)
        ]
        return {
            "power": np.einsum("fii->f", total).real / total.shape[1],
            "beams": beams,
            "column": total[:, :size, aperture.middle].copy(),
        }

    def choose_gate(self, choices: Choices, bands: list[dict[str, Any]]) -> Choices:
        power, beams, column = (
            np.concatenate([b[key] for b in bands]) for key in ("power", "beams", "column")
        )
        flattening = mdd.flattening(power, self.grid)
        gate = mdd.Gate.derive(self.grid.band, self._slownesses, flattening @ beams)
        self._put_point_spread(column * flattening[:, None])
        gate = replace(gate, **self.output.product.settings.gate.model_dump(exclude_none=True))
        weakness = mdd.weak_frequency_factor(flattening * power)
        return choices | {"flattening": flattening, "weakness": weakness, "gate": gate}

    def gate(self, rows: slice, choices: Choices) -> None:
        gate, offsets = choices["gate"], self.problem.offsets(rows)
        for name, window in zip(self._gated, (gate.apply, gate.incident), strict=False):
            halves = (
                self.matrices.read_rows(name, rows) * choices["flattening"][:, None, None, None]
            )
            gated = np.stack([window(half, offsets, self.grid) for half in halves])
            self.matrices.write_rows(f"gated_{name}", rows, gated)

    def equations(self, band: slice, choices: Choices) -> tuple[Spectra, Spectra]:
        """C and Γ as (part, frequency, receiver, source): the whole record, then its halves."""
        correlation, point_spread = (
            self.matrices.read(f"gated_{name}", band)
            if name in self._gated
            else self.matrices.read(name, band) * choices["flattening"][band, None, None]
            for name in ("correlation", "point_spread")
        )
        return mdd.with_sum(correlation), mdd.with_sum(point_spread)

    def cross_validate(self, frequency: int, choices: Choices) -> float:
        problem, dampings = self.problem, mdd.DAMPINGS[self.problem.errors]
        if not problem.halves.all():  # a record too short to have two halves
            return float(dampings[-1])
        correlation, point_spread = self.equations(slice(frequency, frequency + 1), choices)
        return mdd.cross_validate(
            correlation[1:, 0], point_spread[1:, 0], dampings, problem.symmetric
        )

    def choose_damping(self, choices: Choices, votes: list[float]) -> Choices:
        settings = self.output.product.settings
        share = 1 if settings.solver == "direct" else causal.DAMPING_SHARE
        damping = settings.damping or share * float(np.exp(np.log(votes).mean()))
        return choices | {"damping": damping}

    def solve(self, band: slice, choices: Choices) -> None:
        responses, point_spreads = self.equations(band, choices)
        for place in np.ndindex(responses.shape[:2]):
            damping = choices["damping"] * float(choices["weakness"][band][place[1]])
            response, gain = mdd.deconvolve(responses[place], point_spreads[place], damping)
            responses[place] = self.problem.constrain(response) * gain
        self.write(band, responses)

    def write(self, band: slice, responses: Spectra) -> None:
        """From the weighted responses of the whole record and of its halves."""
        rows, columns = (end / self._roots for end in self.problem.ends)
        responses *= self.grid.taper[band, None, None] ** 2
        responses *= np.outer(rows, columns).astype(np.float32)
        noise = trust.half_difference(responses[1:], self.problem.halves)
        self.problem.write(self.output, band, responses[0], noise)

    def resolve(self, frequency: int, choices: Choices) -> tuple[Real, Real]:
        return trust.resolution(
            self.matrices.read("point_spread", slice(frequency, frequency + 1)).sum(0)[0],
            choices["damping"],
            self.grid.frequencies[frequency],
            self.problem.aperture,
            self._slownesses,
        )

    def put_resolution(self, trials: list[tuple[Real, Real]]) -> None:
        aperture, rows = self.problem.aperture, self.problem.rows[self.output.sources]
        diagonal, passed = (np.mean(values, axis=0) for values in zip(*trials, strict=True))
        lowest, highest = trust.usable_range(passed, self._slownesses)
        width = (aperture.weights / diagonal.clip(1e-6)) ** (1 / aperture.dimension)
        for name, values, units in (
            ("resolution", width, "m"),
            ("min_slowness", lowest, "s/m"),
            ("max_slowness", highest, "s/m"),
        ):
            self.output.draft.put(
                name, "source", np.where(rows < 0, np.nan, values[rows]), units=units
            )

    def _put_point_spread(self, column: Spectra) -> None:
        rows, traces = self.problem.rows, self.grid.to_lags(column)[:, self.output.lag_numbers]
        traces = np.where(rows[:, None] >= 0, traces[rows] / abs(traces).max(), np.nan)
        nearest = np.where(rows < 0, np.inf, abs(rows - self.problem.aperture.middle)).argmin()
        source = self.output.product.stations.names[nearest]
        self.output.draft.put(
            "point_spread", "receiver lag", traces.astype(np.float32), units="1", source=source
        )

    def conclude(self, choices: Choices, profiles: dict[str, Real]) -> Choices:
        problem, gate, notes = self.problem, choices["gate"], []
        attributes: Choices = {"solver": self.output.product.settings.solver}
        attributes |= {
            key: choices[key] for key in ("damping", "threshold", "gain") if key in choices
        }
        if problem.gated:
            attributes |= {f"gate_{name}": value for name, value in vars(gate).items()}
        if problem.below and problem.halves.all():
            lag = self._reflection(gate, profiles)
            attributes |= {"reflections": lag is not None} | ({"strongest_lag": lag} if lag else {})
            notes += [NO_REFLECTION] * (lag is None)
        return choices | {"attributes": attributes, "notes": notes}

    def _reflection(self, gate: mdd.Gate, profiles: dict[str, Real]) -> float | None:
        problem, lags = self.problem, self.output.lag_numbers * self.grid.interval
        earliest = gate.lag + gate.width / 2 + self._near / problem.slowest
        units = np.broadcast_to(np.multiply(*problem.ends), self._roots.shape)
        for field, unit in zip(problem.fields, np.split(units, len(problem.fields)), strict=True):
            power, noise = profiles[2 * field] / np.median(unit) ** 2
            if self.output.product.settings.solver == "sparse":
                noise *= shrinkage.HIDDEN_NOISE
            speed = problem.vp if field in "pz" else problem.slowest
            dimension = problem.aperture.dimension
            if lag := trust.reflection_lag(
                power, noise, lags, earliest, self.grid.band, speed, dimension
            ):
                return lag
        return None
