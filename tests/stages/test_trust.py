"""What the gathers say of their own error, on noise whose answer is known."""

import numpy as np
import pytest
from surveys import (
    BAND,
    DEPTH,
    LAYERED,
    NAMES,
    POSITIONS,
    RATE,
    START,
    configure,
    counts,
    plain_survey,
    save,
    trace,
)

from noiseflow.synthetic.files import write_stations
from noiseflow.synthetic.layers import Layers
from noiseflow.synthetic.noise import record, uneven_bursts

MDD = {"method": "mdd", "panels": "all"}
PRODUCTS = {solver: MDD | {"solver": solver} for solver in ("direct", "causal", "sparse")}
PRODUCTS["ballistic"] = MDD | {"method": "mdd-ballistic"}


def test_errors_are_the_scatter_about_the_true_correlation_and_fall_with_time(tmp_path, quick):
    """All receivers hear one wave, which gives every pair the same correlation."""
    samples = counts(0, int(3600 * RATE)) + 3 * counts(1, 12, int(3600 * RATE))
    survey = plain_survey(tmp_path, samples, START + 3600)
    survey.run()
    gathers = survey.gathers("all").load()
    traces = gathers.zz.values[~np.eye(12, dtype=bool)]
    scatter = (traces - traces.mean(0)).std() / traces.std()
    assert gathers.error.mean() == pytest.approx(scatter, rel=0.15)
    assert gathers.convergence[-1] == pytest.approx(scatter, rel=0.15)
    signal = np.sqrt(gathers.convergence**-2 - 1)[-3:]
    assert np.diff(np.log(signal)) / np.diff(np.log(signal.duration)) == pytest.approx(0.5, abs=0.2)


@pytest.mark.parametrize("waves", [1, 0], ids=["half-space", "sensor noise"])
def test_no_solver_finds_a_reflection_where_there_is_none(tmp_path, quick, waves):
    rng, empty = np.random.default_rng(0), Layers((0, 400), (1800, 1800), (1800, 1800))
    bursts = uneven_bursts(empty, 600, BAND, rng)
    fields = record(empty, bursts, POSITIONS, DEPTH, samples=int(600 * RATE), rate=RATE, rng=rng)
    for component, channel in (("h", "HDH"), ("z", "HHZ")):
        field = fields[component] * LAYERED["input"]["gain"][component]
        rows = waves * field + 0.1 * field.std() * rng.standard_normal(field.shape)
        rows = zip(NAMES, rows.astype(np.float32), strict=True)
        save(tmp_path / "raw" / component, *(trace(*row, channel=channel) for row in rows))
    write_stations(tmp_path / "stations.csv", NAMES, np.outer(POSITIONS, [1, 0]), DEPTH)
    survey = configure(tmp_path, **LAYERED, gathers=PRODUCTS)
    survey.run()
    notes = " ".join(survey.status()["notes"])
    for name in PRODUCTS:
        assert not survey.gathers(name).reflections
        assert f"gathers.{name}: no reflection was retrieved" in notes
