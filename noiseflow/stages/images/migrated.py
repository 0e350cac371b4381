"""An image of gathers by any method, or the change between the images of two."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from noiseflow.engine.graph import Graph, task
from noiseflow.engine.sizes import Sizes
from noiseflow.engine.summary import Summary
from noiseflow.physics.retrieval import trust
from noiseflow.settings import Image
from noiseflow.stages.images import kirchhoff, marchenko, nmo, one_way
from noiseflow.stages.images.job import Drawn, Job
from noiseflow.stages.images.moveout import stored_model
from noiseflow.stages.images.setting import Setting
from noiseflow.stages.images.shots import Shots
from noiseflow.stages.images.space import put_coordinates
from noiseflow.stages.images.update import starting_model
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
    updated: Result | None,
) -> Graph:
    """The velocities are the ``updated`` ones, or else those of the ``picks`` or the ``model``."""
    table = Setting(key)
    shots = Shots.stored(table.child("gathers"), gathers, band)
    base = Shots.stored(table.child("baseline"), baseline, band) if baseline else None
    if base and not _comparable(shots, base):
        raise table.child("baseline").refuse(
            f"lies elsewhere than {settings.gathers}. Name gathers of the same line and depth."
        )
    velocity = (
        stored_model(updated, "the updated model") if updated else starting_model(model, picks)
    )

    job = Job.of(table, settings, shots, velocity, sizes)
    migrate = METHODS[settings.method].build
    images = [migrate(job, draft)]
    if base:  # what its method stores beside the image goes to scratch, and is dropped
        images.append(migrate(replace(job, shots=base.along(shots.line)), draft.scratch))
    return task("sum-images", partial(_conclude, job, draft, picks, updated), *images)


def _comparable(shots: Shots, base: Shots) -> bool:
    """Whether two surveys lie on one line and at one depth, or both over an area."""
    if shots.line is None or base.line is None:
        return shots.line is base.line
    beside = base.receivers - shots.line.point(shots.line.position(base.receivers))
    apart = max(abs(beside).max() / 10, abs(shots.datum - base.datum))
    return bool(apart < 0.005 * np.ptp(shots.receiver_places))


def _conclude(
    job: Job,
    draft: Result,
    picks: Result | None,
    updated: Result | None,
    drawn: Drawn,
    base: Drawn | None = None,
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
    notes = [*space.velocity.notes, *(f"{job.table.key}: {note}" for note in drawn.notes)]
    if picks or updated:
        vp = space.velocity.sample(*space.in_model(space.columns), space.z)
        space.put(draft, "vp", vp, "m/s")
    if picks:
        _copy_analysis(picks, draft)
    if updated:
        _copy_analysis(updated, draft)
        attributes |= updated.attributes()
        notes += Summary.of(updated).notes
    draft.describe(attributes)
    return Summary(notes=tuple(notes))


def _copy_analysis(model: Result, draft: Result) -> None:
    """Keep what led to a model, such as semblance or misfits, with the image that it gave."""
    analysis = open_dataset(model).drop_dims(["x", "y", "z"], errors="ignore")
    analysis = analysis.load(scheduler="synchronous")
    for name, values in analysis.variables.items():
        draft.put(str(name), " ".join(map(str, values.dims)), values, **values.attrs)
