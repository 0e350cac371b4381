"""Where an earthquake's waves set in, over a whole array and in a long stretch of record."""

import warnings
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from noiseflow.physics.basics import Real, ramp
from noiseflow.physics.signal.spectra import Band, Grid

CLEAR = 2.0  # the rise in amplitude that confirms a predicted arrival
UNMISTAKABLE = 5.0  # the rise that counts as an arrival where none was predicted
STEPS = 20  # at which the rise is found, within the window after an onset


@dataclass(frozen=True, eq=False)
class Onsets:
    """The array's ``power`` at each of some ``times``, and the ``rise`` in amplitude from before
    each time to after it. The rise is NaN where too little of the record lies on one side.
    """

    times: Real
    power: Real
    rise: Real

    @classmethod
    def of(cls, traces: Real, interval: float, band: Band, window: float) -> "Onsets":
        """From (station, time) traces on which the arrival is lined up. A gap is NaN.

        The level after a time is the mean over ``window`` s. The level before it is the median
        over twice that, so that a knock or a file's first samples cannot hide an onset.
        """
        step = max(1, round(window / STEPS / interval))
        power = _array_power(traces, interval, band)
        power = power[: power.size // step * step].reshape(-1, step).mean(1)
        padded = np.pad(power, (2 * STEPS, STEPS - 1), constant_values=np.nan)
        before, after = np.split(sliding_window_view(padded, 3 * STEPS), [2 * STEPS], axis=1)
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # all-NaN spans
            floor = 1e-6 * np.nanmax(power)  # for a modelled record, which may be silent
            rise = np.sqrt(
                np.nanmean(after, axis=1) / np.maximum(np.nanmedian(before, axis=1), floor)
            )
        fewest = np.minimum(np.isfinite(before).sum(1), np.isfinite(after).sum(1))
        times = np.arange(power.size) * step * interval
        return cls(times, power, np.where(fewest >= STEPS // 2, rise, np.nan))

    def rise_at(self, time: float) -> float:
        return float(self.rise[abs(self.times - time).argmin()])

    def first(self, rise: float) -> float | None:
        """The time of the first onset with at least this rise.

        A rise is seen a whole window ahead. The onset is where the power then first reaches a
        tenth of what is to come.
        """
        ahead = np.flatnonzero(self.rise >= rise)
        if not ahead.size:
            return None
        coming = np.nan_to_num(self.power[ahead[0] :][: 3 * STEPS // 2])
        return float(self.times[ahead[0] + (coming >= 0.1 * coming.max()).argmax()])


def _array_power(traces: Real, interval: float, band: Band) -> Real:
    """The median over stations of the squared envelope in the band, each on its own scale."""
    grid = Grid.holding(traces.shape[1] * interval + 2 / band.low, interval, band)
    present = np.isfinite(traces)
    faded = np.array([fade_into_gaps(trace, round(1 / band.low / interval)) for trace in traces])
    spectra = grid.to_spectra(faded.astype(np.float32)) * grid.taper[:, None]
    power = abs(grid.analytic(spectra)[:, : traces.shape[1]]) ** 2
    power = np.where(present, power, np.nan)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return np.nanmedian(power / np.nanmean(power, axis=1, keepdims=True), axis=0)


def fade_into_gaps(trace: Real, samples: int) -> Real:
    """Each stretch between gaps without its trend and tapered over ``samples``. Gaps become 0."""
    faded = np.zeros(trace.size)
    edges = np.flatnonzero(np.diff(np.isfinite(trace), prepend=False, append=False))
    for first, stop in edges.reshape(-1, 2):
        position = np.arange(stop - first) + 0.5
        taper = ramp(position, 0, samples) * ramp(position[::-1], 0, samples)
        faded[first:stop] = scipy.signal.detrend(trace[first:stop]) * taper
    return faded
