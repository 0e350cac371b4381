"""A product that takes the user's own selection or weights of panels."""

import numpy as np
import pytest
from surveys import (
    PANELS,
    RATE,
    START,
    addresses,
    configure,
    counts,
    plain_survey,
    remade,
    save,
    trace,
)

import noiseflow

pytestmark = pytest.mark.usefixtures("in_process")
OWN = {"own": {"method": "correlation", "weights": "weights.csv"}}
TABLES = {"panels": PANELS | {"overlap": 0.0}, "gathers": OWN}
FIRST = START - 60 + 8 - (START - 60).timestamp % 8  # a panel's start


def two_waves(folder, table):
    """For 48 s a wave reaches B 0.2 s after A, and for 48 s more it comes 0.4 s before."""
    wave = counts(0, 4800)
    (folder / "weights.csv").write_text(table)
    other = np.r_[np.roll(wave, 10)[:2400], np.roll(wave, -20)[2400:]]
    (survey := plain_survey(folder, [wave, other], FIRST, **TABLES)).run()
    pair = survey.gathers("own").zz.sel(source="A", receiver="B")
    return survey, pair.sel(lag=[0.2, -0.4], method="nearest").values


def test_a_list_of_starts_selects_those_panels(tmp_path):
    survey, (first, second) = two_waves(tmp_path, f"panel\n{FIRST + 8}\n{FIRST + 24}\n")
    assert abs(second / first) < 0.15
    counted = survey.status()["products"]["gathers/own"]
    assert (counted["panels"], counted["excluded"]) == (2, 10)


def test_spans_weigh_their_panels(tmp_path):
    table = f"time,end,weight\n{FIRST},{FIRST + 48},1\n{FIRST + 48},{FIRST + 96},3\n"
    _, (first, second) = two_waves(tmp_path, table)
    assert second / first == pytest.approx(3, rel=0.15)


def test_rows_for_a_new_day_leave_the_earlier_stacks_alone(tmp_path):
    survey, _ = two_waves(tmp_path, f"time\n{FIRST}\n")
    before = addresses(survey)
    later = FIRST + 3 * 86400
    save(tmp_path / "raw/later", *(trace(name, counts(1, 800), later, RATE) for name in "AB"))
    (tmp_path / "weights.csv").write_text(f"time\n{FIRST}\n{later}\n")
    configure(tmp_path, **TABLES).run()
    assert survey.gathers("own").attrs["panel_count"] == 2
    assert not [slot for slot in remade(survey, before) if slot.endswith("2026-03-01")]


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (f"time\n{FIRST + 3}\n", "no weight in weights.csv"),
        (f"time,weight\n{FIRST},-1\n", 'weight is "-1"'),
        (f"time,end\n{FIRST},{FIRST - 5}\n", "end is not after"),
    ],
)
def test_a_table_that_cannot_be_used_is_named(table, words, tmp_path):
    with pytest.raises(noiseflow.InputError, match=words):
        two_waves(tmp_path, table)
