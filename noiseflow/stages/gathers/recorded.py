"""Correlation, coherence and trace deconvolution of each recorded component with itself."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from noiseflow.physics.arrays import Index, Spectra
from noiseflow.physics.mdd import deconvolve_traces
from noiseflow.physics.spectra import Grid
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
    draft.describe(attributes)

    output = Output(product, sizes, draft)
    band = min(stack.result.array("cross").chunks[1] for stack in stacks.values())
    tiles = output.create({2 * c: _units(product, c) for c in stacks}, band)
    items = [
        (*item, part)
        for item in stacks.items()
        for part in blocks(product.grid.frequencies.size, band)
    ]
    averaged = fan_out("average", partial(_average, output), items)
    done = output.to_lags([2 * c for c in stacks], tiles, averaged, finish)
    return task(
        BARRIER,
        partial(
            dict, max(stacks.values(), key=lambda stack: stack.panels).result.summary, notes=notes
        ),
        after=done,
    )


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
    weight = pairs.take(stack.result.read("weight").sum(0), receiver, source)
    scale = 1.0 if product.settings.normalise else product.gains.get(component, 1.0) ** -2
    if product.settings.method == "coherence" or product.settings.whiten:  # a copy peaks near 1
        scale = product.grid.period / (2 * (product.grid.taper**2).sum())
    factor = (scale / np.where(weight > 0, weight, np.nan)).astype(np.float32)
    output.write_band(
        2 * component, band, pairs.take(stack.cross(band).sum(0), receiver, source) * factor
    )


def _deconvolve(grid: Grid, damping: float, spectra: Spectra, own: Index) -> Spectra:
    with np.errstate(invalid="ignore"):  # missing traces are NaN
        return deconvolve_traces(spectra, spectra[:, own].real, damping) * grid.taper[:, None]
