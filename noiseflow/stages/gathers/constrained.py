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
from noiseflow.physics.signal.spectra import Grid
from noiseflow.stages.gathers.matrices import Matrices
from noiseflow.stages.gathers.problem import Choices, Problem
from noiseflow.store import files

STRIP = shrinkage.HOP[0]
GAINS = (1.0, 2.0)  # the range within which what damping and shrinkage took is given back
SOLVED = f"muted{causal.STEPS - 1}"


@dataclass(frozen=True, eq=False)
class Constrained:
    """``equations`` gives a band's C and Γ by part, and ``write`` takes their responses."""

    problem: Problem
    grid: Grid
    sparse: bool
    equations: Callable[[slice, Choices], tuple[Spectra, Spectra]]
    write: Callable[[slice, Spectra], None]
    matrices: Matrices

    def graph(self, band: int, sizes: Sizes, choices: Graph) -> Graph:
        """Returns the choices, with those that are made here."""
        size, fields = len(self.problem.aperture), len(self.problem.variables)
        height = fitting(sizes.block // 4, fields * size * self.grid.size, STRIP)
        height = max(n for n in range(1, height + 1) if STRIP % n == 0)
        layouts = {"fitted": True, "pull": True}
        for number in range(causal.STEPS):
            layouts |= {f"state{number}": True, f"muted{number}": False}
        for name, by_band in layouts.items():
            self.matrices.create(name, 3, band, height, by_band)

        bands, rows, done = blocks(self.grid.frequencies.size, band), blocks(size, height), None
        for number in range(causal.STEPS):
            solve, mute = (partial(self._once, work, number) for work in (self._solve, self._mute))
            done = fan_out("mdd", solve, bands, choices, after=done)
            done = fan_out("mute", mute, rows, choices, after=done)
        if self.sparse:
            self.matrices.create("shrunk", 3, band, height, by_band=False)
            scores = fan_out(
                "cross-validate", self._validate, range(-STRIP, size, STRIP), after=done
            )
            choices = task("choose-threshold", _threshold, choices, scores)
            done = fan_out("shrink", self._shrink, blocks(size, 3 * STRIP), choices)
        fits = fan_out("mdd", self._fit, bands, choices, after=done)
        choices = task("choose-gain", _gain, choices, fits)
        return task(
            "choose-gain", dict, choices, after=fan_out("mdd", self._finish, bands, choices)
        )

    def _once(self, work: Callable[..., None], number: int, part: slice, choices: Choices) -> None:
        mark, marks = f"{work.__name__}-{number}-{part.start}", f"{self.matrices.scratch.url}/done"
        if mark not in files.names(marks):
            work(number, part, choices)
            files.write(f"{marks}/{mark}", b"")

    def _solve(self, number: int, band: slice, choices: Choices) -> None:
        read = partial(self.matrices.read, band=band)
        if number:
            response = self.problem.constrain(read(f"muted{number - 1}"))
            state = causal.step(read(f"state{number - 1}"), response, read("fitted"), read("pull"))
        else:
            fitted, pull = self.equations(band, choices)
            for place in np.ndindex(fitted.shape[:2]):
                weakness = float(choices["weakness"][band][place[1]])
                fitted[place], pull[place] = causal.proximal(
                    fitted[place], pull[place], choices["damping"], weakness
                )
            self.matrices.write("fitted", band, fitted)
            self.matrices.write("pull", band, pull)
            state = causal.RELAXATION * fitted
        self.matrices.write(f"state{number}", band, state)

    def _mute(self, number: int, rows: slice, choices: Choices) -> None:
        """The mute lies earlier than the gate, so that it cuts no reflection a second time."""
        gate, offsets = choices["gate"], self.problem.offsets(rows)
        mute = replace(gate, lag=gate.lag / 2, width=gate.width / 2)
        state = self.matrices.read_rows(f"state{number}", rows)
        muted = np.stack([mute.apply(part, offsets, self.grid) for part in state])
        self.matrices.write_rows(f"muted{number}", rows, muted)
        for name in (f"state{number - 1}", f"muted{number - 1}") if rows.start == 0 else ():
            files.remove(self.matrices.scratch.child(name).url)

    def _strips(self, first: int) -> Real:
        """A block's width of receivers, as (part, field, field, receiver, source, positive lag).

        Beyond the line they are zero.
        """
        grid, size = self.grid.coarsest(), len(self.problem.aperture)
        rows = slice(max(first, 0), min(first + 2 * STRIP, size))
        spectra = self.matrices.read_rows(SOLVED, rows)
        strips = np.zeros((3, *2 * spectra.shape[2:3], 2 * STRIP, size, grid.size // 2), np.float32)
        for strip, part in zip(strips, spectra, strict=True):
            traces = grid.to_lags(part.reshape(*part.shape[:3], -1, size))[..., : grid.size // 2]
            strip[:, :, rows.start - first : rows.stop - first] = traces.swapaxes(1, 2)
        return strips

    def _validate(self, first: int) -> Real:
        halves = self._strips(first)[1:]
        pairs = (map(shrinkage.analyse, halves[:, i, j]) for i, j in np.ndindex(halves.shape[1:3]))
        return np.sum([shrinkage.validate(*pair) for pair in pairs], axis=0)

    def _shrink(self, rows: slice, choices: Choices) -> None:
        grid, size, fields = self.grid.coarsest(), len(self.problem.aperture), self.matrices.fields
        height = rows.stop - rows.start
        traces = np.zeros((3, fields, height + 3 * STRIP, fields, size, grid.size // 2), np.float32)
        for first in range(rows.start - STRIP, rows.stop, STRIP):
            strips, place = self._strips(first), first + STRIP - rows.start
            for i, j in np.ndindex(fields, fields):
                parts = [*map(shrinkage.analyse, strips[:, i, j])]
                limit = choices["threshold"] * shrinkage.noise_power(*parts[1:])
                for part, noise in enumerate((1, 2, 2)):
                    shrunk = shrinkage.shrink(parts[part], noise * limit)
                    target = traces[part, i, place : place + 2 * STRIP, j]
                    target += shrinkage.synthesise(shrunk, target.shape)
        spectra = np.stack([grid.to_spectra(part[:, STRIP : STRIP + height]) for part in traces])
        self.matrices.write_rows("shrunk", rows, spectra.reshape(*spectra.shape[:4], -1))

    def _responses(self, band: slice) -> Spectra:
        return self.problem.constrain(self.matrices.read("shrunk" if self.sparse else SOLVED, band))

    def _fit(self, band: slice, choices: Choices) -> Real:
        whole = (parts[0] for parts in (self._responses(band), *self.equations(band, choices)))
        return np.sum([*map(causal.fit_terms, *whole, choices["weakness"][band])], axis=0)

    def _finish(self, band: slice, choices: Choices) -> None:
        self.write(band, choices["gain"] * self._responses(band))


def _threshold(choices: Choices, strips: list[Real]) -> Choices:
    agreement, power = np.sum(strips, axis=0).T
    best = np.argmax(agreement / np.sqrt(power + 1e-300))
    return choices | {"threshold": float(shrinkage.THRESHOLDS[best])}


def _gain(choices: Choices, bands: list[Real]) -> Choices:
    explained, predicted = np.sum(bands, axis=0)
    return choices | {"gain": float(np.clip(explained / predicted if predicted > 0 else 1, *GAINS))}
