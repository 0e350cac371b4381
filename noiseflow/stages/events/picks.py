"""Each event's direct arrivals and the gate around them: picked, or supplied by the user.

Without a catalogue, this also finds the panels that hold an event.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from noiseflow.engine.graph import Graph, blocks, fan_out, task
from noiseflow.engine.sizes import Sizes
from noiseflow.engine.targets import Group, Target
from noiseflow.formats.stations import Stations
from noiseflow.physics.array.geometry import distances
from noiseflow.physics.basics import Index, Real, Spectra
from noiseflow.physics.retrieval import arrivals
from noiseflow.physics.signal.spectra import PANEL_TAPER
from noiseflow.stages.events.supplied_picks import Supplied
from noiseflow.stages.panels.framing import Period
from noiseflow.stages.panels.screening import Screened
from noiseflow.store.result import Result

VERSION = 1
LONGEST_WAVELET = 3.0  # periods of the band's lower end, from an arrival's peak to its end


def picks_target(
    period: Period,
    stations: Stations,
    gains: list[float],
    supplied: Supplied,
    max_lag: float,
    guides: list[Group],
) -> Target:
    """``guides`` are the screened spectra on which P is picked, then those of any horizontals.

    All components get the same gate.
    """
    build = partial(_build, period, stations, gains, supplied, max_lag)
    recipe = stations.points, gains, supplied, max_lag
    return Target(
        f"picks/{period.name}",
        version=VERSION,
        recipe=recipe,
        build=build,
        inputs={"data": guides},
        rank=period.first,
    )


def _build(
    period: Period,
    stations: Stations,
    gains: list[float],
    supplied: Supplied,
    max_lag: float,
    sizes: Sizes,
    draft: Result,
    *,
    data: list[Screened],
) -> Graph:
    panels, block = period.starts.size, data[0].spectra.array("spectra").chunks[1]
    shape = {"panel": panels, "receiver": len(stations.names)}
    for name in ("p", "s", "p_end", "s_start", "s_end"):
        draft.create(name, shape, np.float32, chunks=(block, len(stations.names)), units="s")
    picker = Picker(period, stations, gains, supplied, data, draft)
    parts = fan_out("pick", picker, blocks(panels, block))
    return task("pick", partial(_conclude, period, stations, max_lag, draft), parts)


@dataclass(frozen=True, eq=False)
class Picker:
    period: Period
    stations: Stations
    gains: list[float]
    supplied: Supplied
    data: list[Screened]
    draft: Result

    @property
    def wavelet(self) -> int:
        """The samples in the shortest wavelet that the band holds."""
        grid = self.period.framing.grid
        return round(1 / (grid.band.high - grid.band.low) / grid.interval)

    def __call__(self, panels: slice) -> Real:
        """Returns each panel's size of arrival, and its earliest, median and latest P time."""
        framing, count = self.period.framing, panels.stop - panels.start
        spectra = [self._spectra(*pair, panels) for pair in zip(self.data, self.gains, strict=True)]
        times = np.full((5, count, len(self.stations.names)), np.nan, np.float32)
        facts = np.zeros((count, 4))
        for row in range(count):
            if not (usable := np.flatnonzero(spectra[0][:, row].any(0))).size:
                continue
            vertical, *others = (
                arrivals.envelopes(part[:, row, usable], framing.grid)[:, : framing.length]
                for part in spectra
            )
            horizontal = np.hypot.reduce(others) if others else None
            picks = self._pick(panels.start + row, usable, vertical, horizontal)
            peak, picks = vertical[np.arange(usable.size), picks[0]], picks * framing.grid.interval
            times[: len(picks), row] = picks[:, self._nearest(usable, slice(None))]
            clear = np.median(peak / np.median(vertical, axis=1)) > arrivals.CONTRAST
            facts[row] = clear * np.median(peak), *np.percentile(picks[0], [0, 50, 100])
        for name, values in zip(("p", "p_end", "s", "s_start", "s_end"), times, strict=True):
            self.draft.write(name, panels, values)
        return facts

    def _spectra(self, data: Screened, gain: float, panels: slice) -> Spectra:
        """On this result's stations, with zeros for the traces that cannot be used."""
        columns = data.columns(self.stations.names)
        usable = data.usable(columns, panels) & (columns >= 0)
        stored = data.spectra.read("spectra", (slice(None), panels))
        return stored[..., columns] * (usable / np.float32(gain))

    def _nearest(self, among: Index, wanted: Index | slice, count: int | None = None) -> Index:
        from scipy.spatial import KDTree

        points, ranks = self.stations.points, [*range(1, min(count or 1, among.size) + 1)]
        return KDTree(points[among]).query(points[wanted], ranks if count else 1)[1]

    def _given(self, panel: int, phase: str, usable: Index) -> Index | None:
        """The supplied picks in samples. A station without one is interpolated."""
        given = {name: t for n, name, kind, t in self.supplied if (n, kind) == (panel, phase)}
        if not given:
            return None
        framing, known = self.period.framing, self.stations.select([*given]).points
        weights = 1 / (distances(self.stations.points[usable], known) + 1e-3)
        weights *= weights >= np.sort(weights, axis=1)[:, -min(2, len(known)), None]
        samples = weights @ [*given.values()] / weights.sum(1) / framing.grid.interval
        return np.rint(samples).astype(int).clip(0, framing.length - 1)

    def _pick(self, panel: int, usable: Index, vertical: Real, horizontal: Real | None) -> Real:
        """In samples: P and the end of its gate; and if there is one, S and the ends of its
        gate.
        """
        grid, wavelet = self.period.framing.grid, self.wavelet
        longest = max(8 * wavelet, round(LONGEST_WAVELET / grid.band.low / grid.interval))
        p, s = (self._given(panel, phase, usable) for phase in "PS")
        if automatic := p is None:
            near = self._nearest(usable, usable, arrivals.NEIGHBOURS)
            p = arrivals.first_arrivals(vertical, near, wavelet)
        assert p is not None
        tail = arrivals.tail(vertical, p, longest) + wavelet
        if automatic and s is None and horizontal is not None:
            s = arrivals.shear_arrivals(vertical, horizontal, p, tail)
        if s is None:
            return np.array([p, p + tail])
        # S has the wavelet of P, so that the P wave's coda cannot lengthen its gate.
        lead = arrivals.lead(vertical, p, longest) + wavelet
        return np.array([p, p + tail, s, s - lead, s + tail])


def _conclude(
    period: Period, stations: Stations, max_lag: float, draft: Result, parts: list[Real]
) -> dict[str, Any]:
    framing, (size, earliest, median, latest) = period.framing, np.concatenate(parts).T
    event = np.isfinite(draft.read("p", (slice(None), 0)))
    if not framing.at_events:
        length = framing.length * framing.grid.interval
        starts = (period.starts - period.first) * framing.grid.interval
        whole = (earliest > PANEL_TAPER * length) & (latest + max_lag < (1 - PANEL_TAPER) * length)
        blur = 1 / framing.grid.band.low
        event = arrivals.separate_events(starts + median, size, whole, blur, 2 * max_lag)
    draft.put("event", "panel", event)
    draft.put("panel", "panel", framing.clock.times(period.starts))
    draft.put("receiver", "receiver", stations.names)
    return {"panels": int(event.sum())}
