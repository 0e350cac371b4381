"""A survey's gathers from whole cross-spectral matrices: MDD, and correlation of up with down."""

from functools import partial
from typing import Any

import numpy as np

from noiseflow.engine.graph import BARRIER, Graph, blocks, fan_out, summarised, task
from noiseflow.engine.sizes import Sizes
from noiseflow.physics.array.geometry import fit_line
from noiseflow.physics.basics import Real, Spectra
from noiseflow.physics.retrieval import decomposition, mdd, trust
from noiseflow.settings import refuse
from noiseflow.stages.gathers.fields import Fields
from noiseflow.stages.gathers.ground import Ground, cautions, is_calibrated, layout_fault
from noiseflow.stages.gathers.inversion import Inversion, trial_frequencies
from noiseflow.stages.gathers.output import Output
from noiseflow.stages.gathers.problem import Choices, Problem
from noiseflow.stages.gathers.product import Product
from noiseflow.stages.stacks.layout import Stack
from noiseflow.store.result import Result
from noiseflow.words import counted

VERSION = 1
COHERENT = 0.6  # the least coherence of h and z at which their ratio counts as a calibration


def build_mdd(
    product: Product, ground: Ground, sizes: Sizes, draft: Result, *, totals: list[Result]
) -> Graph:
    (total,) = totals
    stack = _checked(product, total)
    fields = Fields(product, ground, stack.receivers, stack)
    output, problem = Output(product, sizes, draft), _problem(fields)
    band = total.array("cross").chunks[1]
    choices = summarised()
    if fields.sensors == "hz" and not is_calibrated(product, ground):
        trials = fan_out("calibrate", fields.cross_ghosted, trial_frequencies(product.grid))
        choices = task("calibrate", partial(_calibrate, fields), trials)
    if product.settings.inverted:
        choices = Inversion(problem, output).graph(band, choices)
    else:
        units = "W/m²" if is_calibrated(product, ground) else "arbitrary"
        tiles = output.create(dict.fromkeys(problem.variables, units), band)
        bands = blocks(product.grid.frequencies.size, band)
        done = fan_out("decompose", partial(_correlate, problem, output), bands, choices)
        choices = task(BARRIER, dict, choices, after=output.to_lags(problem.variables, tiles, done))
    return task(BARRIER, partial(_conclude, fields, output), choices)


def _checked(product: Product, total: Result) -> Stack:
    stack, key = Stack(total), product.key
    if not stack.panels:
        raise product.no_panels(total.summary)
    points = product.stations.select(stack.receivers).points
    if problem := layout_fault(points):
        usable = (
            f"{counted(len(points), 'receiver')} with usable "
            f"{' and '.join(product.recipes[0].sensors)}"
        )
        raise refuse(key, f"has only {usable} (see `noiseflow status`), and {problem}")
    if product.transient and stack.panels < 2:
        raise refuse(key, 'has one event, and MDD needs many. Add more, or use "correlation".')
    return stack


def _problem(fields: Fields) -> Problem:
    product, settings = fields.product, fields.product.settings
    ballistic, noise = settings.method == "mdd-ballistic", not product.transient
    exact = settings.side == "above" or settings.reference_field is not None
    ends: tuple[Real | float, Real | float] = 1.0, 1.0
    units = fields.aperture.units
    if not settings.one_way:  # back from fields that were scaled by √(ρc), to a whole direct wave
        root = np.sqrt(fields.impedances())
        ends = (2 / root, 1 / root) if ballistic else (0.5 / root, root)
        units = ("1/(Pa s²)", "m/(N s²)")[fields.aperture.dimension - 1] if ballistic else units
    errors = "gated twice" if ballistic and noise else "gated"
    if exact or product.estimated:
        errors = "exact" if exact else "estimated"
    return Problem(
        aperture=fields.aperture,
        fields=product.fields,
        rows=fields.recorded(),
        sides=partial(_sides, fields),
        halves=fields.stack.weights,
        errors=errors,
        gated=noise and not exact,
        symmetric=settings.one_way or ballistic or len(product.fields) == 1,
        below=settings.side == "below",
        vp=float(np.median(fields.ground.vp)),
        slowest=fields.ground.slowest,
        ends=ends,
        units=units,
    )


def _sides(fields: Fields, band: slice, choices: Choices) -> tuple[Spectra, Spectra]:
    return fields(band, choices.get("hydrophone", 1.0))


def _calibrate(fields: Fields, stacks: list[Spectra]) -> Choices:
    """Each frequency has the same say, whatever the noise's spectrum."""
    factor, coherence = decomposition.calibration(
        np.sum([stack / np.sqrt(stack[0, 0] * stack[1, 1]).real for stack in stacks], axis=0)
    )
    if not coherence >= COHERENT:
        raise refuse(
            fields.product.key,
            f"cannot calibrate h against z: their coherence is {coherence:.2f}. Check site.vp and "
            "the stations' depth, or give site.density and input.gain for both, or use one sensor, "
            'with components = ["z"].',
        )
    return {"hydrophone": factor, "coherence": coherence}


def _correlate(problem: Problem, output: Output, band: slice, choices: Choices) -> None:
    """Almagro Vidal (2017), eq. 3.13."""
    halves = mdd.reciprocal(problem.sides(band, choices)[0])
    shares = problem.halves / problem.halves.sum()
    noise = trust.half_difference(halves / shares.clip(1e-30)[:, None, None, None], shares)
    problem.write(output, band, halves.sum(0), noise)


def _conclude(fields: Fields, output: Output, choices: Choices) -> dict[str, Any]:
    product, ground, stack = fields.product, fields.ground, fields.stack
    attributes: dict[str, Any] = product.provenance([stack]) | choices.get("attributes", {})
    attributes |= {"vp": float(np.median(ground.vp)), "depth": ground.depth}
    attributes |= {"vs": ground.vs} if ground.vs else {}
    attributes |= {"density": float(np.median(ground.density))} if ground.has_density else {}
    notes = cautions(product, ground, stack, fields.aperture) + choices.get("notes", [])
    points = product.stations.points[fields.stations]
    if fields.line and fit_line(points) is None:
        beside = float(abs(fields.line.across(points)).max())
        attributes["cross_line_offset"] = beside
        notes.append(
            f"the line winds, and its stations lie up to {beside:,.0f} m beside the axis onto "
            "which they are projected. The ground is taken to be the same across the line."
        )
    if product.estimated:
        attributes["incident_field"] = "the array's aligned mean"
    if "hydrophone" in choices:
        gains = product.gains.get("h", 1.0) / product.gains.get("z", 1.0)
        ratio = gains / choices["hydrophone"] * float(np.median(ground.density))
        attributes |= {"calibration": ratio, "calibration_coherence": choices["coherence"]}
        notes.append(
            f"h was calibrated against z from the data, with a coherence of "
            f"{choices['coherence']:.2f}: density × gain.h / gain.z is {ratio:.3g} kg/m³."
        )
    output.describe(attributes, stack)
    return stack.result.summary | {"notes": product.notes + [f"{product.key}: {n}" for n in notes]}
