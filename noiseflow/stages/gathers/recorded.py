"""Correlation, coherence and trace deconvolution of recorded components."""

from functools import partial

import numpy as np

from noiseflow.engine.graph import Graph, blocks, fan_out, summarised
from noiseflow.engine.sizes import Sizes
from noiseflow.physics.basics import Index, Spectra
from noiseflow.physics.retrieval.mdd import deconvolve_traces
from noiseflow.physics.retrieval.trust import half_difference
from noiseflow.physics.signal.orientation import to_radial
from noiseflow.physics.signal.spectra import Grid
from noiseflow.stages.gathers.output import Output
from noiseflow.stages.gathers.product import Product
from noiseflow.stages.stacks.layout import Stack
from noiseflow.store.result import Result

VERSION = 1
WATER_LEVEL = 0.01


def build_recorded(product: Product, sizes: Sizes, draft: Result, *, totals: list[Result]) -> Graph:
    every = {r.components: Stack(total) for r, total in zip(product.recipes, totals, strict=True)}
    stacks = {component: stack for component, stack in every.items() if stack.panels}
    if not stacks:
        raise product.no_panels(totals[0].summary)
    notes = [
        f"{product.key} lacks {', '.join(variables(c))}: {c} has no usable panel."
        for c in every
        if c not in stacks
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
    units = {name: _units(product, c[0]) for c in stacks for name in variables(c)}
    tiles = output.create(units, band)
    items = [
        (*item, part)
        for item in stacks.items()
        for part in blocks(product.grid.frequencies.size, band)
    ]
    averaged = fan_out("average", partial(_average, output), items)
    done = output.to_lags([*units], tiles, averaged, finish)
    return summarised(**fullest.result.summary | {"notes": notes}, after=done)


def _units(product: Product, component: str) -> str:
    settings = product.settings
    if settings.method != "correlation" or settings.normalise or settings.whiten:
        return "1/s" if settings.method == "deconvolution" else "1"
    return (
        {"h": "Pa²", "a": "1/s²"}.get(component, "m²/s²")
        if component in product.gains
        else "counts²"
    )


def variables(sensors: str) -> dict[str, tuple[int, int]]:
    """The gathers that a stack gives, and each one's source and receiver component in it.

    A stack of several is rotated. It leaves zz to the vertical's own, which needs no horizontals.
    """
    fields = sensors.replace("ne", "rt")
    pairs = {fields[a] + fields[b]: (a, b) for a, b in np.ndindex(len(fields), len(fields))}
    return {name: ends for name, ends in pairs.items() if name != "zz" or fields == "z"}


def write_tensor(output: Output, sensors: str, band: slice, tensor: Spectra) -> None:
    """From (source component, receiver component, part, frequency, trace)."""
    if len(sensors) > 1:
        receivers, sources = (output.product.stations.points[rows] for rows in output.traces())
        tensor = to_radial(tensor, receivers - sources, output.product.north)
    for name, ends in variables(sensors).items():
        output.write_band(name, band, tensor[ends])


def _average(output: Output, item: tuple[str, Stack, slice]) -> None:
    """Divide each pair by the weight of the panels that it really had."""
    (sensors, stack, band), product, count = item, output.product, len(item[0])
    channels, pairs = (
        stack.channels(product.stations.names, count).reshape(count, -1),
        stack.pairs(),
    )
    receiver, source = (channels[:, rows] for rows in output.traces())
    gains = np.array([product.gains.get(component, 1.0) for component in sensors])
    scales = 1 / np.outer(gains, gains) * (gains[0] ** 2 if product.settings.normalise else 1)
    if product.settings.method == "coherence" or product.settings.whiten:  # a copy peaks near 1
        scales *= product.grid.period / (2 * (product.grid.taper**2).sum()) / scales[0, 0]
    cross, weight = stack.cross(band), stack.result.read("weight")
    tensor = np.empty((count, count, 2, cross.shape[1], source.shape[1]), np.complex64)
    for a, b in np.ndindex(count, count):
        halves, weights = (pairs.take(values, receiver[b], source[a]) for values in (cross, weight))
        whole, each = (
            (scales[a, b] / np.where(w > 0, w, np.nan)).astype(np.float32)
            for w in (weights.sum(0), weights)
        )
        tensor[a, b] = halves.sum(0) * whole, half_difference(halves * each[:, None], weights)
    write_tensor(output, sensors, band, tensor)


def _deconvolve(grid: Grid, damping: float, spectra: Spectra, own: Index) -> Spectra:
    """The error of the source's power carries over to first order."""
    (cross, noise), (power, power_noise) = spectra, spectra[..., own].real
    with np.errstate(invalid="ignore"):  # missing traces are NaN
        ratio = deconvolve_traces(cross, power, damping)
        error = deconvolve_traces(noise - ratio * power_noise, power, damping)
    return np.array([ratio, error]) * grid.taper[:, None]
