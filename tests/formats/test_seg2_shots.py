import numpy as np
import pytest
from surveys import counts
from writers import write_seg2

from noiseflow import InputError
from noiseflow.formats.seg2_shots import read_shots

BLOWS = counts(0, 3, 4, 50)
pytestmark = pytest.mark.filterwarnings("error")


def blow(folder, number, **shot):
    return write_seg2(folder / f"{number}.dat", BLOWS[number], [0, 2, 4, 6], shot)


def test_blows_at_one_place_are_averaged_from_their_delay_on(tmp_path):
    given = {"DELAY": -0.1, "DESCALING_FACTOR": 0.5}
    paths = [blow(tmp_path, n, SOURCE_LOCATION=x, **given) for n, x in enumerate([9, -5, -5])]
    geometry, lags, gathers = read_shots(paths)
    assert (geometry.sources[:, 0].tolist(), lags[5]) == ([-5, 9], pytest.approx(0))
    np.testing.assert_allclose(gathers, [BLOWS[1:].mean(0) / 2, BLOWS[0] / 2])


def test_a_file_that_does_not_fit_is_named(tmp_path):
    first = blow(tmp_path, 0, SOURCE_LOCATION=0)
    (tmp_path / "notes.dat").write_text("windy")
    for other, message in (
        (blow(tmp_path, 1), "1.dat lacks its positions"),
        (blow(tmp_path, 2, SOURCE_LOCATION=0, DELAY=1), "2.dat has traces of another delay"),
        (tmp_path / "notes.dat", "notes.dat cannot be read"),
    ):
        with pytest.raises(InputError, match=message):
            read_shots([first, other])
