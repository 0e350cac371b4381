"""Settings that are given in Python."""

from datetime import date, datetime
from pathlib import Path

import numpy as np
import pytest

from noiseflow.errors import InputError
from noiseflow.settings import load, with_origin

TOML = """
[panels]
length = 16.0
band = [3.0, 24.0]
max_lag = 3.0

[gathers.shots]
method = "mdd"
damping = 0.05

[gathers.plain]
method = "correlation"

[images.depth]
gathers = "shots"
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "noiseflow.toml").write_text(TOML)
    return tmp_path


def test_overrides_are_merged_key_by_key_and_the_file_stays(folder):
    overrides = {"panels": {"length": 8}, "gathers": {"shots": {"damping": None}, "plain": None}}
    settings = load(folder, overrides)
    assert (settings.panels.length, settings.panels.band) == (8, (3, 24))
    assert settings.products == ["gathers/shots", "images/depth"]
    assert (settings.gathers["shots"].method, settings.gathers["shots"].damping) == ("mdd", None)
    assert (folder / "noiseflow.toml").read_text() == TOML
    assert overrides["gathers"] == {"shots": {"damping": None}, "plain": None}


def test_a_removal_from_an_absent_table_adds_no_table(folder):
    assert load(folder, {"illumination": {"threshold": None}}) == load(folder)


def test_python_values_count_as_those_of_a_file(folder):
    shots = {
        "damping": np.float32(0.1),
        "start": np.datetime64("2026-03-01T12:00:00.000000000"),
        "end": np.datetime64("2026-03-04"),
        "sources": np.array(["A", "B"]),
    }
    overrides = {
        "input": {"files": Path("raw"), "stations": Path("stations.csv")},
        "panels": {"band": np.array([2, 20]), "length": np.int64(10)},
        "gathers": {"shots": shots},
        "dvv": {"d": {"gathers": "plain", "lags": (1, 2), "reference": (date(2026, 3, 1),) * 2}},
    }
    settings = load(folder, overrides)
    made = settings.gathers["shots"]
    assert (settings.input.files, settings.input.stations) == (["raw"], "stations.csv")
    assert (settings.panels.band, settings.panels.length) == ((2, 20), 10)
    assert (made.damping, made.sources) == (0.1, ["A", "B"])
    assert (made.start, made.end) == (datetime(2026, 3, 1, 12), date(2026, 3, 4))
    assert settings.dvv["d"].reference == (date(2026, 3, 1), date(2026, 3, 1))


def test_overrides_need_a_folder_but_no_file(tmp_path):
    assert load(tmp_path, {"site": {"vp": 1800}}).site.vp == 1800
    assert not [*tmp_path.iterdir()]
    with pytest.raises(InputError, match=r"^In settings=, panels\.band is missing"):
        load(tmp_path, {"panels": {"length": 4, "max_lag": 1}})
    with pytest.raises(InputError, match="is not a folder"):
        load(tmp_path / "absent", {})


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"panels": {"length": -1}}, "In settings=, panels.length is -1"),
        ({"panels": {"band": (24, 3)}}, "In settings=, panels.band is [24, 3]"),
        ({"panels": {"lenght": 4}}, "In settings=, panels.lenght is not a setting. Did you mean"),
        ({"gathers": {"shots": {"dampin": None}}}, "In settings=, gathers.shots.dampin is not a"),
        ({"gathers": {"shots": {"end": np.datetime64("NaT")}}}, "In settings=, gathers.shots.end"),
        ({"panels": {"length": 2}}, "noiseflow.toml with settings=: panels.max_lag is 3 s"),
        ({"gathers": {"shots": None}}, "noiseflow.toml with settings=: images.depth.gathers"),
        ("panels", "settings= is 'panels'. Give a dictionary"),
    ],
)
def test_an_error_says_where_the_value_came_from(folder, overrides, message):
    with pytest.raises(InputError) as caught:
        load(folder, overrides)
    assert str(caught.value).startswith(message)


def test_the_file_is_blamed_for_its_own_faults(folder):
    (folder / "noiseflow.toml").write_text(TOML.replace("0.05", "-1"))
    with pytest.raises(InputError, match=r"^noiseflow\.toml: gathers\.shots\.damping"):
        load(folder, {"panels": {"length": 8}})


def test_a_later_error_is_traced_to_the_overrides_line_by_line():
    message = "noiseflow.toml: site.vp is low.\nnoiseflow.toml: site.vs is high."
    expected = "In settings=, site.vp is low.\nnoiseflow.toml: site.vs is high."
    assert with_origin(message, {"site": {"vp": 30}}) == expected
