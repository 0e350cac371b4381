"""What was released keeps working."""

import json
import shutil

import pytest
from released.record import HERE, contents, deliver, public_surface

import noiseflow


def test_the_public_surface_is_the_recorded_one():
    assert public_surface() == json.loads((HERE / "surface.json").read_text())


def test_all_that_the_first_release_offered_is_still_there():
    """Choices may be added to a setting, and keywords to the end of a signature."""
    today = public_surface()
    for name, then in json.loads((HERE / "surface-1.json").read_text()).items():
        if isinstance(then, str):
            assert today[name].startswith(then.removesuffix(")")), name
        else:
            assert {*then["choices"]} <= {*today[name]["choices"]}, name
            assert today[name] | {"choices": []} == then | {"choices": []}, name


def test_a_survey_offers_only_its_folder_beside_its_methods(tmp_path):
    (tmp_path / "noiseflow.toml").write_text("")
    assert [*vars(noiseflow.open(tmp_path))] == ["folder"]


@pytest.mark.filterwarnings("ignore:.*made from earlier settings")
@pytest.mark.parametrize("archive", sorted(HERE.glob("store-*.zip")), ids=lambda path: path.stem)
def test_a_released_store_opens_whole_and_takes_a_new_day(archive, tmp_path, in_process):
    shutil.unpack_archive(archive, tmp_path)
    survey, promised = (
        noiseflow.open(tmp_path),
        json.loads(archive.with_suffix(".json").read_text()),
    )
    survey.verify()
    found = contents(survey)
    assert {name: found.get(name) for name in promised} == promised
    deliver(tmp_path, 2)
    survey.run()
    assert survey.dvv("a").sizes["period"] == 3
    assert {product["state"] for product in survey.status()["products"].values()} == {"current"}
