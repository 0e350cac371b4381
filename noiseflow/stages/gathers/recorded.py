"""Correlation, coherence and trace deconvolution of each recorded component with itself."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from noiseflow.physics.arrays import Index, Spectra
from noiseflow.physics.mdd import deconvolve_traces
from noiseflow.physics.spectra import Grid
from noiseflow.physics.trust import half_difference
from noiseflow.stages.gathers.output import Output
from noiseflow.stages.gathers.product import Product
from noiseflow.stages.graph import BARRIER, blocks, fan_out, task
from noiseflow.stages.sizes import Sizes
from noiseflow.stages.stack import Stack
from noiseflow.store.result import Result

if TYPE_CHECKING:
    from dask.delayed import Delayed

WATER_LEVEL = 0.01


def build_recorded(product: Product, sizes: Sizes, draft: Result, *totals: Result) -> "Delayed":
    every = {r.components: Stack(total) for r, total in zip(product.recipes, totals, strict=True)}
    stacks = {component: stack for component, stack in every.items() if stack.panels}
    if not stacks:
        raise product.no_panels(totals[0].summary)
    notes = [
        f"{product.key} lacks {c}{c}: {c} has no usable panel." for c in every if c not in stacks
    ]
    attributes, finish = product.provenance([*stacks.values()]), None
    if product.settings.method == "deconvolution":
        attributes["damping"] = product.settings.damping or WATER_LEVEL
        finish = partial(_deconvolve, product.grid, attributes["damping"])
    if product.settings.method == "coherence" or product.settings.whiten:
        attributes["comment"] = "Whitening leaves only the band's wavelet in a source's own trace."
        notes.append(
            f"{product.key} is whitened, so nothing is left in its autocorrelations. For those, "
            "use a plain correlation."
        )
    output, fullest = Output(product, sizes, draft), max(stacks.values(), key=lambda s: s.panels)
    output.describe(attributes, fullest)
    band = min(stack.result.array("cross").chunks[1] for stack in stacks.values())
    tiles = output.create({2 * c: _units(product, c) for c in stacks}, band)
    items = [
        (*item, part)
        for item in stacks.items()
        for part in blocks(product.grid.frequencies.size, band)
    ]
    averaged = fan_out("average", partial(_average, output), items)
    done = output.to_lags([2 * c for c in stacks], tiles, averaged, finish)
    return task(BARRIER, partial(dict, fullest.result.summary, notes=notes), after=done)


def _units(product: Product, component: str) -> str:
    settings = product.settings
    if settings.method != "correlation" or settings.normalise or settings.whiten:
        return "1/s" if settings.method == "deconvolution" else "1"
    return (
        {"h": "Pa²", "a": "1/s²"}.get(component, "m²/s²")
        if component in product.gains
        else "counts²"
    )


def _average(output: Output, item: tuple[str, Stack, slice]) -> None:
    """Divide each pair by the weight of the panels that it really had."""
    (component, stack, band), product = item, output.product
    channels, pairs = stack.channels(product.stations.names), stack.pairs()
    receiver, source = (channels[rows] for rows in output.traces())
    weights = pairs.take(stack.result.read("weight"), receiver, source)
    scale = 1.0 if product.settings.normalise else product.gains.get(component, 1.0) ** -2
    if product.settings.method == "coherence" or product.settings.whiten:  # a copy peaks near 1
        scale = product.grid.period / (2 * (product.grid.taper**2).sum())
    halves, totals = pairs.take(stack.cross(band), receiver, source), (weights.sum(0), weights)
    whole, each = ((scale / np.where(w > 0, w, np.nan)).astype(np.float32) for w in totals)
    noise = half_difference(halves * each[:, None], weights)
    output.write_band(2 * component, band, np.array([halves.sum(0) * whole, noise]))


def _deconvolve(grid: Grid, damping: float, spectra: Spectra, own: Index) -> Spectra:
    """The error of the source's power carries over to first order."""
    (cross, noise), (power, power_noise) = spectra, spectra[..., own].real
    with np.errstate(invalid="ignore"):  # missing traces are NaN
        ratio = deconvolve_traces(cross, power, damping)
        error = deconvolve_traces(noise - ratio * power_noise, power, damping)
    return np.array([ratio, error]) * grid.taper[:, None]
