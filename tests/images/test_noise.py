"""Both routes from noise to an image."""

import pytest
from reflectors import depths
from surveys import layered_survey

DIRECTIONAL = {"method": "directional", "velocity": "velocity.csv"}
MIDDLE = {"x": slice(450, 750)}


def test_noise_gives_an_image_by_either_route_and_its_halves_repeat(tmp_path, client):
    midway, mdd = "2026-03-02T00:09:00", {"method": "mdd"}
    gathers = {"early": mdd | {"end": midway}, "late": mdd | {"start": midway}}
    images = {"panels": DIRECTIONAL | {"end": "2026-03-02T00:03:00", "max_depth": 600.0}}
    images["change"] = {"gathers": "late", "baseline": "early", "velocity": "velocity.csv"}
    images["picked"] = {"gathers": "late"}
    survey = layered_survey(tmp_path, gathers=gathers, images=images, stacks={"period": 180})
    survey.run()
    for name in ("panels", "picked"):
        section = survey.image(name).pp.sel(MIDDLE).mean("x").sel(z=slice(250, None))
        assert depths(section) == pytest.approx(400, abs=15), name
    picks = survey.image("picked").rms_velocity[0].dropna("time").values
    assert picks[:2] == pytest.approx([1800, 1930], rel=0.05)
    assert 0.05 < survey.image("change").nrms < 0.7
    assert "supports the route through gathers" in (tmp_path / "report.html").read_text()
