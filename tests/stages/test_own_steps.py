"""A user's own functions in a survey's chain."""

import sys

import numpy as np
import pytest
from surveys import PANELS, START, addresses, command, counts, difference, plain_survey, remade

import noiseflow
from noiseflow import InputError
from noiseflow.cluster.workers import DaskWorkers

pytestmark = pytest.mark.usefixtures("in_process")
SAMPLES = counts(0, 9000) + counts(1, 4, 9000)
TURN = '''
def turn(panels):
    """Reverse B."""
    return panels * (1 - 2 * (panels.receiver == "B"))
'''


def with_step(folder, code, steps="mine.py:turn", **tables):
    survey = plain_survey(folder, SAMPLES, START + 600, conditioning={"steps": steps}, **tables)
    (folder / "mine.py").write_text(code)
    return survey


def test_a_step_in_a_survey_does_what_it_does_between_the_python_steps(tmp_path):
    code = """
import numpy as np

def clip(panels):
    assert panels.z.dims == ("receiver", "panel", "time") and panels.z.units == "m/s"
    assert panels.panel.dtype.kind == "M" and panels.x.values.tolist() == [0, 20, 40, 60]
    return panels.clip(-2e-6, 2e-6).transpose("time", ...).isel(receiver=[3, 2, 1, 0])

def first_minute_out(panels):
    later = panels.panel > np.datetime64("2026-03-02T00:08")
    return panels.where(later | (panels.receiver != "C"))
"""
    gathers = {"all": {"method": "correlation"}, "white": {"method": "correlation", "whiten": True}}
    steps = ["mine.py:clip", "mine:first_minute_out"]
    survey = with_step(tmp_path, code, steps, gathers=gathers, input={"gain": {"z": 1e9}})
    survey.run()
    functions = {}
    exec(code, functions)
    panels = noiseflow.cut_panels(survey.records(), length=8.0, band=PANELS["band"])
    panels = functions["first_minute_out"](functions["clip"](panels)).sortby("receiver")
    for name in gathers:
        expected = noiseflow.correlate(panels, max_lag=1.5, whiten=name == "white")
        assert difference(survey.gathers(name).zz, expected.zz) < 1e-5
    said = survey.gathers("white").conditioning
    assert said.index("mine.py:clip") < said.index("first_minute_out") < said.index("whiten")
    (loss,) = [note for note in survey.status()["notes"] if "is lost at" in note]
    assert "C z" in loss
    assert "conditioning.steps" in loss


def test_only_an_edit_that_can_matter_makes_anything_stale(tmp_path):
    (tmp_path / "signs.py").write_text("FLIPPED = 'B'\n")
    code = "import signs\n" + TURN.replace('"B"', "signs.FLIPPED")
    survey = with_step(tmp_path, code)
    survey.run()
    assert survey.gathers("all").zz[0, 1].sel(lag=0) < 0
    before = addresses(survey)

    comments = code.replace("Reverse B.", "Turn it over.") + "# A remark\ndef unused():\n    pass\n"
    (tmp_path / "mine.py").write_text(comments)
    survey.run()
    assert not remade(survey, before)

    (tmp_path / "signs.py").write_text("FLIPPED = 'C'\n")
    assert survey.status()["products"]["gathers/all"]["state"] == "stale"
    survey.run()
    assert {slot.split("/")[0] for slot in remade(survey, before)} == {
        "screening",
        "stacks",
        "gathers",
    }
    assert np.sign(survey.gathers("all").zz[0].sel(lag=0)).values.tolist() == [1, 1, -1, 1]
    assert "signs" not in sys.modules


def test_workers_that_lack_the_files_run_each_edit_of_a_package(tmp_path, monkeypatch, client):
    """The workers outlive the runs, and the package is on this process's path alone."""
    package = tmp_path / "elsewhere" / "ours"
    package.mkdir(parents=True)
    (package / "__init__.py").write_text("from .filters import turn\n")
    (package / "filters.py").write_text(
        "import ours.signs\n" + TURN.replace('"B"', "ours.signs.ONE")
    )
    monkeypatch.syspath_prepend(package.parent)
    monkeypatch.setattr("noiseflow.survey.DaskWorkers", DaskWorkers)
    survey = with_step(tmp_path / "survey", "", "ours:turn")
    for station, signs in (("B", [1, -1, 1, 1]), ("D", [1, 1, 1, -1])):
        (package / "signs.py").write_text(f"ONE = {station!r}\n")
        survey.run()
        assert np.sign(survey.gathers("all").zz[0].sel(lag=0)).values.tolist() == signs
    assert "ours" not in sys.modules


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return 1 / 0", r"raised ZeroDivisionError\('division by zero'\) at line 2 of mine.py"),
        ("raise SystemExit(3)", "raised SystemExit"),
        ("import no_such_library", "raised ModuleNotFoundError"),
        ("panels * 2", "returned NoneType"),
        ("return panels.z", "returned DataArray"),
        ("return panels.rename(z='up')", "returned no component z"),
        ("return panels.isel(time=slice(10))", "with the sizes"),
        ("return panels.mean('receiver')", "with the sizes"),
        ("return panels * 1j", "complex64"),
        ("return panels.assign_coords(receiver=[*'WXYZ'])", "changed the labels of receiver"),
        ("return (", "not valid Python"),
    ],
)
def test_a_faulty_step_is_named_and_nothing_is_lost(tmp_path, body, message):
    survey = with_step(tmp_path, TURN)
    survey.run()
    before, expected = addresses(survey), survey.gathers("all").zz.load()
    (tmp_path / "mine.py").write_text(f"def turn(panels):\n    {body}\n")
    with pytest.raises(InputError, match=f'conditioning.steps names "mine.py:turn".*{message}'):
        survey.run()
    assert addresses(survey) == before
    with pytest.warns(UserWarning, match="made from earlier settings"):
        assert difference(survey.gathers("all").zz, expected) == 0
    (tmp_path / "mine.py").write_text(TURN)
    survey.run()
    assert addresses(survey) == before


@pytest.mark.parametrize(
    ("step", "message"),
    [
        ("yours.py:turn", "cannot be read"),
        ("mine.py:twist", "defines no twist"),
        ("no_such.module:turn", "no module no_such.module"),
        ("mine.py", "Name a function in a file or a module"),
    ],
)
def test_a_step_that_cannot_be_found_is_refused_by_name(tmp_path, step, message):
    with pytest.raises(InputError, match=message):
        with_step(tmp_path, TURN, step).run()


@pytest.mark.slow
def test_only_a_run_executes_the_code(tmp_path):
    mark = tmp_path / "executed"
    survey = with_step(
        tmp_path / "survey", f"open({str(mark)!r}, 'w').close()\n{TURN}", "mine:turn"
    )
    folder = survey.folder
    assert command("run", folder).returncode == 0
    mark.unlink()
    (folder / "mine.py").write_text((folder / "mine.py").read_text().replace('"B"', '"C"'))
    for words in (
        ["status", folder],
        ["run", folder, "--dry-run"],
        ["ingest", folder],
        ["verify", folder],
        ["export", folder, "gathers/all", tmp_path / "all.nc"],
    ):
        assert command(*words).returncode == 0, words
    noiseflow.open(folder).panels().compute()
    assert "stale" in noiseflow.open(folder)._repr_html_()
    (folder / "noiseflow.toml").unlink()
    assert command("init", folder).returncode == 0
    assert not mark.exists()
