"""A [gathers.NAME] table, checked against the data and with its defaults filled in."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from noiseflow.errors import InputError
from noiseflow.formats.stations import Stations
from noiseflow.physics.pairs import count_pairs
from noiseflow.physics.spectra import Grid
from noiseflow.settings import Gathers, Settings, refuse
from noiseflow.stages.conditioning import steps
from noiseflow.stages.receivers import COMPONENTS, Receivers
from noiseflow.stages.stack import Recipe, Stack
from noiseflow.words import counted, some

MOST_TRACES = 100_000_000
MOST_DECOMPOSED = 10_000


@dataclass(frozen=True, eq=False)
class Product:
    name: str
    settings: Gathers
    recipes: list[Recipe]
    stations: Stations
    gains: dict[str, float]
    grid: Grid
    max_lag: float
    conditioning: str

    @property
    def key(self) -> str:
        return f"gathers.{self.name}"

    @property
    def lag_stride(self) -> int:
        return round((self.settings.lag_step or self.grid.interval) / self.grid.interval)

    def provenance(self, stacks: list[Stack]) -> dict[str, Any]:
        band = self.grid.band
        return {
            "method": self.settings.method,
            "components": "".join(recipe.sensors for recipe in self.recipes),
            "panels": self.recipes[0].panels,
            "panel_count": max(stack.panels for stack in stacks),
            "balanced": self.recipes[0].balanced,
            "band": [band.low, band.high],
            "conditioning": self.conditioning,
            **{
                key: str(value)
                for key in ("start", "end")
                if (value := getattr(self.settings, key))
            },
        }

    def no_panels(self, counts: dict[str, int]) -> InputError:
        selection = self.recipes[0].panels
        reasons = {
            "unselected": f"{'did not pass' if selection == 'body' else 'passed'} as body waves",
            "incomplete": "lacked more than a fifth of the receivers",
            "unusable": "had no usable trace",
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
        return refuse(self.key, f"has no panel to stack: {'; '.join(found)}. {remedy}")


def resolve(name: str, survey: Settings, receivers: Receivers, grid: Grid) -> Product:
    assert survey.panels is not None
    settings, key = survey.gathers[name], f"gathers.{name}"
    components = _components(key, settings, receivers.components)
    if unknown := [
        source for source in settings.sources or () if source not in receivers.stations.names
    ]:
        raise refuse(
            f"{key}.sources",
            f"names {some(unknown)}, which the station table lacks. Use its names.",
        )
    _check_size(key, settings, receivers.stations, len(components))
    _check_lag_step(key, settings.lag_step, grid, survey.panels.max_lag)
    diagnosed = survey.illumination is not None
    shared: dict[str, Any] = {
        "panels": settings.panels or ("body" if diagnosed else "all"),
        "balanced": diagnosed and settings.method != "mdd" and settings.balance is not False,
    }
    if settings.one_way:
        gated = settings.method == "mdd" and survey.input.events is not None
        if gated and "gate" in settings.model_fields_set:
            raise refuse(
                f"{key}.gate",
                "is for noise. With input.events the gate follows each direct arrival. Remove it.",
            )
        recipes = [Recipe(components + components.upper() * gated, complete=True, **shared)]
    else:
        sources = tuple(sorted(set(settings.sources))) if settings.sources else None
        shared |= {"sources": sources, "max_offset": settings.max_offset}
        shared |= {"normalise": settings.normalise, "whiten": settings.whiten}
        recipes = [
            Recipe(c, phase_only=settings.method == "coherence", **shared) for c in components
        ]
    gains = {c: gain for c, gain in receivers.gains.items() if c in components}
    conditioning = "; ".join(steps(survey, settings, bool(gains)))
    return Product(
        name,
        settings,
        recipes,
        receivers.stations,
        gains,
        grid,
        survey.panels.max_lag,
        conditioning,
    )


def _components(key: str, settings: Gathers, recorded: list[str]) -> str:
    usable = "hz" if settings.one_way else COMPONENTS
    for component in settings.components or ():
        if component not in recorded:
            raise refuse(
                f"{key}.components",
                f"names {component}, but the records hold only {', '.join(recorded)}. Choose from "
                "those.",
            )
        if component not in usable:
            raise refuse(
                f"{key}.components", f"names {component}, but decomposition takes h, z or both."
            )
    components = "".join(c for c in usable if c in (settings.components or recorded))
    if not components:
        raise refuse(
            key, "needs a hydrophone or a vertical geophone. Use correlation on the horizontals."
        )
    return components


def _check_size(key: str, settings: Gathers, stations: Stations, components: int) -> None:
    if settings.one_way and components * len(stations.names) > MOST_DECOMPOSED:
        raise refuse(
            key,
            f"would decompose more than {MOST_DECOMPOSED:,} channels at once. List a part of the "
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


def _check_lag_step(key: str, step: float | None, grid: Grid, max_lag: float) -> None:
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
