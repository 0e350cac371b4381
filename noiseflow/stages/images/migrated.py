"""An image of gathers by any method, or the change between the images of two."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from noiseflow.engine.graph import Graph, task
from noiseflow.engine.sizes import Sizes
from noiseflow.formats.velocity import read_velocity
from noiseflow.physics.retrieval import trust
from noiseflow.settings import Image, refuse
from noiseflow.stages.images.kirchhoff import by_kirchhoff
from noiseflow.stages.images.marchenko import by_marchenko
from noiseflow.stages.images.moveout import by_stacking, picked_model
from noiseflow.stages.images.one_way import by_beams, by_split_step
from noiseflow.stages.images.shots import Drawn, Job, Shots
from noiseflow.stages.images.space import Space
from noiseflow.store.datasets import open_dataset
from noiseflow.store.result import Result

VERSION = 1
METHODS: dict[str, Callable[[Job], Graph]] = {
    "nmo": by_stacking,
    "split-step": by_split_step,
    "kirchhoff": by_kirchhoff,
    "gaussian-beam": by_beams,
    "marchenko": by_marchenko,
}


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
    shots = Shots.of(f"{key}.gathers", gathers, band)
    base = [Shots.of(f"{key}.baseline", baseline, band)] if baseline else []
    if shots.line is None and settings.method != "kirchhoff":
        raise refuse(
            key, 'has receivers over an area. Take method = "kirchhoff", or list one line.'
        )
    if base and not _comparable(shots, base[0]):
        raise refuse(
            f"{key}.baseline",
            f"lies elsewhere than {settings.gathers}. Name gathers of the same line and depth.",
        )
    if picks:
        velocity = picked_model(picks)
    else:
        assert model is not None
        velocity = read_velocity(model)
    layout = shots.receivers, shots.sources, shots.line, shots.datum, shots.band
    space = Space.under(key, settings, velocity, *layout)
    jobs = [Job(key, settings, shots, space, sizes, draft)]
    jobs += [Job(key, settings, b.along(shots.line), space, sizes, draft.scratch) for b in base]
    conclude = partial(_conclude, jobs[0], picks)
    return task("sum-images", conclude, *map(METHODS[settings.method], jobs))


def _comparable(shots: Shots, base: Shots) -> bool:
    if shots.line is None or base.line is None:
        return shots.line is base.line
    beside = base.receivers - shots.line.point(shots.line.position(base.receivers))
    apart = max(abs(beside).max() / 10, abs(shots.datum - base.datum))
    return bool(apart < 0.005 * np.ptp(shots.receiver_places))


def _conclude(
    job: Job, picks: Result | None, drawn: Drawn, base: Drawn | None = None
) -> dict[str, Any]:
    space, draft, units, image = job.space, job.draft, job.shots.facts["units"], drawn.image
    facts = job.settings.given() | space.facts() | drawn.attributes
    if base:
        facts["baseline_scale"], facts["nrms"] = trust.repeatability(image, base.image)
        space.put(draft, "monitor", image, units)
        space.put(draft, "base", facts["baseline_scale"] * base.image, units)
        image = image - facts["baseline_scale"] * base.image
    space.put_axes(draft)
    space.put(draft, "pp", image, units)
    if picks:
        space.put(draft, "vp", 1 / space.slowness().T, "m/s")
        analysis = open_dataset(picks).drop_dims(["x", "z"]).load(scheduler="synchronous")
        for name, values in analysis.variables.items():
            draft.put(str(name), " ".join(map(str, values.dims)), values, **values.attrs)
    draft.describe(facts)
    return {"notes": [*space.velocity.notes, *(f"{job.key}: {note}" for note in drawn.notes)]}
