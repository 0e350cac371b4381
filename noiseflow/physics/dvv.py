"""The relative change of velocity between a trace and its reference.

Faster ground brings arrivals earlier: current(t) = reference(t (1 + dv/v)), so dt/t = -dv/v.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, ndimage
from scipy.interpolate import CubicSpline
from scipy.signal import resample_poly

from noiseflow.physics.arrays import Index, Mask, Real

Measurement = tuple[float, float, float]  # dv/v, its standard error, and the coherence


@dataclass(frozen=True, eq=False)
class Coda:
    """The ``used`` ones of evenly spaced ``lags``, and the ``largest`` change to look for."""

    lags: Real
    used: Mask
    band: tuple[float, float]
    largest: float

    @property
    def interval(self) -> float:
        return float(self.lags[1] - self.lags[0])

    @cached_property
    def times(self) -> Real:
        return self.lags[self.used]

    def smooth(self, trace: Real) -> CubicSpline:
        finer = int(np.ceil(10 * self.band[1] * self.interval))
        values = resample_poly(trace, finer, 1, window=("kaiser", 8)) if finer > 1 else trace
        return CubicSpline(self.lags[0] + self.interval / finer * np.arange(values.size), values)

    def stretching(self, current: Real, reference: Real) -> Measurement:
        """The stretch of the reference that is most like the trace (Sens-Schönfelder and Wegler
        2006). The error is that of a least-squares fit to so many independent samples.
        """
        times, curve, current = self.times, self.smooth(reference), current[self.used]
        steps = int(8 * self.largest * self.band[1] * abs(times).max()) + 2
        trials = np.linspace(-self.largest, self.largest, 2 * steps + 1)
        change = trials[_likeness(curve(np.outer(1 + trials, times)), current).argmax()]
        for _ in range(4):
            model, slope = curve(times * (1 + change)), times * curve(times * (1 + change), 1)
            size, shift = np.linalg.lstsq(np.column_stack([model, slope]), current)[0]
            change += np.clip(
                shift / max(size, 1e-300), trials[0] - trials[1], trials[1] - trials[0]
            )
        likeness = float(_likeness(model, current))
        if abs(change) >= self.largest or likeness <= 0:
            return np.nan, np.nan, likeness
        rest, slope = abs(fft.rfft([current - size * model, size * slope])) ** 2
        noise = ndimage.uniform_filter1d(rest, 9) @ slope / times.size / slope.sum()
        error = np.sqrt(noise * times.size / (2 * slope.sum()))
        return float(change), float(error), likeness

    def mwcs(self, current: Real, reference: Real) -> Measurement:
        """Delays from the cross-spectra of moving windows, fitted by a line (Clarke and others
        2011). With lags of both signs the line need not pass zero, which takes out a clock error.

        Fixed windows understate a delay, so the reference is stretched and it is measured again.
        """
        curve, change, offset = self.smooth(reference), 0.0, 0.0
        for _ in range(3):
            times, delays, weights = self._delays(current, curve(self.lags * (1 + change) - offset))
            line = np.column_stack([-times, np.ones(times.size) * (times.min() < 0 < times.max())])
            for _ in range(5):  # a window that skips a cycle loses its say
                fit = np.linalg.lstsq(line * weights[:, None], delays * weights)[0]
                rest = (delays - line @ fit) * weights
                weights = weights / np.hypot(1, rest / (6 * np.median(abs(rest)) + 1e-30))
            change, offset = change + fit[0], offset + fit[1]
        model = curve(self.times * (1 + change) - offset)
        # Windows overlap by half, so they count as two thirds as many.
        error = np.sqrt(1.5 * (rest @ rest) / max(rest.size - 2, 1)) / np.linalg.norm(
            times * weights
        )
        likeness = float(_likeness(model, current[self.used]))
        return (
            (change, error, likeness) if abs(change) < self.largest else (np.nan, np.nan, likeness)
        )

    @cached_property
    def _windows(self) -> Index:
        """(window, sample) indices. Each spans five mean periods, or a third of the coda."""
        sides = [np.flatnonzero(self.used & side) for side in (self.lags < 0, self.lags >= 0)]
        size = max(4, min(round(10 / sum(self.band) / self.interval), sides[1].size // 3))
        rows = [
            side[n : n + size] for side in sides for n in range(0, side.size - size + 1, size // 2)
        ]
        return np.array(rows)

    def _delays(self, current: Real, reference: Real) -> tuple[Real, Real, Real]:
        """Each window's time, the trace's delay there, and the inverse of that delay's error."""
        rows = self._windows
        size, taper = 4 * rows.shape[1], np.hanning(rows.shape[1] + 2)[1:-1] ** 0.5
        frequencies = fft.rfftfreq(size, self.interval)
        inside = (frequencies >= self.band[0]) & (frequencies <= self.band[1])
        a, b = (fft.rfft(trace[rows] * taper, size)[:, inside] for trace in (current, reference))
        omega, cross = 2 * np.pi * frequencies[inside], a * b.conj()
        energy = (np.gradient(reference)[rows] * taper) ** 2
        times = (energy * self.lags[rows]).sum(1) / energy.sum(1).clip(1e-300)
        # The phase is unwrapped about the best of some trial delays.
        reach = self.largest * abs(self.times).max() + 0.5 / self.band[1]
        trials = np.arange(-reach, reach, 1 / (16 * self.band[1]))
        delays = trials[(cross @ np.exp(1j * np.outer(omega, trials))).real.argmax(1)]
        cross = cross * np.exp(1j * np.outer(delays, omega))
        stiffness = (abs(cross) @ omega**2).clip(1e-300)
        delays -= (abs(cross) * np.angle(cross)) @ omega / stiffness
        powers = np.linalg.norm(a, axis=1) * np.linalg.norm(b, axis=1)
        alike = (cross.real.sum(1) / powers.clip(1e-300)).clip(0.01, 0.99)
        return times, delays, alike / np.sqrt(1 - alike**2)


def _likeness(models: Real, trace: Real) -> Real:
    return models @ trace / (np.linalg.norm(models, axis=-1) * np.linalg.norm(trace)).clip(1e-300)


def average(changes: Real, errors: Real) -> tuple[float, float]:
    """The mean weighted by inverse variance. Its error grows if the pairs disagree."""
    weights = 1 / np.maximum(errors, np.median(errors) / 2 + 1e-12) ** 2
    mean = weights @ changes / weights.sum()
    scatter = weights @ (changes - mean) ** 2 / max(changes.size - 1, 1)
    return float(mean), float(np.sqrt(max(scatter, 1) / weights.sum()))
