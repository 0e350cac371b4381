"""Each event or panel migrated by itself, and the sum of their images (thesis ch. 4 and 5).

A period's partial image is a result of its own, so a new event costs only its period.
"""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from noiseflow.engine.graph import Graph, blocks, fan_out, fitting, task
from noiseflow.engine.sizes import Sizes
from noiseflow.formats.velocity import read_velocity
from noiseflow.physics.array.geometry import fit_axis, line_widths
from noiseflow.physics.basics import Index, Real, Spectra
from noiseflow.physics.imaging import directional
from noiseflow.physics.imaging.beams import Fan
from noiseflow.physics.retrieval import trust
from noiseflow.settings import Gathers, Image, Settings, refuse
from noiseflow.stages.gathers.ground import Ground, checked_ground, is_calibrated
from noiseflow.stages.gathers.product import Product, resolve
from noiseflow.stages.images.baseline import Baseline
from noiseflow.stages.images.one_way_panels import OneWayPanels
from noiseflow.stages.images.space import Space
from noiseflow.stages.panels.framing import Framing, Period
from noiseflow.stages.panels.screening import Screened
from noiseflow.stages.records.receivers import Receivers
from noiseflow.stages.stacks.selection import Verdicts
from noiseflow.store.result import Result

VERSION = 1
PANELS_PER_TASK = 20
PANEL_KEYS = {"panels", "components", "sources", "start", "end", "weights"}


