"""The search for faulty sensors in a sample of one period's panels."""

import numpy as np

from noiseflow.physics.basics import Index, Mask, Real, Spectra, spread
from noiseflow.physics.health import gains, groups, turns
from noiseflow.physics.health.neighbours import (
    FEWEST,
    Comparison,
    Neighbours,
    correlations,
    ratio,
    scatter,
)
from noiseflow.physics.health.timing import RESTORED, Timing
from noiseflow.physics.health.verdict import Ailment, Health, horizontal_pair
from noiseflow.physics.signal.spectra import whiten

RUNS = 6  # of successive panels, which make up the sample
RUN_LENGTH = 8  # panels
SHORTEST_RUN = 4  # panels
ROUNDS = 8  # each blames only the worst station of a neighbourhood
ALIKE = 0.5  # the least likeness of a station's neighbours, for it to be judged
OUTLYING = 5.0  # times the array's scatter


def sample(panels: int) -> Index:
    """Which panels to examine: short runs, spread out, so that a drift does not blur any one."""
    if panels <= RUNS * RUN_LENGTH:
        return np.arange(panels)
    return (spread(panels, RUNS)[:, None] + np.arange(RUN_LENGTH) - RUN_LENGTH // 2).ravel()


def examine(
    spectra: Spectra,
    *,
    components: str,
    frequencies: Real,
    times: Real,
    points: Real,
    ground_delays: Real | None = None,
) -> Health:
    """Judge (component, frequency, panel, station) spectra, which are zero where unusable.

    ``frequencies`` are consecutive FFT bins within the band, and ``times`` the panels' middles in
    seconds, rising. ``ground_delays`` are those that the stations' heights explain.
    """
    health = Health.unknown(components, len(points))
    if len(points) < FEWEST or not times.size or frequencies.size < 2:
        return health
    examination = _Examination(health, spectra, frequencies, times, points)
    examination.find_clocks_and_signs(
        np.zeros(len(points)) if ground_delays is None else ground_delays
    )
    examination.find_turns()
    for component in range(len(components)):
        examination.find_noise(component)
        examination.find_gains(component)
    examination.share_gains_of_turned_pairs()
    return health


class _Examination:
    """Fills in ``health``, step by step. Each step sees the repairs of those before it."""

    def __init__(
        self, health: Health, spectra: Spectra, frequencies: Real, times: Real, points: Real
    ) -> None:
        self.health = health
        self.spectra = spectra
        self.frequencies = frequencies
        self.times = times
        self.points = points
        self.neighbours = Neighbours(points)
        self.runs: list[Index] = np.array_split(
            np.arange(times.size), np.clip(times.size // SHORTEST_RUN, 1, RUNS)
        )
        self.pair = horizontal_pair(health.components)

    def _corrected(self) -> Spectra:
        return self.health.correct(self.spectra, self.frequencies, self.times)

    def _judged(self, comparison: Comparison, peaks: Real) -> Mask:
        """The stations that have similar pairs, and whose neighbours do resemble theirs."""
        neighbours = self.neighbours
        expected = comparison.expected.sum(0)
        perfect = np.sqrt(expected * comparison.observed.sum(0))
        likeness = ratio(neighbours.total(peaks), neighbours.total(perfect))
        weight = neighbours.total(expected)
        comparable = (weight > neighbours.around(weight) / 4) & ~neighbours.remote
        return comparable & (neighbours.around(likeness) > ALIKE)

    def _peaks(self, match: Spectra) -> Real:
        """Each pair's fit at its best lag and sign, which no clock or polarity changes."""
        return np.asarray(abs(correlations(match, self.frequencies)[1]).max(1))

    def find_clocks_and_signs(self, ground_delays: Real) -> None:
        health = self.health
        neighbours = self.neighbours
        everything = list(range(len(health.components)))
        single = [component for component in everything if component not in self.pair] or everything
        middles = np.array([self.times[run].mean() for run in self.runs])
        relief = abs(ground_delays - neighbours.around(ground_delays))
        for _ in range(ROUNDS):
            phases = whiten(self._corrected()[single])
            comparisons = [neighbours.compare(part, self.runs) for part in phases]
            judged = np.array([self._judged(c, self._peaks(c.match.sum(0))) for c in comparisons])
            timing = Timing(neighbours, comparisons, self.frequencies, middles)
            best = timing.best_fit()
            tolerance = timing.tolerance(best, judged) + relief
            repair = timing.convincing(best, tolerance, judged)
            if not repair.changes().any():
                for sign, part, heard in zip(repair.sign, comparisons, judged, strict=True):
                    sign[groups.reversed_groups(part, neighbours, self.frequencies, heard)] = -1
            if not repair.changes().any():
                break
            health.gain[single] *= repair.sign
            health.offset[:] += repair.offset
            health.drift[:] += repair.drift
        health.ailments[:, timing.unsteady(tolerance, judged)] |= np.uint8(Ailment.ERRATIC)
        beside_step = groups.seams(comparisons, neighbours, self.frequencies, tolerance)
        health.seam[:] = beside_step & judged.any(0)
        health.tolerance[:] = np.where(judged.any(0), tolerance, np.nan)
        health.ailments[health.gain < 0] |= np.uint8(Ailment.REVERSED)
        health.ailments[:, (health.offset != 0) | (health.drift != 0)] |= np.uint8(Ailment.CLOCK)

    def find_turns(self) -> None:
        if not self.pair:
            return
        health = self.health
        for _ in range(ROUNDS):
            axes = turns.convincing_turns(self._corrected()[self.pair], self.neighbours)
            turned = (axes != np.eye(2)).any((1, 2))
            if not turned.any():
                break
            health.axes[:] = health.axes @ axes
            health.ailments[np.ix_(self.pair, turned)] |= np.uint8(Ailment.TURNED)

    def find_noise(self, component: int) -> None:
        """A noisy channel fits its neighbours at no lag, and shares little with them at all."""
        health = self.health
        neighbours = self.neighbours
        comparison = neighbours.compare(whiten(self._corrected()[component]), self.runs)
        peaks = self._peaks(comparison.match.sum(0))
        judged = health.judged[component] = self._judged(comparison, peaks)
        expected = comparison.expected.sum(0)
        shared = (comparison.observed - comparison.chance).sum(0)
        coherent = ratio(neighbours.total(shared), neighbours.total(expected))
        incoherent = coherent < RESTORED**2 * neighbours.around(coherent)
        incoherent &= self.times.size >= SHORTEST_RUN
        noisy = np.zeros_like(judged)
        for _ in range(ROUNDS):
            kept = ~noisy[neighbours.first] & ~noisy[neighbours.second]
            fit = ratio(neighbours.total(peaks * kept), neighbours.total(expected * kept))
            agreement = ratio(fit, neighbours.around(fit))
            health.agreement[component, judged & ~noisy] = agreement[judged & ~noisy]
            spread = scatter(np.log(agreement[judged & (agreement > 0)]))
            poor = judged & incoherent & (agreement < min(RESTORED, np.exp(-OUTLYING * spread)))
            if not poor.any():
                break
            noisy |= neighbours.foremost(-agreement, poor)
        health.ailments[component, noisy] |= np.uint8(Ailment.NOISY)

    def find_gains(self, component: int) -> None:
        if self.times.size < RUN_LENGTH:  # a few waves have their own pattern of levels
            return
        health = self.health
        levels = gains.log_levels(self._corrected()[component])
        sound = health.judged[component] & ~health.beyond_repair[component]
        stations = np.flatnonzero(sound & np.isfinite(levels).all(0))
        gain, named = gains.find_gains(levels[:, stations], self.points[stations])
        health.gain[component, stations] *= gain
        health.ailments[component, stations[named]] |= np.uint8(Ailment.GAIN)

    def share_gains_of_turned_pairs(self) -> None:
        """Their gains were measured after turning, and only a common one can come before it."""
        if self.pair:
            turned = np.ix_(self.pair, self.health.has(Ailment.TURNED)[self.pair[0]])
            gain = self.health.gain[turned]
            self.health.gain[turned] = np.sign(gain) * np.sqrt(abs(gain.prod(0)))
