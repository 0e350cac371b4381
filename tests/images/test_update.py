"""Velocities from the flatness of the offset gathers, over reflectors in a uniform medium."""

import numpy as np
import pytest
from reflectors import VP, active_survey, depths, gathers

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("in_process")]
IMAGE = {"gathers": "shots", "velocity": "velocity.csv", "max_depth": 700.0, "update": True}


def test_a_model_that_is_wrong_by_more_at_one_end_is_put_right_under_a_dip(tmp_path):
    line = np.column_stack([30.0 * np.arange(61), np.zeros(61)])
    shots = {"shots": gathers(line, 200, (0.08, 0)) + gathers(line, 620, (-0.05, 0))}
    rows = [
        (x, z, VP * (1 + e * (z > 0))) for x, e in ((0, 0.06), (1800, 0.16)) for z in (0, 90, 700)
    ]
    model = "\n".join(["x,z,vp", *(f"{x},{z},{vp}" for x, z, vp in rows)])
    survey = active_survey(tmp_path, line, shots, model, images={"a": IMAGE})
    survey.run()
    image = survey.image("a").sel(x=slice(500, 1300)).compute()
    upper, lower = (depths(image.pp.where((image.z > 430) == deep)) for deep in (False, True))
    np.testing.assert_allclose(upper, 200 + 0.08 * image.x, atol=7)
    np.testing.assert_allclose(lower, 620 - 0.05 * image.x, atol=7)
    np.testing.assert_allclose((VP / image.vp.sel(z=slice(0, 550))).mean("z"), 1, atol=0.015)
    assert image.misfit[0] > 0.08 > 0.01 > image.misfit[-1]


def test_an_area_is_updated_too(tmp_path):
    grid = 55.0 * np.mgrid[:15, :15].reshape(2, -1).T - 385
    shots = {"shots": gathers(grid, 320, (0.1, -0.05), dimension=2)}
    model = f"z,vp\n0,{VP}\n60,{0.9 * VP}\n450,{0.9 * VP}"
    survey = active_survey(tmp_path, grid, shots, model, images={"a": IMAGE | {"max_depth": 450.0}})
    survey.run()
    found = depths(survey.image("a").pp[5:10, 5:10])
    np.testing.assert_allclose(found, 320 + 0.1 * found.x - 0.05 * found.y, atol=7)
