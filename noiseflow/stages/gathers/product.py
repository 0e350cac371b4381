"""A [gathers.NAME] table, checked against the data and with its defaults filled in."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from noiseflow.errors import InputError
from noiseflow.formats.stations import Stations
from noiseflow.physics.array.geometry import compass_line, fit_axis
from noiseflow.physics.signal.pairs import count_pairs
from noiseflow.physics.signal.spectra import Grid
from noiseflow.settings import Gathers, Settings, refuse
from noiseflow.stages.gathers.components import choose_components
from noiseflow.stages.panels.conditioning import steps
from noiseflow.stages.panels.framing import Framing
from noiseflow.stages.records.receivers import Receivers
from noiseflow.stages.stacks.layout import Recipe, Stack
from noiseflow.words import counted, some

MOST_TRACES = 100_000_000
MOST_DECOMPOSED = 10_000


@dataclass(frozen=True, eq=False)
class Product:
    key: str
    settings: Gathers
    recipes: list[Recipe]
    stations: Stations
    gains: dict[str, float]
    grid: Grid
    max_lag: float
    conditioning: str
    hop: float  # s of record that a panel adds
    notes: list[str]
    north: float = 0.0  # the azimuth of true north on the map

    @property
    def transient(self) -> bool:
        """Whether each panel is an event, and its direct arrival is stacked beside it."""
        return not self.recipes[0].components.islower()

    @property
    def estimated(self) -> bool:
        """Whether the array's estimate of the incident field stands for the direct arrivals."""
        recipe = self.recipes[0]
        return self.transient and recipe.phases is None and recipe.reference is None

    @property
    def elastic(self) -> bool:
        return not {*self.recipes[0].sensors}.isdisjoint("ne")

    @property
    def fields(self) -> str:
        """A letter for each field that is paired with every other, if it takes whole matrices."""
        if self.settings.one_way:
            return "ps" if self.elastic else "p"
        return self.recipes[0].sensors * self.settings.matrices

    @property
    def lag_stride(self) -> int:
        return round((self.settings.lag_step or self.grid.interval) / self.grid.interval)

    def provenance(self, stacks: list[Stack]) -> dict[str, Any]:
        band = self.grid.band
        return {
            "method": self.settings.method,
            "components": "".join(
                dict.fromkeys("".join(recipe.sensors for recipe in self.recipes))
            ),
            "panels": self.recipes[0].panels,
            "panel_count": max(stack.panels for stack in stacks),
            "balanced": self.recipes[0].balanced,
            "band": [band.low, band.high],
            "conditioning": self.conditioning,
            **{
                key: str(value)
                for key in ("start", "end", "reference_field", "weights")
                if (value := getattr(self.settings, key))
            },
            **({"max_offset": offset} if (offset := self.settings.max_offset) else {}),
            **({"side": "above"} if self.settings.side == "above" else {}),
        }

    def no_panels(self, counts: dict[str, int]) -> InputError:
        unselected = {"surface": "passed as body waves", "events": "held no clear body-wave event"}
        reasons = {
            "unselected": unselected.get(self.recipes[0].panels, "did not pass as body waves"),
            "incomplete": "lacked more than a fifth of the receivers",
            "unusable": "had no usable trace",
            "left_out": "held an event that was weak, absent or repeated",
            "excluded": f"had no weight in {self.settings.weights}",
        }
        found = [
            f"{counted(counts[key], 'panel')} {text}"
            for key, text in reasons.items()
            if counts.get(key)
        ]
        remedy = (
            'Set panels = "all" to use every panel, whatever waves it holds.'
            if counts.get("unselected")
            else "See `noiseflow status` for the receivers at fault, or shorten panels.length."
        )
        if counts.get("excluded"):
            remedy = "List the panels' starts in UTC there, or spans as time and end."
        return refuse(self.key, f"has no panel to stack: {'; '.join(found)}. {remedy}")


