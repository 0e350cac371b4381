"""What the report says: its chapters in order, and those on the data and the gathers."""

from collections import defaultdict

import dask
import numpy as np
import xarray as xr

from noiseflow.planning import views
from noiseflow.planning.freshness import State
from noiseflow.planning.timeline import Plan
from noiseflow.report import (
    array_plots,
    curve_chapters,
    gather_plots,
    health_chapter,
    illumination_plots,
    image_chapter,
    panel_plots,
    statics_plots,
    trust_plots,
    zero_offset_chapters,
)
from noiseflow.report.chapter import Chapter
from noiseflow.report.zero_offset_plots import is_section
from noiseflow.stages.gathers import labels
from noiseflow.store.datasets import open_dataset
from noiseflow.store.result import Result
from noiseflow.words import counted

RECENT_PERIODS = 7  # shown panel by panel, so that a night's report does not grow with the archive


def chapters(state: State) -> list[Chapter]:
    """A chapter for each part of the survey that is up to date."""
    with dask.config.set(scheduler="synchronous"):  # these reads are too small for a cluster
        found = [_array(state.plan)] if state.plan else []
        if state.plan and state.health.results:
            found.append(health_chapter.health(state.plan, state.health))
        if state.project.settings.illumination:
            found.append(_illumination(state.diagnoses(), state.project.settings.site.vp))
        if state.current("picks") and (picks := state.picks()):
            found.append(_events(state.project.plan(), picks))
        if events := state.events():
            found.append(zero_offset_chapters.earthquakes(events))
        made = defaultdict[str, dict[str, xr.Dataset]](dict)
        for slot in state.products:
            if state.of(slot) == "current":
                kind, _, name = slot.partition("/")
                data = open_dataset(state.store[slot])
                made["sections" if is_section(data) else kind][name] = data
        if made["sections"]:
            found.append(zero_offset_chapters.sections(made["sections"], made["gathers"]))
        parts = (
            (_gathers, made["gathers"]),
            (_trust, {name: data for name, data in made["gathers"].items() if "error" in data}),
            (image_chapter.images, made["images"]),
            (curve_chapters.dispersion, made["dispersion"]),
            (curve_chapters.maps, made["maps"]),
            (curve_chapters.profiles, made["profiles"]),
            (curve_chapters.dvv, made["dvv"]),
        )
        return found + [describe(products) for describe, products in parts if products]


def _array(plan: Plan) -> Chapter:
    data = views.availability(plan)
    samples = sum(stop - first for day in plan.days.values() for first, stop in day.covered)
    minutes = samples / plan.clock.per_minute
    length = f"{minutes:.3g} minutes" if minutes < 180 else f"{minutes / 60:,.0f} hours"
    chapter = Chapter(
        "Array and data",
        f"{counted(data.sizes['receiver'], 'station')} with "
        f"{', '.join(plan.receivers.components)}: {length} at {plan.clock.rate:g} Hz, on "
        f"{counted(len(plan.days), 'UTC day')}.",
    )
    chapter.show(array_plots.array_map(data), "The receivers, seen from above.")
    unit = "minute" if data.attrs["step"] == 60 else "day"
    chapter.show(
        array_plots.availability(data),
        f"The share of each {unit} that each station recorded. White is a gap.",
    )
    return chapter


def _illumination(results: list[Result], vp: float | None) -> Chapter:
    if not results:
        return Chapter(
            "Illumination", "No panel could be diagnosed. That needs three receivers at a time."
        )
    data = views.illumination(results[-RECENT_PERIODS:])
    panels = sum(result.summary["panels"] for result in results)
    body = sum(result.summary["body"] for result in results)
    if body:
        finding = f"{body:,} of {counted(panels, 'panel')} ({body / panels:.1%}) hold body waves."
        finding += image_chapter.route(results, vp)
    else:
        finding = (
            f"This record holds no body-wave panels: none of its {panels:,} passed the test. That "
            "is usual in the field. It gives surface waves, but no reflections can be expected of "
            "it."
        )
    slowness = data.slowness.values[~data.body.values]
    if (slow := slowness[slowness > data.attrs["body_slowness"]]).size:
        speed = float(f"{1 / np.median(slow):.2g}")
        finding += f" The surface waves cross the array at about {speed:g} m/s."
    if (lines := data.attrs["lines"]) > 1:
        finding += f" The array is {lines} crossing lines, and a wave counts only if all see it."
    if curved := int((data.curvature > 0).sum()):
        finding += f" {counted(curved, 'panel')} shown had the curved front of a near source."
    if "ellipticity" in data:
        fast = data.ratio > data.attrs["threshold"]
        finding += (
            f" The polarisation check set aside {counted(int((fast & ~data.body).sum()), 'panel')} "
            "whose waves were fast, but elliptical."
        )
    chapter = Chapter("Illumination", finding)
    recent = ""
    if len(results) > RECENT_PERIODS:
        recent = f" Only the last {RECENT_PERIODS} stacking periods are shown."
    chapter.show(
        illumination_plots.illumination_record(data),
        "The illumination record. Above, dark marks the slowness at which waves cross the array in "
        "each panel; body waves are faster than the dashed limit. Below, the strongest fast wave "
        f"over the strongest slow one; a panel above the threshold counts as body waves.{recent}",
    )
    where = (
        "Left, the slant stack averaged over the panels, with a dot for each panel's strongest "
        "wave; it lies on the side toward which the waves travel. Right, how often each slowness "
        "dominates."
        if "diagram" in data
        else "How often each slowness dominates a panel. Positive waves travel toward "
        "larger positions on the line. "
        "A lopsided diagram biases correlation, and MDD corrects for it."
    )
    chapter.show(
        illumination_plots.illumination_diagram(data), f"The illumination diagram. {where}{recent}"
    )
    return chapter


