"""From stored channels to the calibrated spectra of one component's panels."""

import numpy as np

from noiseflow.engine.graph import blocks, fitting
from noiseflow.formats.sensors import derivative, inverse_response
from noiseflow.physics.basics import Index, Real, Spectra
from noiseflow.physics.signal.screening import Fault, sample_faults
from noiseflow.physics.signal.spectra import panel_spectra
from noiseflow.ranges import Range, shared
from noiseflow.stages.panels.framing import Framing
from noiseflow.stages.records.traces import ChannelReader, Traces
from noiseflow.stages.records.wiring import Tap

CACHE = 2**19  # samples that are transformed at a time
Turn = tuple[list[int], Spectra | None, ChannelReader]  # rows, their factors and their channels


class Transform:
    """Panels to spectra.

    Each channel is judged in its own counts, and calibrated before it is rotated. A panel takes the
    setup in which it lies, and is a gap if it lies across two.
    """

    def __init__(self, framing: Framing, traces: Traces) -> None:
        self.framing = framing
        self.setups = [(rows, self._turns(part)) for rows, part in traces.by_setup()]

    def __call__(self, starts: Index) -> tuple[Spectra, Index]:
        """The spectra, and the (panel, receiver) faults."""
        (_, turns), *later = self.setups
        spectra, faults = self._summed(turns, starts)
        for rows, turns in later:
            theirs, their_faults = self._summed(turns, starts)
            inside = their_faults != Fault.GAP
            spectra[..., rows] = np.where(inside, theirs, spectra[..., rows])
            faults[:, rows] = np.where(inside, their_faults, faults[:, rows])
        return spectra, faults

    def _turns(self, traces: Traces) -> list[Turn]:
        readers = traces.readers(np.float32)
        return [(rows, self._factors(taps), reader) for rows, taps, reader in readers]

    def _summed(self, turns: list[Turn], starts: Index) -> tuple[Spectra, Index]:
        (_, factors, reader), *others = turns
        spectra, faults = self._channels(reader, factors, starts)
        for rows, factors, reader in others:
            more, their_faults = self._channels(reader, factors, starts)
            spectra[..., rows] += more
            faults[:, rows] = np.where(faults[:, rows], faults[:, rows], their_faults)
        return spectra, faults

    def _factors(self, taps: list[Tap]) -> Spectra | None:
        """(frequency, 1, channel), or None where there is nothing to apply."""
        grid, columns = self.framing.grid, list[Spectra | Real]()
        if not self.framing.notches and all(tap.weight == 1 and not tap.sensor for tap in taps):
            return None
        for tap in taps:
            if self.framing.remove_response and tap.sensor and tap.sensor.response:
                columns.append(tap.weight * inverse_response(tap.sensor.response, grid))
            else:
                columns.append(tap.factor * derivative(tap.sensor.unit if tap.sensor else "", grid))
        return (np.array(columns) * self.framing.notch_filter).T[:, None].astype(np.complex64)

    def _channels(
        self, reader: ChannelReader, factors: Spectra | None, starts: Index
    ) -> tuple[Spectra, Index]:
        framing = self.framing
        faults = np.empty((starts.size, len(reader.channels)), np.uint8)
        spectra = np.empty((framing.grid.frequencies.size, *faults.shape), np.complex64)
        for run, view in framing.cut(reader, starts):
            for few in blocks(len(view), fitting(CACHE, view[0].size)):
                samples = np.array(view[few], order="C")
                faults[run][few] = sample_faults(samples, transient=framing.at_events)
                samples[faults[run][few] == Fault.GAP] = 0
                spectra[:, run][:, few] = panel_spectra(samples, framing.grid, framing.taper)
        if factors is not None:
            spectra *= factors
        return spectra, faults


def trace_recipe(traces: Traces) -> tuple[object, object]:
    """All that the spectra depend on in these traces: their wiring and their stored samples."""
    taps = [(station, tap) for station, taps in traces.wiring.items() for tap in taps]
    wiring = [
        (s, t.channel, t.factor, t.sensor and (t.sensor.unit, t.sensor.digest), *_limits(t, traces))
        for s, t in taps
    ]
    revisions = [
        [d.channels.get(tap.channel, {}).get("revision") for _, tap in taps]
        for d in traces.days.values()
    ]
    return wiring, revisions


def _limits(tap: Tap, traces: Traces) -> list[list[Range]]:
    """When a tap counts on the days that are read. Nothing is said if it always does."""
    if tap.during is None:
        return []
    days = [
        (min(traces.days) * traces.clock.per_day, (max(traces.days) + 1) * traces.clock.per_day)
    ]
    during = shared(tap.during, days)
    return [] if during == days else [during]
