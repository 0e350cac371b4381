"""Correlation, coherence and trace deconvolution of recorded components."""

from dataclasses import dataclass, replace
from functools import partial
from math import prod

import numpy as np

from noiseflow.engine.graph import BARRIER, Graph, blocks, fan_out, task
from noiseflow.engine.sizes import Sizes
from noiseflow.physics.basics import Index, Real, Spectra
from noiseflow.physics.retrieval.mdd import deconvolve_traces
from noiseflow.physics.retrieval.trust import half_difference
from noiseflow.physics.signal.orientation import to_radial
from noiseflow.physics.signal.spectra import Grid
from noiseflow.stages.gathers.output import Output
from noiseflow.stages.gathers.product import Product
from noiseflow.stages.panels.counts import PanelCounts
from noiseflow.stages.stacks.layout import Stack
from noiseflow.store.result import Result

VERSION = 1
WATER_LEVEL = 0.01  # of the source's median power, unless the settings give a damping
WHITENED = "Whitening leaves only the band's wavelet in a source's own trace."
SQUARED_UNITS = {"h": "Pa²", "a": "1/s²"}  # of the components that are not velocities


@dataclass(frozen=True)
class _Part:
    """The work of one task: a band of the stack of these ``sensors``."""

    sensors: str
    stack: Stack
    band: slice


def build_recorded(product: Product, sizes: Sizes, draft: Result, *, totals: list[Result]) -> Graph:
    """``totals`` holds the stack of each of the product's recipes, summed over the periods."""
    stacks = {}
    notes = [*product.notes]
    for recipe, total in zip(product.recipes, totals, strict=True):
        sensors = recipe.components
        if Stack(total).panels:
            stacks[sensors] = Stack(total)
        else:
            lacking = ", ".join(variables(sensors))
            notes.append(f"{product.key} lacks {lacking}: {sensors} has no usable panel.")
    if not stacks:
        raise product.no_panels(totals[0].summary)

    attributes = product.provenance(list(stacks.values()))
    finish = None
    if product.settings.method == "deconvolution":
        attributes["damping"] = product.settings.damping or WATER_LEVEL
        finish = partial(divide_by_source, product.grid, attributes["damping"])
    if _is_whitened(product):
        attributes["comment"] = WHITENED
        notes.append(
            f"{product.key} is whitened, so nothing is left in its autocorrelations. For those, "
            "use a plain correlation."
        )
    output = Output(product, sizes, draft)
    fullest = max(stacks.values(), key=lambda stack: stack.panels)
    output.describe(attributes, fullest)

    band = min(stack.result.array("cross").chunks[1] for stack in stacks.values())
    units = {name: _units(product, sensors[0]) for sensors in stacks for name in variables(sensors)}
    tiles = output.create(units, band)
    if all(len(sensors) == 1 and _fits(stack, sizes) for sensors, stack in stacks.items()):
        done = output.to_lags(list(units), tiles, None, finish, partial(_of_tile, output, stacks))
    else:
        parts = [
            _Part(sensors, stack, frequencies)
            for sensors, stack in stacks.items()
            for frequencies in blocks(product.grid.frequencies.size, band)
        ]
        averaged = fan_out("average", partial(_of_band, output), parts)
        done = output.to_lags(list(units), tiles, averaged, finish)
    summary = replace(PanelCounts.of(fullest.result), notes=tuple(notes))
    return task(BARRIER, lambda: summary, after=done)


def _fits(stack: Stack, sizes: Sizes) -> bool:
    """Whether a task can hold it whole, so that its means need no transpose through the store."""
    return prod(stack.result.array("cross").shape) <= sizes.block


def _is_whitened(product: Product) -> bool:
    return product.settings.method == "coherence" or product.settings.whiten


def _units(product: Product, component: str) -> str:
    if product.settings.method == "deconvolution":
        return "1/s"
    if _is_whitened(product) or product.settings.normalise:
        return "1"
    if component not in product.gains:
        return "counts²"
    return SQUARED_UNITS.get(component, "m²/s²")


