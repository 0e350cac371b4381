"""A store that grew night by night gives what a single run gives."""

import itertools
import shutil

import numpy as np
import pytest
from surveys import (
    PANELS,
    START,
    addresses,
    configure,
    counts,
    difference,
    list_stations,
    remade,
    save,
    trace,
)

from noiseflow import InputError

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("in_process")]
NAMES = "ABCDEF"
TABLES = {
    "panels": PANELS,
    "site": {"vp": 1800.0},
    "illumination": {"body_slowness": 7e-4, "threshold": 1.1},
    "gathers": {"all": {"method": "correlation"}, "mdd": {"method": "mdd"}},
}


def deliver(folder, day, names=NAMES, samples=3000):
    for name in names:
        values = counts(day, samples) + counts(100 * day + ord(name), samples) // 2
        save(folder / f"raw/{day}{name}", trace(name, values, START + 86400 * day + 150))


def run(folder, **tables):
    list_stations(folder, NAMES, 100.0)
    survey = configure(folder, **tables or TABLES)
    survey.run()
    return survey


@pytest.mark.parametrize("order", [*itertools.permutations(range(3))][1::2])
def test_days_late_files_and_new_stations_in_any_order_give_the_gathers_of_a_single_run(
    tmp_path, order
):
    nights = [[(0, "ABCDE"), (5, "ABC")], [(1, "ABCDEF")], [(5, "DEF"), (2, "ABCEF")]]
    for night in order:
        for day, names in nights[night]:
            deliver(tmp_path / "nightly", day, names)
        try:
            nightly = run(tmp_path / "nightly")
        except InputError:  # on its own, one of these nights lacks receivers
            assert night != order[-1]
    shutil.copytree(tmp_path / "nightly/raw", tmp_path / "once/raw")
    once = run(tmp_path / "once")
    for name, variable in (("all", "zz"), ("mdd", "pp")):
        assert difference(nightly.gathers(name)[variable], once.gathers(name)[variable]) < 1e-4


CHEAP = {"panels": PANELS, "gathers": {"all": {"method": "correlation"}}}


def test_a_new_day_touches_its_own_results_and_a_few_sums(tmp_path):
    for day in range(0, 24, 2):
        deliver(tmp_path, day, "AB", 1000)
    before = addresses(run(tmp_path, **CHEAP))
    deliver(tmp_path, 24, "AB", 1000)
    made = remade(run(tmp_path, **CHEAP), before) - {"files/manifest", "gathers/all"}
    assert all(slot.endswith("2026-03-25") for slot in made)
    assert len(made) <= 6


def test_a_new_day_takes_the_midnight_panels_and_leaves_the_day_before_as_it_is(tmp_path):
    def arrive(part, start):
        for name in "AB":
            save(tmp_path / f"raw/{part}{name}", trace(name, counts(ord(name) + part, 9000), start))
        return run(tmp_path, **CHEAP)

    before = addresses(arrive(0, START))  # which ends at midnight
    survey = arrive(9, START + 180)
    assert not [slot for slot in remade(survey, before) if slot.endswith("2026-03-01")]
    assert survey.gathers("all").panel_count == len(np.arange(0, 353, 4))


def test_a_corrected_coordinate_or_a_new_component_rereads_only_what_it_must(tmp_path):
    tables = CHEAP | {"gathers": {"all": {"method": "correlation", "components": ["z"]}}}
    deliver(tmp_path, 0)
    survey = run(tmp_path, **tables)
    before = addresses(survey)
    save(tmp_path / "raw/north", trace("A", counts(0, 3000), START + 150, channel="HHN"))
    survey.run()
    assert {slot.split("/")[0] for slot in remade(survey, before)} == {"files", "records"}
    before = addresses(survey)
    list_stations(tmp_path, NAMES, 101.0)
    survey.run()
    assert remade(survey, before) == {"gathers/all"}
    assert survey.gathers("all").receiver_x[1] == 101


def test_a_date_range_gives_the_gathers_of_those_days_alone(tmp_path):
    for day in (0, 3, 6):
        deliver(tmp_path / "all", day)
    deliver(tmp_path / "one", 3)
    ranged = {"all": {"method": "correlation", "start": "2026-03-03", "end": "2026-03-05"}}
    found = run(tmp_path / "all", panels=PANELS, gathers=ranged).gathers("all").zz
    assert difference(found, run(tmp_path / "one", **CHEAP).gathers("all").zz) < 1e-6


def test_short_periods_lose_no_panel_and_allow_a_range_within_a_day(tmp_path):
    deliver(tmp_path, 0, samples=9000)
    daily = run(tmp_path, **CHEAP).gathers("all").load()
    gathers = CHEAP["gathers"] | {"part": {"method": "correlation", "start": "2026-03-02T00:01:00"}}
    with pytest.raises(InputError, match=r"shorten stacks\.period"):
        run(tmp_path, panels=PANELS, gathers=gathers)
    survey = run(tmp_path, panels=PANELS, gathers=gathers, stacks={"period": 60})
    assert survey.gathers("all").panel_count == daily.panel_count == len(np.arange(2, 173, 4))
    assert difference(survey.gathers("all").zz, daily.zz) < 1e-5
    assert survey.gathers("part").panel_count == len(np.arange(90, 173, 4))


def test_old_periods_can_be_merged_and_a_late_file_still_counts(tmp_path):
    for day in range(9):
        deliver(tmp_path / "merged", day, "AB")
    merged = run(tmp_path / "merged", **CHEAP, stacks={"keep_days": 1})
    assert sum(slot.startswith("stacks/") for slot in addresses(merged)) < 9
    deliver(tmp_path / "merged", 3, "C")
    merged.run()
    shutil.copytree(tmp_path / "merged/raw", tmp_path / "once/raw")
    assert (
        difference(merged.gathers("all").zz, run(tmp_path / "once", **CHEAP).gathers("all").zz)
        < 1e-6
    )
