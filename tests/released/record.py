"""Records what this version promises: run it with `tests` and `docs` on PYTHONPATH.

The surface may only grow. A store is recorded once for each format version, and then left alone.
"""

import json
import shutil
import tempfile
from pathlib import Path

import numpy as np
import reference
import surface
from surveys import START, configure, list_stations, save, trace

from noiseflow.store.ledger import FORMAT_VERSION

HERE = Path(__file__).parent
ACCESSORS = {"gathers": "gathers", "images": "image", "dispersion": "dispersion"}
ACCESSORS |= {"profiles": "profile", "dvv": "dvv"}
NAMES, SPACING = "ABCDEFGH", 12.0


def public_surface():
    found = {f"noiseflow {n}": reference.signature(f) for n, f in reference.commands().items()}
    found |= {name: reference.signature(f) for name, f in reference.api().items()}
    for title, table in reference.tables():
        found |= {f"{title}.{key}": facts for key, facts in reference.keys(table).items()}
    return found


def contents(survey):
    """The dimensions, the gaps and a weighted sum of each variable that an accessor gives."""
    datasets = {"records": survey.records(), "illumination": survey.illumination()}
    for slot in survey.status()["products"].keys() - {"illumination"}:
        kind, name = slot.split("/")
        datasets[slot] = getattr(survey, ACCESSORS[kind])(name)
    found = {}
    for slot, data in sorted(datasets.items()):
        for name, variable in data.compute(scheduler="synchronous").variables.items():
            values = variable.values.ravel()
            if values.dtype.kind in "fiub":
                total = np.nansum(values * np.cos(np.arange(values.size)))
                facts = f"{np.isnan(1.0 * values).sum()} NaN, {total:.6g}"
            else:
                facts = " ".join(sorted({*map(str, values)}))
            found[f"{slot}.{name}"] = f"{dict(variable.sizes)}: {facts}"
    return found


def deliver(folder, day):
    points = SPACING * np.arange(len(NAMES)) + 0j
    rows = np.rint(30 * surface.noise(points, [0, np.pi], ["rayleigh"], 1, seed=day)["z"])
    start = START + 600 + 86400 * day
    save(
        folder / "raw" / str(day),
        *(trace(n, r.astype("i4"), start) for n, r in zip(NAMES, rows, strict=True)),
    )


def record_store(archive):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for day in (0, 1):
            deliver(folder, day)
        list_stations(folder, NAMES, SPACING)
        (folder / "velocity.csv").write_text("z,vp\n0,600\n60,600\n")
        few = {"sources": ["A"], "panels": "all", "lag_step": 0.04}
        survey = configure(
            folder,
            site={"vp": 600.0},
            panels={"length": 15.0, "overlap": 0.0, "band": [3.0, 9.0], "max_lag": 1.5},
            illumination={"body_slowness": 0.002},
            gathers={"all": few | {"method": "correlation"}, "mdd": few | {"method": "mdd"}},
            images={"depth": {"gathers": "mdd", "velocity": "velocity.csv"}},
            dispersion={"a": {"gathers": "all", "min_velocity": 200, "max_velocity": 400}},
            profiles={"a": {"dispersion": "a"}},
            dvv={"a": {"gathers": "all", "lags": [0.1, 1.4]}},
        )
        survey.run()
        archive.with_suffix(".json").write_text(json.dumps(contents(survey), indent=0) + "\n")
        shutil.rmtree(folder / "raw")
        (folder / "report.html").unlink()
        shutil.make_archive(str(archive.with_suffix("")), "zip", folder)


if __name__ == "__main__":
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in public_surface().items())
    (HERE / "surface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    if not (archive := HERE / f"store-{FORMAT_VERSION}.zip").exists():
        record_store(archive)