def variables(sensors: str) -> dict[str, tuple[int, int]]:
    """The gathers that a stack gives, and each one's source and receiver component in it.

    A stack of several is rotated. It leaves zz to the vertical's own, which needs no horizontals.
    """
    fields = sensors.replace("ne", "rt")
    pairs = {
        fields[source] + fields[receiver]: (source, receiver)
        for source, receiver in np.ndindex(len(fields), len(fields))
    }
    return {name: ends for name, ends in pairs.items() if name != "zz" or fields == "z"}


def write_tensor(output: Output, sensors: str, band: slice, tensor: Spectra) -> None:
    """Rotate and write a (source component, receiver component, part, frequency, trace) band."""
    if len(sensors) > 1:
        receivers, sources = (output.product.stations.points[rows] for rows in output.traces())
        tensor = to_radial(tensor, receivers - sources, output.product.north)
    for name, ends in variables(sensors).items():
        output.write_band(name, band, tensor[ends])


def _of_band(output: Output, part: _Part) -> None:
    write_tensor(output, part.sensors, part.band, _average(output, part, slice(None)))


def _of_tile(output: Output, stacks: dict[str, Stack], name: str, traces: slice) -> Spectra:
    sensor = name[0]
    return np.asarray(_average(output, _Part(sensor, stacks[sensor], slice(None)), traces)[0, 0])


def _average(output: Output, part: _Part, traces: slice) -> Spectra:
    """The means and errors of some traces, as `write_tensor` takes them."""
    product = output.product
    stack = part.stack
    count = len(part.sensors)
    channels = stack.channels(product.stations.names, count).reshape(count, -1)
    receivers, sources = (channels[:, rows[traces]] for rows in output.traces())
    scales = _scales(product, part.sensors)
    pairs = stack.pairs()
    cross = stack.cross(part.band)
    weight = stack.result.read("weight")
    tensor = np.empty((count, count, 2, cross.shape[1], sources.shape[1]), np.complex64)
    for at_source, at_receiver in np.ndindex(count, count):
        ends = receivers[at_receiver], sources[at_source]
        scale = float(scales[at_source, at_receiver])
        tensor[at_source, at_receiver] = mean_and_error(
            pairs.take(cross, *ends), pairs.take(weight, *ends), scale
        )
    return tensor


def _scales(product: Product, sensors: str) -> Real:
    """The factor from the stack's counts to the gathers' units, for each pair of components."""
    gains = np.array([product.gains.get(component, 1.0) for component in sensors])
    scales = 1 / np.outer(gains, gains)
    if product.settings.normalise:
        scales *= gains[0] ** 2
    if _is_whitened(product):
        scales *= whitened_scale(product.grid) / scales[0, 0]
    return scales


def whitened_scale(grid: Grid) -> float:
    """The factor with which the whitened correlation of a trace and its copy peaks near 1."""
    return float(grid.period / (2 * (grid.taper**2).sum()))


def mean_and_error(halves: Spectra, weights: Real, scale: float) -> tuple[Spectra, Spectra]:
    """Divide (half, frequency, trace) sums by the weight of the panels that each trace really had.

    The error is noise as strong as the mean's, from the difference of the halves. A trace without
    a panel is NaN.
    """

    def factor(weight: Real) -> Real:
        return (scale / np.where(weight > 0, weight, np.nan)).astype(np.float32)

    mean = halves.sum(0) * factor(weights.sum(0))
    return mean, half_difference(halves * factor(weights)[:, None], weights)


def divide_by_source(grid: Grid, damping: float, spectra: Spectra, own: Index) -> Spectra:
    """Deconvolve (mean or error, frequency, trace) spectra, given each source's ``own`` trace.

    The error of the source's power carries over to first order.
    """
    cross, noise = spectra
    power, power_noise = spectra[..., own].real
    with np.errstate(invalid="ignore"):  # missing traces are NaN
        ratio = deconvolve_traces(cross, power, damping)
        error = deconvolve_traces(noise - ratio * power_noise, power, damping)
    return np.array([ratio, error]) * grid.taper[:, None]
