"""The graph of a pass: a sample of panels → blocks of time → their sum, which is stored.

The sample gives the little that a block must know of its period. So each block is read once, and
goes through the chain and into the sums while it is in memory.
"""

from functools import partial
from operator import add

import numpy as np

from noiseflow.engine.graph import BARRIER, Graph, blocks, fan_out, rounded_up, task, total
from noiseflow.physics.basics import Index, ceil_div
from noiseflow.physics.health.examination import RUNS
from noiseflow.stages.illumination.scan import Scan, histogram_sample
from noiseflow.stages.panels.reader import PanelReader
from noiseflow.stages.passes.orders import Order
from noiseflow.stages.passes.work import PartialSums, Pass

FEWEST_PANELS = 64  # in a task, below which a matrix update slows down
MOST_SAMPLES = 2**32  # that a task transforms, which takes about half a minute
MOST_THREADS = 16  # that share a period's stacks, since each hands on sums of its own
STRETCH = 1024  # panels whose slant stacks a task holds before it writes them


def build_pass(reader: PanelReader, orders: list[Order]) -> Graph:
    """The graph gives a summary for each order, or None for one that needs a further pass."""
    work = Pass(reader, orders)
    panels = work.wanted_panels()
    size, stretch, block = _sizes(work, panels.size)
    sampled = fan_out("screen", reader.levels, _parts(reader, reader.sample()))
    ready = task("screen", partial(work.prepared, stretch, block), sampled)
    if work.needs_histogram and (counted := histogram_sample(panels.size)) is not None:
        scans = fan_out("diagnose", _scanned, _parts(reader, counted), ready)
        ready = task("weigh", Pass.with_histogram, ready, scans)

    name = " and ".join(["diagnose"] * bool(work.diagnosis_order) + ["stack"] * bool(work.stacked))
    parts = [panels[part] for part in blocks(panels.size, size)] or [panels]
    sums = [task(name or "spectra", partial(_summed, part), ready) for part in parts]
    return task(
        "cut-lags" if work.stacked else "screen", Pass.stored, ready, total(BARRIER, add, sums)
    )


def _sizes(work: Pass, panels: int) -> tuple[int, int, int]:
    """The panels in a task, in a stretch of it, and in a block of that.

    All threads get as many tasks, and as few as may be.
    """
    reader = work.reader
    threads = min(reader.sizes.threads, MOST_THREADS) if work.stacked else reader.sizes.threads
    samples = panels * reader.channels * reader.period.framing.grid.size
    tasks = rounded_up(ceil_div(samples, MOST_SAMPLES), threads)
    tasks = max(1, min(tasks, panels // min(FEWEST_PANELS, reader.most_panels)))
    each = max(1, ceil_div(panels, tasks))
    stretches = ceil_div(each, max(STRETCH, reader.most_panels))
    count = ceil_div(ceil_div(each, stretches), reader.most_panels)
    block = ceil_div(each, stretches * count)
    return stretches * count * block, count * block, block


def _parts(reader: PanelReader, sample: Index) -> list[Index]:
    """A sample of panels, shared among a few tasks."""
    return np.array_split(sample, min(sample.size, reader.sizes.threads, RUNS))


def _scanned(panels: Index, work: Pass) -> Scan | None:
    return work.scan(panels)


def _summed(panels: Index, work: Pass) -> PartialSums:
    return work.sums(panels)
