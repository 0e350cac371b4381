"""Events or panels migrated one by one, along the beams in which each was incident."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from noiseflow.physics.array.geometry import line_widths
from noiseflow.physics.basics import Index, Real, Spectra
from noiseflow.physics.imaging import directional
from noiseflow.physics.imaging.beams import Fan
from noiseflow.physics.retrieval.statics import delaying
from noiseflow.settings import Image
from noiseflow.stages.gathers.labels import heights
from noiseflow.stages.gathers.product import Product
from noiseflow.stages.images.baseline import Baseline
from noiseflow.stages.images.one_way_panels import OneWayFields, OneWayPanels
from noiseflow.stages.images.space import Space


@dataclass(frozen=True, eq=False, kw_only=True)
class PanelMigration:
    """A mode is a wave type down and one up. Its parts are the images, and last what was lit."""

    settings: Image
    product: Product
    space: Space
    panels: OneWayPanels
    base: Baseline | None

    @cached_property
    def receiver_fans(self) -> list[Fan]:
        """For each wave type, the beams that carry the scattered field back."""
        positions = self.panels.aperture.positions[:, 0]
        band = self.product.grid.band
        return [Fan(self.space.section(wave), positions, band) for wave in self.product.fields]

    @cached_property
    def source_fans(self) -> list[Fan]:
        """These are narrow, so that a curved front is plane across each."""
        return [replace(fan, width=1) for fan in self.receiver_fans]

    def sums(self, rows: Index) -> Real:
        """The (mode, part, column, level) sums of these panels."""
        images = self._images(self.panels.fields(rows))
        if self.settings.condition == "deconvolution":
            for parts in images.reshape(-1, *images.shape[2:]):
                parts[:-1], parts[-1] = directional.deconvolved(parts[:-1], parts[-1])
        return images.sum(0)

    def _images(self, fields: OneWayFields) -> Real:
        """(panel, mode, part, column, level), by the correlation condition."""
        frequencies = self.panels.frequencies
        shift = self._to_datum()
        scattered = self._scattered(fields).conj() * shift
        scattered *= self.panels.aperture.weights.astype("f4")
        incident = fields.incident * shift
        weights = self._beam_weights(fields.direct * shift)
        waves, _, panels, _ = fields.incident.shape
        shape = len(scattered) + 1, *self.space.shape
        images = np.zeros((panels, waves, waves, *shape), np.float32)

        source_levels = zip(*(fan.levels() for fan in self.source_fans), strict=True)
        receiver_levels = zip(*(fan.levels() for fan in self.receiver_fans), strict=True)
        levels = zip(source_levels, receiver_levels, strict=True)
        for level, (sources, receivers) in enumerate(levels):
            back = [
                scattered[:, wave] @ beams.propagator(frequencies)
                for wave, beams in enumerate(receivers)
            ]
            for panel, down, up in np.ndindex(panels, waves, waves):
                beam_weights = weights[down][panel]
                if down != up:  # a converted wave changes its sign with the direction of travel
                    signs = np.sign(self.source_fans[down].slownesses * (down - up))
                    beam_weights = beam_weights * signs
                signals = incident[down, :, panel]
                field = sources[down].field(frequencies, signals, beam_weights)
                parts = images[panel, down, up, ..., level]
                parts[:-1] = (back[up][:, :, panel] * field).real.sum(1)
                parts[-1] = (field.real**2 + field.imag**2).sum(0)
        return images.reshape(panels, waves**2, *shape)

    def _to_datum(self) -> Spectra:
        """The (field, frequency, 1, receiver) factors that take a down-going field to the datum."""
        stations = self.product.stations
        above = heights(stations.elevation, stations.depth)[self.panels.splitter.stations]
        delays = [above * fan.section.slowness[0].mean() for fan in self.receiver_fans]
        return delaying(self.panels.frequencies, np.array(delays)).swapaxes(0, 1)[:, :, None]

    def _scattered(self, fields: OneWayFields) -> Spectra:
        """(part, field, frequency, panel, receiver): with a baseline, the change or both states."""
        monitor = fields.scattered
        if self.base is None:
            return monitor[None]
        base = self.base.imprinted(fields.incident[0], self.panels.frequencies)[None]
        if self.settings.difference == "after":
            return np.array([monitor, base])
        fit = (base.conj() * monitor).real.sum((0, 1, 3)) / (abs(base) ** 2).sum((0, 1, 3))
        return (monitor - fit[:, None] * base)[None]

    def _beam_weights(self, direct: Spectra) -> list[list[Real]]:
        """For each wave type and each panel, the (position, beam) weights of its direct field."""
        frequencies = self.panels.frequencies
        single = self.settings.beams == "single"
        widths = self._source_widths()[:, None]
        return [
            [widths * directional.beam_weights(panel, frequencies, fan, single) for panel in panels]
            for fan, panels in zip(self.source_fans, direct.swapaxes(1, 2), strict=True)
        ]

    def _source_widths(self) -> Real:
        """The length of line that each virtual source stands for, or 0 if it is not chosen."""
        names = self.panels.names
        places = self.panels.aperture.positions[:, 0]
        chosen = np.isin(names, self.settings.sources or names)
        widths = np.zeros_like(places)
        widths[chosen] = line_widths(places[chosen]) if chosen.sum() > 1 else 1.0
        return widths
