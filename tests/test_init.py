import pytest
from surveys import START, counts, list_stations, save, trace
from writers import write_traces

import noiseflow
from noiseflow import InputError
from noiseflow.commands.init import write_settings

pytestmark = pytest.mark.usefixtures("in_process")


def record(folder, rate=50.0):
    for n, name in enumerate("ABCD"):
        save(folder / f'the "data" [1]/2026/{name}.060', trace(name, counts(n, 9000), rate=rate))


def runs(folder):
    survey = noiseflow.open(folder)
    survey.run()
    return survey.gathers("correlation").zz


@pytest.mark.parametrize(("rate", "spacing"), [(50, 20), (500, 1), (1, 30000)])
def test_the_settings_run_on_any_scale(tmp_path, rate, spacing):
    record(tmp_path, rate)
    write_traces(tmp_path / "shots/1.sgy", counts(0, 2, 100), [{"time": START}] * 2)
    list_stations(tmp_path / "docs", "ABCD", spacing)
    assert "4 miniSEED files" in write_settings(tmp_path)
    assert runs(tmp_path).notnull().all()
    with pytest.raises(InputError, match="already exists"):
        write_settings(tmp_path)


def test_without_a_table_it_writes_one_to_fill_in(tmp_path):
    record(tmp_path)
    with pytest.raises(InputError, match="Fill in the positions"):
        write_settings(tmp_path)
    assert (tmp_path / "stations.csv").read_text().startswith('station,x,y\n"A",,\n')
    list_stations(tmp_path, "ABCD")
    assert runs(tmp_path).shape[:2] == (4, 4)


def test_headers_that_give_positions_need_no_table(tmp_path):
    write_traces(
        tmp_path / "a.sgy", counts(0, 3, 9000), [{"time": START, "x": 10 * n} for n in range(3)]
    )
    write_settings(tmp_path)
    assert runs(tmp_path).receiver_x.values.tolist() == [0, 10, 20]


def test_a_folder_without_recordings_is_told_so(tmp_path):
    with pytest.raises(InputError, match="holds no recordings"):
        write_settings(tmp_path)