def resolve(
    key: str,
    settings: Gathers,
    survey: Settings,
    receivers: Receivers,
    framing: Framing,
    reference: str | None = None,
) -> Product:
    """``reference`` is the digest of the file that the settings name as such."""
    assert survey.panels is not None
    grid, line = framing.stack_grid(survey.panels.max_lag), fit_axis(receivers.stations.points)
    components, notes = choose_components(
        key, settings, survey.site, receivers.components, compass_line(line, receivers.north)
    )
    for name in ("sources", "boundary"):
        if unknown := [
            n for n in getattr(settings, name) or () if n not in receivers.stations.names
        ]:
            raise refuse(
                f"{key}.{name}",
                f"names {some(unknown)}, which the station table lacks. Use its names.",
            )
    if settings.boundary:
        if not {*(settings.sources or ())} <= {*settings.boundary}:
            raise refuse(f"{key}.sources", "must lie on the boundary. Choose from its stations.")
        settings = settings.model_copy(update={"sources": settings.sources or settings.boundary})
    _check_size(key, settings, receivers.stations, len(components))
    check_lag_step(key, settings.lag_step, grid, survey.panels.max_lag)
    gains = {c: gain for c, gain in receivers.gains.items() if c in components}
    joint = (
        components
        if settings.matrices
        else "".join(c for c in components if c in "zne")
        * bool(settings.rotate or settings.boundary)
    )
    if "h" not in joint and 0 < len({*gains} & {*joint}) < len(joint):
        raise refuse("input.gain", f"lacks one of {', '.join(joint)}. Give all, or none.")
    return Product(
        key,
        settings,
        _recipes(key, settings, survey, components, reference, distant=framing.lead > 0),
        receivers.stations,
        gains,
        grid,
        survey.panels.max_lag,
        "; ".join(steps(survey, settings, bool(gains))),
        (framing.length if framing.at_events else framing.hop) * grid.interval,
        notes,
        receivers.north,
    )


def _recipes(
    key: str,
    settings: Gathers,
    survey: Settings,
    components: str,
    reference: str | None,
    distant: bool,
) -> list[Recipe]:
    listed = survey.input.events is not None
    # The user's own weights stand in for the diagnosis, unless the settings ask for both.
    diagnosed = survey.illumination is not None and settings.weights is None
    panels = None if listed and settings.panels == "events" else settings.panels
    shared: dict[str, Any] = {
        "panels": panels or ("body" if diagnosed else "all"),
        "balanced": (diagnosed and not settings.inverted)
        if settings.balance is None
        else settings.balance,
        "weights": settings.weights,
    }
    groups, horizontals = [*components], "ne" * ("ne" in components)
    if horizontals and (settings.rotate or settings.boundary):
        groups = [
            *components.replace("ne", ""),
            "z" * (settings.rotate and "z" in components) + "ne",
        ]
    if settings.boundary:
        panels = panels or ("surface" if diagnosed else "all")
        return [Recipe(group, panels, complete=True, weights=settings.weights) for group in groups]
    if not settings.matrices:
        sources = tuple(sorted(set(settings.sources))) if settings.sources else None
        shared |= {"sources": sources, "max_offset": settings.max_offset}
        shared |= {"normalise": settings.normalise, "whiten": settings.whiten}
        return [Recipe(c, phase_only=settings.method == "coherence", **shared) for c in groups]
    transient = settings.inverted and settings.side == "below" and (listed or panels == "events")
    for name, applies, remedy in (
        ("gate", not transient, "is for noise. With events the gate follows each direct arrival."),
        ("phases", transient, 'is for events. Add input.events, or set panels = "events".'),
        ("reference_field", listed, "needs the events whose field it holds. Add input.events."),
    ):
        if name in settings.model_fields_set and not applies:
            raise refuse(f"{key}.{name}", f"{remedy} Or remove it.")
    if settings.reference_field and reference:
        shared["reference"] = settings.reference_field, reference
    elif transient and not distant:
        shared["phases"] = settings.phases
    return [Recipe(components + components.upper() * transient, complete=True, **shared)]


def _check_size(key: str, settings: Gathers, stations: Stations, components: int) -> None:
    if (settings.matrices or settings.boundary) and components * len(
        stations.names
    ) > MOST_DECOMPOSED:
        raise refuse(
            key,
            f"would solve for more than {MOST_DECOMPOSED:,} channels at once. List a part of the "
            "line.",
        )
    sources = np.isin(stations.names, settings.sources or stations.names)
    if (
        len(sources) ** 2
        > MOST_TRACES
        < count_pairs(stations.points, sources, settings.max_offset)[0]
    ):
        raise refuse(
            key, f"would have more than {MOST_TRACES:,} traces. Set sources or max_offset."
        )


def check_lag_step(key: str, step: float | None, grid: Grid, max_lag: float) -> None:
    if step is None:
        return
    stride, most = (
        step / grid.interval,
        int(min(0.5 / grid.band.top, max_lag) / grid.interval + 1e-9),
    )
    if not np.isclose(stride, round(stride)) or not 1 <= round(stride) <= most:
        raise refuse(
            f"{key}.lag_step",
            f"is {step:g} s. Give a multiple of the sample interval, {grid.interval:g} s, up to "
            f"{most * grid.interval:g} s, beyond which the band would alias.",
        )
