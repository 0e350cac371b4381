"""From stored channels to the calibrated spectra of one component's panels."""

from dataclasses import dataclass

import numpy as np

from noiseflow.engine.graph import blocks, fitting
from noiseflow.formats.sensors import derivative, inverse_response
from noiseflow.physics.basics import Index, Real, Spectra
from noiseflow.physics.signal.fused import screen_and_transform
from noiseflow.physics.signal.screening import Fault, sample_faults
from noiseflow.physics.signal.spectra import panel_spectra
from noiseflow.ranges import Range, shared
from noiseflow.stages.panels.framing import Framing
from noiseflow.stages.records.traces import ChannelReader, Traces
from noiseflow.stages.records.wiring import Tap

CACHE = 2**19  # samples that are transformed at a time
READ = 2**21  # and that are read at a time


def judged_spectra(panels: Real, framing: Framing) -> tuple[Spectra, Index]:
    """(panel, channel, time) samples as (frequency, panel, channel) spectra, and their faults.

    A trace with a gap has a spectrum of zeros.
    """
    faults = np.empty(panels.shape[:2], np.uint8)
    spectra = np.empty((framing.grid.frequencies.size, *faults.shape), np.complex64)
    for few in blocks(len(panels), fitting(CACHE, panels[0].size)):
        samples = np.array(panels[few], order="C")
        faults[few] = sample_faults(samples, transient=framing.at_events)
        samples[faults[few] == Fault.GAP] = 0
        spectra[:, few] = panel_spectra(samples, framing.grid, framing.taper)
    return spectra, faults


@dataclass(frozen=True, eq=False)
class _Term:
    """One channel for each of some receivers. A rotated component is the sum of several terms."""

    rows: list[int]
    factors: Spectra | None
    reader: ChannelReader


class Transform:
    """Panels to spectra.

    Each channel is judged in its own counts, and calibrated before it is rotated. A panel takes the
    setup in which it lies, and is a gap if it lies across two.
    """

    def __init__(self, framing: Framing, traces: Traces) -> None:
        self.framing = framing
        self.setups = [(rows, self._terms(part)) for rows, part in traces.by_setup()]

    def __call__(self, starts: Index) -> tuple[Spectra, Index]:
        """The (frequency, panel, receiver) spectra, and the (panel, receiver) faults."""
        _, first_terms = self.setups[0]
        spectra, faults = self._summed(first_terms, starts)
        for rows, terms in self.setups[1:]:
            later_spectra, later_faults = self._summed(terms, starts)
            inside = later_faults != Fault.GAP
            spectra[..., rows] = np.where(inside, later_spectra, spectra[..., rows])
            faults[:, rows] = np.where(inside, later_faults, faults[:, rows])
        return spectra, faults

    def _terms(self, traces: Traces) -> list[_Term]:
        readers = traces.readers(np.float32)
        return [_Term(rows, self._factors(taps), reader) for rows, taps, reader in readers]

    def _summed(self, terms: list[_Term], starts: Index) -> tuple[Spectra, Index]:
        """The first term has every receiver. A trace takes the first fault of any of its terms."""
        spectra, faults = self._transformed(terms[0], starts)
        for term in terms[1:]:
            more_spectra, more_faults = self._transformed(term, starts)
            spectra[..., term.rows] += more_spectra
            so_far = faults[:, term.rows]
            faults[:, term.rows] = np.where(so_far != Fault.NONE, so_far, more_faults)
        return spectra, faults

    def _factors(self, taps: list[Tap]) -> Spectra | None:
        """The (frequency, 1, channel) calibration and notches, or None if there are neither."""
        framing = self.framing
        if not framing.notches and all(tap.weight == 1 and not tap.sensor for tap in taps):
            return None
        calibrations = np.array([self._calibration(tap) for tap in taps])
        return (calibrations * framing.notch_filter).T[:, None].astype(np.complex64)

    def _calibration(self, tap: Tap) -> Spectra | Real:
        grid = self.framing.grid
        if self.framing.remove_response and tap.sensor and tap.sensor.response:
            return tap.weight * inverse_response(tap.sensor.response, grid)
        return tap.factor * derivative(tap.sensor.unit if tap.sensor else "", grid)

    def _transformed(self, term: _Term, starts: Index) -> tuple[Spectra, Index]:
        framing = self.framing
        faults = np.empty((starts.size, len(term.reader.channels)), np.uint8)
        spectra = np.empty((framing.grid.frequencies.size, *faults.shape), np.complex64)
        at_a_time = max(8, fitting(READ, faults.shape[1] * framing.hop))
        for run in framing.runs(starts, at_a_time):
            screen_and_transform(
                framing.read(term.reader, starts[run]),
                starts[run] - starts[run.start],
                framing.grid,
                framing.taper,
                transient=framing.at_events,
                spectra=spectra[:, run],
                faults=faults[run],
            )
        if term.factors is not None:
            spectra *= term.factors
        return spectra, faults


def trace_recipe(traces: Traces) -> dict[str, object]:
    """All that the spectra depend on in these traces: their wiring and their stored samples."""
    taps = [(station, tap) for station, taps in traces.wiring.items() for tap in taps]
    wiring = [
        {
            "station": station,
            "channel": tap.channel,
            "factor": tap.factor,
            "sensor": tap.sensor and (tap.sensor.unit, tap.sensor.digest),
            "during": _limits(tap, traces),
        }
        for station, tap in taps
    ]
    revisions = [
        [day.channels.get(tap.channel, {}).get("revision") for _, tap in taps]
        for day in traces.days.values()
    ]
    return {"wiring": wiring, "revisions": revisions}


def _limits(tap: Tap, traces: Traces) -> list[Range] | None:
    """When a tap counts on the days that are read, or None if it does throughout."""
    if tap.during is None:
        return None
    per_day = traces.clock.per_day
    days = [(min(traces.days) * per_day, (max(traces.days) + 1) * per_day)]
    during = shared(tap.during, days)
    return None if during == days else during
