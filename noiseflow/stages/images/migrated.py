"""An image of gathers by any method, or the change between the images of two."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from noiseflow.engine.graph import Graph, task
from noiseflow.engine.sizes import Sizes
from noiseflow.engine.summary import Summary
from noiseflow.formats.velocity import read_velocity
from noiseflow.physics.retrieval import trust
from noiseflow.settings import Image
from noiseflow.stages.images import kirchhoff, marchenko, nmo, one_way
from noiseflow.stages.images.job import Drawn, Job
from noiseflow.stages.images.moveout import picked_model
from noiseflow.stages.images.setting import Setting
from noiseflow.stages.images.shots import Shots
from noiseflow.stages.images.space import put_coordinates
from noiseflow.store.datasets import open_dataset
from noiseflow.store.result import Result

VERSION = 2  # of what all methods share: the mute, the weights, the grid and the baseline


@dataclass(frozen=True)
class Method:
    """``build(job, draft)`` gives a graph whose value is a `Drawn`."""

    build: Callable[[Job, Result], Graph]
    version: int


METHODS = {
    "nmo": Method(nmo.by_stacking, nmo.VERSION),
    "split-step": Method(one_way.by_split_step, one_way.SPLIT_STEP_VERSION),
    "kirchhoff": Method(kirchhoff.by_kirchhoff, kirchhoff.VERSION),
    "gaussian-beam": Method(one_way.by_beams, one_way.BEAMS_VERSION),
    "marchenko": Method(marchenko.by_marchenko, marchenko.VERSION),
}


def version(method: str) -> int:
    """The version of a method's images, which rises with its own and with the shared one."""
    return VERSION + METHODS[method].version


def build_image(
    key: str,
    settings: Image,
    model: Path | None,
    band: tuple[float, float],
    sizes: Sizes,
    draft: Result,
    *,
    gathers: Result,
    baseline: Result | None,
    picks: Result | None,
) -> Graph:
    """Without a ``model``, the velocities are those of the ``picks``."""
    table = Setting(key)
    shots = Shots.stored(table.child("gathers"), gathers, band)
    base = Shots.stored(table.child("baseline"), baseline, band) if baseline else None
    if base and not _comparable(shots, base):
        raise table.child("baseline").refuse(
            f"lies elsewhere than {settings.gathers}. Name gathers of the same line and depth."
        )
    if picks:
        velocity = picked_model(picks)
    else:
        assert model is not None
        velocity = read_velocity(model)

    job = Job.of(table, settings, shots, velocity, sizes)
    migrate = METHODS[settings.method].build
    images = [migrate(job, draft)]
    if base:  # what its method stores beside the image goes to scratch, and is dropped
        images.append(migrate(replace(job, shots=base.along(shots.line)), draft.scratch))
    return task("sum-images", partial(_conclude, job, draft, picks), *images)


def _comparable(shots: Shots, base: Shots) -> bool:
    """Whether two surveys lie on one line and at one depth, or both over an area."""
    if shots.line is None or base.line is None:
        return shots.line is base.line
    beside = base.receivers - shots.line.point(shots.line.position(base.receivers))
    apart = max(abs(beside).max() / 10, abs(shots.datum - base.datum))
    return bool(apart < 0.005 * np.ptp(shots.receiver_places))


def _conclude(
    job: Job, draft: Result, picks: Result | None, drawn: Drawn, base: Drawn | None = None
) -> Summary:
    space = job.space
    units = job.shots.units
    image = drawn.image
    attributes = {**job.settings.given(), **space.attributes(), **drawn.attributes}
    if base:
        scale, nrms = trust.repeatability(image, base.image)
        attributes |= {"baseline_scale": scale, "nrms": nrms}
        space.put(draft, "monitor", image, units)
        space.put(draft, "base", scale * base.image, units)
        image = image - scale * base.image
    put_coordinates(draft, space.coordinates())
    space.put(draft, "pp", image, units)
    if picks:
        space.put(draft, "vp", 1 / space.slowness().T, "m/s")
        _copy_analysis(picks, draft)
    draft.describe(attributes)
    notes = [f"{job.table.key}: {note}" for note in drawn.notes]
    return Summary(notes=(*space.velocity.notes, *notes))


def _copy_analysis(picks: Result, draft: Result) -> None:
    """Keep the semblance panels and their picks with the image that they gave."""
    analysis = open_dataset(picks).drop_dims(["x", "z"]).load(scheduler="synchronous")
    for name, values in analysis.variables.items():
        draft.put(str(name), " ".join(map(str, values.dims)), values, **values.attrs)