@dataclass(frozen=True, eq=False)
class Directional:
    """``product`` holds the settings of the one-way fields, as if for gathers."""

    settings: Image
    product: Product
    ground: Ground
    model: Path

    @classmethod
    def resolve(
        cls,
        key: str,
        settings: Image,
        model: Path,
        survey: Settings,
        receivers: Receivers,
        framing: Framing,
        folder: Path,
    ) -> "Directional":
        """A base survey with a free surface asks for the ballistic form, and is for P waves."""
        given = settings.model_dump(include=PANEL_KEYS, exclude_none=True)
        base = survey.gathers[settings.baseline] if settings.baseline else None
        ballistic = base and (base.free_surface or base.method == "mdd-ballistic")
        given["method"] = "mdd-ballistic" if ballistic else "mdd"
        if base and (acoustic := [c for c in "hz" if c in receivers.components]):
            given.setdefault("components", acoustic)
        product = resolve(key, Gathers(**given), survey, receivers, framing)
        ground = checked_ground(product, survey.site, folder)
        if product.recipes[0].sensors == "hz" and not is_calibrated(product, ground):
            raise refuse(
                key,
                "needs site.density and input.gain for both h and z. Give them, or set "
                'components = ["z"].',
            )
        if base and (product.elastic or not product.transient):
            raise refuse(
                f"{key}.baseline",
                "needs events, on h, z or both. Add input.events, and leave out the horizontals. "
                "For noise, migrate gathers with those of an earlier time as their baseline.",
            )
        return cls(settings, product, ground, model)

    def space(self) -> Space:
        product, velocity = self.product, read_velocity(self.model)
        points, key = product.stations.points, product.key
        if (line := fit_axis(points)) is None:
            raise refuse(key, "needs receivers on a line for its beams. List one line.")
        if self.ground.vs and velocity.vs is None:
            velocity = replace(velocity, vs=velocity.vp * self.ground.vs / self.ground.vp[0])
        layout = points, points, line, self.ground.depth, product.grid.band
        return Space.under(key, self.settings, velocity, *layout)

    @property
    def modes(self) -> list[str]:
        return [down + up for down in self.product.fields for up in self.product.fields]

    def build_period(
        self,
        period: Period,
        sizes: Sizes,
        draft: Result,
        *,
        data: list[Screened],
        verdicts: Verdicts,
        baseline: Result | None,
    ) -> Graph:
        space = self.space()
        panels = OneWayPanels.of(self.product, self.ground, period, data, verdicts)
        if not panels.kept.size:
            return task("migrate", partial(dict, panels.summary))
        base = Baseline.of(self.product, baseline, panels.points) if baseline else None
        work = Migration(self, space, panels, base)
        each = panels.frequencies.size * len(panels.points) * len(self.modes)
        size = fitting(sizes.block // 4, each, PANELS_PER_TASK)
        parts = fan_out("migrate", work, [panels.kept[b] for b in blocks(panels.kept.size, size)])
        return task("sum-images", partial(_put_sums, draft, panels.summary), parts)

    def build_total(self, sizes: Sizes, draft: Result, *, periods: list[Result]) -> Graph:
        counts: Counter[str] = Counter()
        for period in periods:
            counts.update(period.summary)
        if not counts["panels"]:
            raise self.product.no_panels(counts)
        lit = [period for period in periods if period.summary["panels"]]
        return task("sum-images", partial(self._conclude, draft, lit, counts["panels"]))

    def _conclude(self, draft: Result, periods: list[Result], count: int) -> dict[str, Any]:
        """Image interferometry (eq. 4.25). Every event has the same power, and so the same say."""
        space, settings, sums = self.space(), self.settings, np.zeros(())
        for period in periods:
            sums = sums + period.read("sums")
        images, lit = sums[:, :-1], sums[:, -1]
        facts = settings.given() | space.facts() | {"panel_count": count}
        facts |= {"components": self.product.recipes[0].sensors}
        deconvolved = settings.condition == "deconvolution"
        images = images / (lit[:, None].clip(1) if deconvolved else count)
        units = "1" if deconvolved else "arbitrary"
        if settings.baseline:
            facts["form"] = "ballistic" if self.product.settings.method != "mdd" else "full-field"
        if images.shape[1] == 2:
            facts["baseline_scale"], facts["nrms"] = trust.repeatability(*images[0])
            images[0, 1] *= facts["baseline_scale"]
            for name, image in zip(("monitor", "base"), images[0], strict=True):
                space.put(draft, name, image, units)
            images[0, 0] -= images[0, 1]
        space.put_axes(draft)
        for mode, image in zip(self.modes, images[:, 0], strict=True):
            space.put(draft, mode, image, units)
        space.put(draft, "illumination", lit[0] / lit[0].max(), "1")
        draft.describe(facts)
        return {"notes": [*self.product.notes, *self.ground.notes, *space.velocity.notes]}


def _put_sums(draft: Result, summary: dict[str, Any], parts: list[Real]) -> dict[str, Any]:
    draft.put("sums", "mode part column level", np.sum(parts, axis=0))
    return summary


@dataclass(frozen=True, eq=False)
class Migration:
    image: Directional
    space: Space
    panels: OneWayPanels
    base: Baseline | None

    @cached_property
    def fans(self) -> list[Fan]:
        """For each wave type, the beams that carry the scattered field back."""
        positions, band = self.panels.aperture.positions[:, 0], self.image.product.grid.band
        return [
            Fan(self.space.section(wave), positions, band) for wave in self.image.product.fields
        ]

    @cached_property
    def source_fans(self) -> list[Fan]:
        """These are narrow, so that a curved front is plane across each."""
        return [replace(fan, width=1) for fan in self.fans]

    def _source_widths(self) -> Real:
        names, places = self.panels.names, self.panels.aperture.positions[:, 0]
        chosen, widths = np.isin(names, self.image.settings.sources or names), 0 * places
        widths[chosen] = line_widths(places[chosen]) if chosen.sum() > 1 else 1.0
        return widths

    def _scattered(self, incident: Spectra, up: Spectra) -> Spectra:
        """(part, field, frequency, panel, receiver): with a baseline, the change or both states."""
        if self.base is None:
            return up[None]
        base = self.base.imprinted(incident[0], self.panels.frequencies)[None]
        if self.image.settings.difference == "after":
            return np.array([up, base])
        fit = (base.conj() * up).real.sum((0, 1, 3)) / (abs(base) ** 2).sum((0, 1, 3))
        return (up - fit[:, None] * base)[None]

    def __call__(self, rows: Index) -> Real:
        """The (mode, part, column, level) sums of these panels. The last part is what was lit."""
        settings, frequencies = self.image.settings, self.panels.frequencies
        incident, direct, up = self.panels.fields(rows)
        scattered = self._scattered(incident, up).conj() * self.panels.aperture.weights.astype("f4")
        single, widths = settings.beams == "single", self._source_widths()[:, None]
        weights = [
            [widths * directional.beam_weights(panel, frequencies, fan, single) for panel in panels]
            for fan, panels in zip(self.source_fans, direct.swapaxes(1, 2), strict=True)
        ]
        count = len(self.fans)
        shape = rows.size, count, count, len(scattered) + 1, *self.space.empty().shape
        images = np.zeros(shape, np.float32)
        traced = zip(*(fan.levels() for fan in self.source_fans + self.fans), strict=True)
        for number, levels in enumerate(traced):
            back = [
                scattered[:, n] @ level.propagator(frequencies)
                for n, level in enumerate(levels[count:])
            ]
            for panel, source, receiver in np.ndindex(shape[:3]):
                # A converted wave changes its sign with the direction of travel.
                signs = np.sign(self.source_fans[source].slownesses * (source - receiver))
                signs = signs if source != receiver else 1
                signals, beams = incident[source, :, panel], weights[source][panel] * signs
                down = levels[source].field(frequencies, signals, beams)
                target = images[panel, source, receiver, ..., number]
                target[:-1] = (back[receiver][:, :, panel] * down).real.sum(1)
                target[-1] = (down.real**2 + down.imag**2).sum(0)
        images = images.reshape(rows.size, count**2, *shape[3:])
        if settings.condition == "deconvolution":
            for parts in images.reshape(-1, *shape[3:]):
                parts[:-1], parts[-1] = directional.deconvolved(parts[:-1], parts[-1])
        return images.sum(0)
