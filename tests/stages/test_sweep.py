"""One pass over the records gives what the stages give from stored spectra."""

from itertools import product

import numpy as np
import pytest
import xarray as xr
from surveys import START, counts, difference, plain_survey

from noiseflow.cluster.workers import DaskWorkers
from noiseflow.engine.sizes import Sizes
from noiseflow.planning import sweeps
from noiseflow.progress import Progress
from noiseflow.stages.sweep.graph import _Sweep
from noiseflow.store.ledger import Store

pytestmark = pytest.mark.usefixtures("in_process")
TABLES = {
    "site": {"vp": 1800.0},
    "illumination": {"body_slowness": 7e-4},
    "conditioning": {"repair": False},
    "gathers": {
        "plain": {"method": "correlation", "panels": "all", "balance": False},
        "balanced": {"method": "correlation"},
        "surface": {"method": "coherence", "panels": "surface", "max_offset": 50.0},
        "mdd": {"method": "mdd"},
    },
}


def records(trouble):
    """A wave from below, and in every third minute a slow one."""
    size = 60_000
    wave, slow = counts(0, 2, size + 40)
    passing = np.array([slow[40 - 2 * n :][:size] for n in range(12)])
    busy = np.arange(size) // 3000 % 3 == 0
    samples = np.where(busy, 3 * passing, wave[:size]) + counts(1, 12, size) // 3
    if trouble == "kicks near the limit":
        for number, factor in enumerate(np.geomspace(7, 40, 14)):
            samples[3, 4000 * number + 1000 :][:400] *= round(10 * factor)
            samples[3, 4000 * number + 1000 :][:400] //= 10
        for middle in range(6000, size, 12_000):  # where the sample of panels lies
            samples[3, middle - 300 : middle + 700] *= 3
    if trouble == "a sensor that records only between the samples":
        samples[5, 2500:] = 0
    return samples


@pytest.mark.parametrize(
    "trouble", ["none", "kicks near the limit", "a sensor that records only between the samples"]
)
def test_a_sweep_stores_no_spectra_and_changes_no_result(tmp_path, monkeypatch, trouble):
    committed = []
    commit = Store.commit
    monkeypatch.setattr(
        Store, "commit", lambda s, slot, *a: (committed.append(slot), commit(s, slot, *a))
    )
    swept, staged = (
        plain_survey(tmp_path / name, records(trouble), START + 600, **TABLES) for name in "ab"
    )
    mended, mend = [], _Sweep._mended
    monkeypatch.setattr(_Sweep, "_mended", lambda *a: (mended.append(1), mend(*a))[1])
    swept.run()
    assert bool(mended) == (trouble == "kicks near the limit")
    assert not [slot for slot in committed if slot.startswith("spectra/")]
    monkeypatch.setattr(sweeps, "SUM_BLOCKS", 0)
    staged.run()
    assert [slot for slot in committed if slot.startswith("spectra/")]

    xr.testing.assert_allclose(swept.illumination(), staged.illumination(), rtol=1e-3, atol=1e-5)
    assert swept.status()["notes"] == staged.status()["notes"]
    for name in TABLES["gathers"]:
        first, second = swept.gathers(name), staged.gathers(name)
        np.testing.assert_allclose(first.convergence, second.convergence, rtol=1e-3)
    stores = [Store(str(survey.folder / "store")) for survey in (swept, staged)]
    assert len(stores[0].slots("stacks/")) == len(TABLES["gathers"])
    for slot, name in product(stores[0].slots("stacks/"), ("cross", "weight", "count")):
        assert difference(*(store[slot].read(name) for store in stores)) < 1e-5, slot


def test_workers_exchange_spectra_where_the_sums_fit_no_task(tmp_path, monkeypatch, client):
    """Two real workers, and blocks so small that there are several batches and tiles."""
    samples = np.tile(records("kicks near the limit"), (2, 1)) + counts(2, 24, 60_000) // 3
    exchanged, staged = (plain_survey(tmp_path / n, samples, START + 600, **TABLES) for n in "ab")
    staged.run()
    stages = []
    monkeypatch.setattr("noiseflow.survey.DaskWorkers", DaskWorkers)
    monkeypatch.setattr(DaskWorkers, "sizes", Sizes(block=2**16))
    monkeypatch.setattr(DaskWorkers, "networked_threads", lambda _: 4)
    monkeypatch.setattr(Progress, "advance", lambda _, stage: stages.append(stage))
    committed, commit = [], Store.commit
    monkeypatch.setattr(
        Store, "commit", lambda s, slot, *a: (committed.append(slot), commit(s, slot, *a))
    )
    exchanged.run()
    assert stages.count("spectra") > 8
    assert not [slot for slot in committed if slot.startswith("spectra/")]
    stores = [Store(str(survey.folder / "store")) for survey in (exchanged, staged)]
    for slot, name in product(stores[1].slots("stacks/"), ("cross", "weight", "convergence")):
        assert difference(*(store[slot].read(name) for store in stores)) < 1e-4, slot
