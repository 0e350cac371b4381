"""From stored channels to the calibrated spectra of one component's panels."""

import numpy as np

from noiseflow.formats.sensors import inverse_response
from noiseflow.physics.arrays import Index, Real, Spectra
from noiseflow.physics.screening import Fault, sample_faults
from noiseflow.physics.spectra import panel_spectra
from noiseflow.stages.graph import blocks, fitting
from noiseflow.stages.panels import Framing
from noiseflow.stages.receivers import Tap
from noiseflow.stages.traces import ChannelReader, Traces

CACHE = 2**19  # samples that are transformed at a time
DERIVATIVES = {"m": 1, "m/s²": -1}  # that turn a unit into m/s


class Transform:
    """Panels to spectra.

    Each channel is judged in its own counts, and calibrated before it is rotated.
    """

    def __init__(self, framing: Framing, traces: Traces) -> None:
        self.framing = framing
        self.turns = [
            (rows, self._factors(taps), reader) for rows, taps, reader in traces.readers(np.float32)
        ]

    def __call__(self, starts: Index) -> tuple[Spectra, Index]:
        """The spectra, and the (panel, receiver) faults."""
        (_, factors, reader), *others = self.turns
        spectra, faults = self._channels(reader, factors, starts)
        for rows, factors, reader in others:
            more, their_faults = self._channels(reader, factors, starts)
            spectra[..., rows] += more
            faults[:, rows] = np.where(faults[:, rows], faults[:, rows], their_faults)
        return spectra, faults

    def _factors(self, taps: list[Tap]) -> Spectra | None:
        """(frequency, 1, channel), or None where there is nothing to apply."""
        grid, columns = self.framing.grid, list[Spectra | Real]()
        if not self.framing.notches and all(tap == Tap(tap.channel) for tap in taps):
            return None
        for tap in taps:
            unit = tap.sensor.unit if tap.sensor else ""
            if self.framing.remove_response and tap.sensor and tap.sensor.response:
                columns.append(
                    tap.weight * inverse_response(tap.sensor.response, unit == "Pa", grid)
                )
            else:
                columns.append(
                    tap.factor * (2j * np.pi * grid.frequencies) ** DERIVATIVES.get(unit, 0)
                )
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
        (s, t.channel, t.factor, t.sensor and (t.sensor.unit, t.sensor.digest)) for s, t in taps
    ]
    revisions = [
        [d.channels.get(tap.channel, {}).get("revision") for _, tap in taps]
        for d in traces.days.values()
    ]
    return wiring, revisions
