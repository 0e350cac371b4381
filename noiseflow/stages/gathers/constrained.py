"""The causal and the sparse solver, as a graph that alternates bands of frequencies and rows.

Each step writes arrays of its own and removes those that are spent. A task that dask repeats after
losing a worker finds its mark, and does nothing.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from noiseflow.engine.graph import Graph, blocks, fan_out, fitting, task
from noiseflow.engine.sizes import Sizes
from noiseflow.physics.basics import Real, Spectra
from noiseflow.physics.retrieval import causal, shrinkage
from noiseflow.stages.gathers.equations import Equations
from noiseflow.stages.gathers.matrices import Matrices
from noiseflow.stages.gathers.problem import Choices, Problem

STRIP = shrinkage.HOP[0]  # the receivers from one strip of blocks to the next
GAINS = (1.0, 2.0)  # the range within which what damping and shrinkage took is given back
SOLVED = f"muted{causal.STEPS - 1}"
NOISE_BY_PART = (1, 2, 2)  # each half of the record holds twice the noise power of the whole
PARTS = len(NOISE_BY_PART)


@dataclass(frozen=True, eq=False)
class Constrained:
    """``write`` takes a band's responses, for the whole record and for each half."""

    equations: Equations
    write: Callable[[slice, Spectra], None]
    sparse: bool

    @property
    def problem(self) -> Problem:
        return self.equations.problem

    @property
    def matrices(self) -> Matrices:
        return self.equations.matrices

    def graph(self, sizes: Sizes, choices: Graph) -> Graph:
        """The graph ends when all is written. It gives the choices, with those made here."""
        receivers = len(self.problem.aperture)
        row_size = len(self.problem.variables) * receivers * self.problem.grid.size
        most = fitting(sizes.block // 4, row_size, STRIP)
        height = max(rows for rows in range(1, most + 1) if STRIP % rows == 0)
        bands = self.equations.bands
        rows = blocks(receivers, height)

        for name in ("fitted", "pull"):
            self.matrices.create(name, parts=PARTS, height=height, by_band=True)
        done = None
        for step in range(causal.STEPS):
            self.matrices.create(f"state{step}", parts=PARTS, height=height, by_band=True)
            self.matrices.create(f"muted{step}", parts=PARTS, height=height, by_band=False)
            solve = partial(self._once, self._solve, step)
            mute = partial(self._once, self._mute, step)
            done = fan_out("mdd", solve, bands, choices, after=done)
            done = fan_out("mute", mute, rows, choices, after=done)

        if self.sparse:
            self.matrices.create("shrunk", parts=PARTS, height=height, by_band=False)
            strips = range(-STRIP, receivers, STRIP)
            scores = fan_out("cross-validate", self._validate, strips, after=done)
            choices = task("choose-threshold", _with_threshold, choices, scores)
            done = fan_out("shrink", self._shrink, blocks(receivers, 3 * STRIP), choices)

        fits = fan_out("mdd", self._fit, bands, choices, after=done)
        choices = task("choose-gain", _with_gain, choices, fits)
        written = fan_out("mdd", self._finish, bands, choices)
        return task("choose-gain", replace, choices, after=written)

    def _once(self, work: Callable[..., None], step: int, part: slice, choices: Choices) -> None:
        """Do the work unless it is done, because its inputs may have been removed since."""
        mark = f"{work.__name__}-{step}-{part.start}"
        if not self.matrices.is_marked(mark):
            work(step, part, choices)
            self.matrices.mark(mark)

    def _solve(self, step: int, band: slice, choices: Choices) -> None:
        """Fit the data, while staying near the last muted response."""
        if step == 0:
            state = causal.RELAXATION * self._factorise(band, choices)
        else:
            state = causal.step(
                state=self.matrices.read(f"state{step - 1}", band),
                response=self.problem.constrain(self.matrices.read(f"muted{step - 1}", band)),
                fitted=self.matrices.read("fitted", band),
                pull=self.matrices.read("pull", band),
            )
        self.matrices.write(f"state{step}", band, state)

    def _factorise(self, band: slice, choices: Choices) -> Spectra:
        """Keep the two matrices that every step needs, and return the first."""
        # They take the places of C and Γ, to save memory.
        fitted, pull = self.equations.read(band, choices.incidence)
        weakness = choices.incidence.weakness[band]
        for part, number in np.ndindex(fitted.shape[:2]):
            fitted[part, number], pull[part, number] = causal.proximal(
                fitted[part, number], pull[part, number], choices.damping, float(weakness[number])
            )
        self.matrices.write("fitted", band, fitted)
        self.matrices.write("pull", band, pull)
        return fitted

    def _mute(self, step: int, rows: slice, choices: Choices) -> None:
        """The mute lies earlier than the gate, so that it cuts no reflection a second time."""
        gate = choices.incidence.gate
        mute = replace(gate, lag=gate.lag / 2, width=gate.width / 2)
        offsets = self.problem.offsets(rows)
        state = self.matrices.read_rows(f"state{step}", rows)
        muted = np.stack([mute.apply(part, offsets, self.problem.grid) for part in state])
        self.matrices.write_rows(f"muted{step}", rows, muted)
        if rows.start == 0:
            self.matrices.remove(f"state{step - 1}")
            self.matrices.remove(f"muted{step - 1}")

    def _strips(self, first: int) -> Real:
        """A block's width of receivers, as (part, field, field, receiver, source, positive lag).

        Beyond the ends of the line they are zero.
        """
        grid = self.problem.grid.coarsest()
        receivers = len(self.problem.aperture)
        fields = len(self.problem.fields)
        lags = grid.size // 2
        rows = slice(max(first, 0), min(first + 2 * STRIP, receivers))
        strips = np.zeros((PARTS, fields, fields, 2 * STRIP, receivers, lags), np.float32)
        for strip, spectra in zip(strips, self.matrices.read_rows(SOLVED, rows), strict=True):
            traces = grid.to_lags(spectra.reshape(*spectra.shape[:3], -1, receivers))[..., :lags]
            strip[:, :, rows.start - first : rows.stop - first] = traces.swapaxes(1, 2)
        return strips

    def _validate(self, first: int) -> Real:
        """Score each threshold on one strip, by how well a shrunk half predicts the other."""
        _, one, other = self._strips(first)
        scores = [
            shrinkage.validate(shrinkage.analyse(one[pair]), shrinkage.analyse(other[pair]))
            for pair in np.ndindex(one.shape[:2])
        ]
        return np.sum(scores, axis=0)

    def _shrink(self, rows: slice, choices: Choices) -> None:
        """Shrink every strip that overlaps these receivers, and add the strips up."""
        assert choices.threshold is not None
        grid = self.problem.grid.coarsest()
        receivers = len(self.problem.aperture)
        fields = len(self.problem.fields)
        height = rows.stop - rows.start
        shape = PARTS, fields, height + 3 * STRIP, fields, receivers, grid.size // 2
        traces = np.zeros(shape, np.float32)
        for first in range(rows.start - STRIP, rows.stop, STRIP):
            strips = self._strips(first)
            place = first + STRIP - rows.start
            for row_field, column_field in np.ndindex(fields, fields):
                parts = [shrinkage.analyse(part) for part in strips[:, row_field, column_field]]
                limit = choices.threshold * shrinkage.noise_power(*parts[1:])
                for part, noise in enumerate(NOISE_BY_PART):
                    shrunk = shrinkage.shrink(parts[part], noise * limit)
                    target = traces[part, row_field, place : place + 2 * STRIP, column_field]
                    target += shrinkage.synthesise(shrunk, target.shape)
        spectra = np.stack([grid.to_spectra(part[:, STRIP : STRIP + height]) for part in traces])
        self.matrices.write_rows("shrunk", rows, spectra.reshape(*spectra.shape[:4], -1))

    def _responses(self, band: slice) -> Spectra:
        return self.problem.constrain(self.matrices.read("shrunk" if self.sparse else SOLVED, band))

    def _fit(self, band: slice, choices: Choices) -> Real:
        """This band's share of the two sums whose ratio is the gain."""
        responses = self._responses(band)
        correlations, point_spreads = self.equations.read(band, choices.incidence)
        weakness = choices.incidence.weakness[band]
        terms = map(causal.fit_terms, responses[0], correlations[0], point_spreads[0], weakness)
        return np.sum(list(terms), axis=0)

    def _finish(self, band: slice, choices: Choices) -> None:
        assert choices.gain is not None
        self.write(band, choices.gain * self._responses(band))


def _with_threshold(choices: Choices, strips: list[Real]) -> Choices:
    agreement, power = np.sum(strips, axis=0).T
    best = np.argmax(agreement / np.sqrt(power + 1e-300))
    return replace(choices, threshold=float(shrinkage.THRESHOLDS[best]))


def _with_gain(choices: Choices, bands: list[Real]) -> Choices:
    explained, predicted = np.sum(bands, axis=0)
    gain = explained / predicted if predicted > 0 else 1
    return replace(choices, gain=float(np.clip(gain, *GAINS)))
