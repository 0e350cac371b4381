"""The causal and the sparse solver, as a graph that alternates bands of frequencies and rows.

The whole record and its two halves are solved side by side, with receivers in their order along the
line. Each step writes arrays of its own and removes those that are spent. A task that dask repeats
after losing a worker finds its mark, and does nothing.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from noiseflow.physics import causal, mdd, shrinkage
from noiseflow.physics.arrays import Index, Real, Spectra
from noiseflow.physics.spectra import Grid
from noiseflow.stages.graph import blocks, fan_out, fitting, rounded_up, task
from noiseflow.stages.sizes import Sizes
from noiseflow.store import files
from noiseflow.store.result import Result

if TYPE_CHECKING:
    from dask.delayed import Delayed

Choices = dict[str, Any]
Equations = Callable[[slice, Choices], tuple[Spectra, Spectra]]
ALL, STRIP = slice(None), shrinkage.HOP[0]
GAINS = (1.0, 2.0)  # the range within which what damping and shrinkage took is given back


@dataclass(frozen=True, eq=False)
class Constrained:
    """``equations`` gives a band's C and Γ by half, and ``write`` takes its response."""

    positions: Real
    grid: Grid
    sparse: bool
    equations: Equations
    write: Callable[[slice, Spectra], None]
    scratch: Result

    def graph(self, band: int, sizes: Sizes, choices: "Delayed") -> "Delayed":
        """Returns the choices, with those that are made here."""
        size, frequencies = self.positions.size, self.grid.frequencies.size
        height = fitting(sizes.block // 4, size * self.grid.size, STRIP)
        height = max(n for n in range(1, height + 1) if STRIP % n == 0)
        shape = {
            "part": 3 if self.sparse else 1,
            "frequency": frequencies,
            "receiver": size,
            "source": size,
        }
        chunks = (1, band, height, size)
        by_band, by_rows = (
            (1, band, rounded_up(size, height), size),
            (1, rounded_up(frequencies, band), height, size),
        )
        layouts = {"fitted": by_band, "pull": by_band, "shrunk": by_rows}
        for number in range(causal.STEPS):
            layouts |= {f"state{number}": by_band, f"muted{number}": by_rows}
        for name, shards in layouts.items():
            self.scratch.create(name, shape, np.complex64, chunks=chunks, shards=shards)

        bands, rows, done = blocks(frequencies, band), blocks(size, height), None
        for number in range(causal.STEPS):
            done = fan_out(
                "mdd", partial(self._once, self._solve, number), bands, choices, after=done
            )
            done = fan_out(
                "mute", partial(self._once, self._mute, number), rows, choices, after=done
            )
        if self.sparse:
            strips = range(-STRIP, size, STRIP)
            choices = task(
                "choose-threshold",
                _threshold,
                choices,
                fan_out("cross-validate", self._validate, strips, after=done),
            )
            done = fan_out("shrink", self._shrink, blocks(size, 3 * STRIP), choices)
        choices = task(
            "choose-gain", _gain, choices, fan_out("mdd", self._fit, bands, choices, after=done)
        )
        return task(
            "choose-gain", dict, choices, after=fan_out("mdd", self._finish, bands, choices)
        )

    @property
    def _order(self) -> Index:
        return np.argsort(self.positions, kind="stable")

    @property
    def _muted(self) -> str:
        return f"muted{causal.STEPS - 1}"

    def _once(self, work: Callable[..., None], number: int, part: slice, choices: Choices) -> None:
        mark = f"{work.__name__}-{number}-{part.start}"
        if mark not in files.names(f"{self.scratch.url}/done"):
            work(number, part, choices)
            files.write(f"{self.scratch.url}/done/{mark}", b"")

    def _sorted_equations(self, band: slice, choices: Choices) -> tuple[Spectra, Spectra]:
        """The whole record's, and for the sparse solver those of its halves."""
        correlation, point_spread = (
            np.concatenate([halves.sum(0)[None], halves[: 2 * self.sparse]])[
                ..., self._order[:, None], self._order
            ]
            for halves in self.equations(band, choices)
        )
        return correlation, point_spread

    def _solve(self, number: int, band: slice, choices: Choices) -> None:
        read = partial(self.scratch.read, where=(ALL, band))
        if number:
            state = causal.step(
                read(f"state{number - 1}"), read(f"muted{number - 1}"), read("fitted"), read("pull")
            )
        else:
            fitted, pull = self._sorted_equations(band, choices)
            for place in np.ndindex(fitted.shape[:2]):
                weakness = float(choices["weakness"][band][place[1]])
                fitted[place], pull[place] = causal.proximal(
                    fitted[place], pull[place], choices["damping"], weakness
                )
            self.scratch.write("fitted", (ALL, band), fitted)
            self.scratch.write("pull", (ALL, band), pull)
            state = causal.RELAXATION * fitted
        self.scratch.write(f"state{number}", (ALL, band), state)

    def _mute(self, number: int, rows: slice, choices: Choices) -> None:
        """The mute lies earlier than the gate, so that it cuts no reflection a second time."""
        gate, positions = choices["gate"], self.positions[self._order]
        mute = replace(gate, lag=gate.lag / 2, width=gate.width / 2)
        state = self.scratch.read(f"state{number}", (ALL, ALL, rows))
        muted = [mute.apply(part, positions[rows, None] - positions, self.grid) for part in state]
        self.scratch.write(f"muted{number}", (ALL, ALL, rows), np.stack(muted))
        for name in (f"state{number - 1}", f"muted{number - 1}") if rows.start == 0 else ():
            files.remove(self.scratch.child(name).url)

    def _strip(self, part: int, first: int) -> Real:
        """The positive lags of a block's width of receivers, with zeros beyond the line."""
        grid, rows = (
            self.grid.coarsest(),
            slice(max(first, 0), min(first + 2 * STRIP, self.positions.size)),
        )
        traces = grid.to_lags(self.scratch.read(self._muted, (part, ALL, rows)))[
            ..., : grid.size // 2
        ]
        return np.pad(traces, [(rows.start - first, first + 2 * STRIP - rows.stop), (0, 0), (0, 0)])

    def _validate(self, first: int) -> Real:
        return shrinkage.validate(*(shrinkage.analyse(self._strip(half, first)) for half in (1, 2)))

    def _shrink(self, rows: slice, choices: Choices) -> None:
        grid = self.grid.coarsest()
        traces = np.zeros(
            (rows.stop - rows.start + 3 * STRIP, self.positions.size, grid.size // 2), np.float32
        )
        for first in range(rows.start - STRIP, rows.stop, STRIP):
            whole, *halves = (shrinkage.analyse(self._strip(part, first)) for part in range(3))
            shrunk = shrinkage.shrink(whole, choices["threshold"] * shrinkage.noise_power(*halves))
            traces[first + STRIP - rows.start :][: 2 * STRIP] += shrinkage.synthesise(
                shrunk, traces.shape
            )
        self.scratch.write(
            "shrunk", (0, ALL, rows), grid.to_spectra(traces[STRIP:][: rows.stop - rows.start])
        )

    def _response(self, band: slice) -> Spectra:
        return mdd.reciprocal(
            self.scratch.read("shrunk" if self.sparse else self._muted, (0, band))
        )

    def _fit(self, band: slice, choices: Choices) -> Real:
        correlation, point_spread = (parts[0] for parts in self._sorted_equations(band, choices))
        terms = map(
            causal.fit_terms,
            self._response(band),
            correlation,
            point_spread,
            choices["weakness"][band],
        )
        return np.sum([*terms], axis=0)

    def _finish(self, band: slice, choices: Choices) -> None:
        back = np.argsort(self._order)
        self.write(band, choices["gain"] * self._response(band)[:, back[:, None], back])


def _threshold(choices: Choices, strips: list[Real]) -> Choices:
    agreement, power = np.sum(strips, axis=0).T
    return choices | {
        "threshold": float(shrinkage.THRESHOLDS[np.argmax(agreement / np.sqrt(power + 1e-300))])
    }


def _gain(choices: Choices, bands: list[Real]) -> Choices:
    explained, predicted = np.sum(bands, axis=0)
    return choices | {"gain": float(np.clip(explained / predicted if predicted > 0 else 1, *GAINS))}