def _events(plan: Plan, results: list[Result]) -> Chapter:
    events = sum(result.summary["panels"] for result in results)
    picks = views.picks(results[-1:])
    origin = "listed" if plan.framing.at_events else "found in the record"
    chapter = Chapter(
        "Events", f"{counted(events, 'event')} {origin}, with direct arrivals picked."
    )
    chapter.show(
        panel_plots.picks(views.panels(plan), picks, event=-1),
        "The latest event. The gate should hold the direct arrivals and nothing that follows. If "
        "it does not, export the picks, correct them, and name that table as input.picks.",
    )
    return chapter


def _gathers(products: dict[str, xr.Dataset]) -> Chapter:
    chapter = Chapter("Gathers", table=[["Name", "Method", "Fields", "Panels", "Choices"]])
    groups: dict[tuple[bool, str | None], dict[str, xr.Dataset]] = {}
    for name, data in products.items():
        facts = data.attrs
        panels = f"{facts['panel_count']:,} ({facts['panels']})" if "panel_count" in facts else ""
        fields = ", ".join(labels.fields(data))
        chapter.table.append([name, facts["method"], fields, panels, _choices(data)])
        groups.setdefault((gather_plots.of_reflections(data), facts.get("file")), {})[name] = data
    for (reflections, file), group in groups.items():
        what = (
            "The reflection response to a source at one receiver: reflectors appear as hyperbolas."
            if reflections
            else "What each receiver would record of a source at one of them: surface waves "
            "form a V that opens with distance, and a positive lag is later at the receiver."
        )
        what = f"A shot of {file}." if file else what
        chapter.show(
            gather_plots.gathers(group),
            f"{what} Red is positive, and each panel has its own scale.",
        )
    for name, data in products.items():
        if "point_spread" in data:
            chapter.show(
                gather_plots.point_spread(data),
                f"The point-spread function of {name}: the blur that correlation leaves and MDD "
                "takes out. Even illumination would give a spike at zero offset and lag on the "
                "left, and an evenly filled cone on the right. Nothing is retrieved where the cone "
                "is empty.",
            )
    return chapter


def _choices(gathers: xr.Dataset) -> str:
    """What the user set, or what was derived from the data in its place."""
    facts = gathers.attrs
    choices = []
    if "solver" in facts:
        choices.append(f"{facts['solver']} solver")
    choices += [f"{key} {facts[key]:.2g}" for key in ("damping", "threshold") if key in facts]
    if "parts" in facts:
        choices.append(f"in {facts['parts']} overlapping parts")
    if "side" in facts:
        choices.append("the response above the array")
    if "gate_lag" in facts:
        slowness = 1e3 * facts["gate_slowness"]
        choices.append(f"gate at {facts['gate_lag']:.2f} s + offset × {slowness:.2f} s/km")
    if "stack" in facts:
        choices.append(f"{facts['stack']} stack of periods")
    if facts.get("balanced"):
        choices.append("balanced by slowness")
    return "; ".join(choices)


def _trust(products: dict[str, xr.Dataset]) -> Chapter:
    header = ["Name", "Error", "Reflections", "Resolution", "Usable slowness"]
    chapter = Chapter("Trust", table=[header])
    for name, data in products.items():
        error = float(data.error.load().median())
        facts = data.attrs
        row = [name, f"{error:.0%}" if np.isfinite(error) else "too short a record", "", "", ""]
        if "reflections" in facts:
            found = facts["reflections"]
            row[2] = f"strongest at {facts['strongest_lag']:.3g} s" if found else "none retrieved"
        if "resolution" in data:
            low, high, width = (
                float(data[key].load().median())
                for key in ("min_slowness", "max_slowness", "resolution")
            )
            row[3] = f"{width:,.0f} m"
            row[4] = f"{1e3 * low:.2g} to {1e3 * high:.2g} s/km" if np.isfinite(low) else "none"
        chapter.table.append(row)
    if empty := [name for name, data in products.items() if not data.attrs.get("reflections", 1)]:
        chapter.finding = " ".join(
            f"No reflection was retrieved in {name}. It holds {products[name].attrs['found']}."
            if "found" in products[name].attrs
            else f"No reflection was retrieved in {name}."
            for name in empty
        )
    inverted = ""
    if any("resolution" in data for data in products.values()):
        inverted = (
            " Below, for MDD: the width over which each source is smeared, and the slownesses that "
            "the noise lit well enough. Dips and offsets outside that range are missing from its "
            "gather."
        )
    chapter.show(
        trust_plots.trust(products),
        "The error of each gather is the difference between two halves of the record; the table "
        "gives the median. At 1 a gather is all noise. What both halves get wrong does not show. "
        "To the right, the same measure on a few stacked traces as the record grew. While it falls "
        f"like the dotted line, four times the record halves the error.{inverted}",
    )
    for name, data in products.items():
        if statics_plots.has_statics(data):
            chapter.show(statics_plots.statics(data), f"{name}: {statics_plots.CAPTION}")
    return chapter
