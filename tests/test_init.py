import re
import tomllib

import numpy as np
import pytest
from dask.utils import parse_bytes
from surveys import START, counts, list_stations, match, save, trace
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


def fibre(folder, spacing=16, channels=50):
    """30 s at 1 kHz of noise that takes 16 ms from each channel to the next."""
    noise = counts(0, 30_000 + 16 * channels)
    names = [f"F{n:02}" for n in range(channels)]
    starts = 16 * np.arange(channels)[::-1]
    rows = (noise[start:][:30_000] for start in starts)
    save(folder / "raw/a", *(trace(*pair, rate=1000) for pair in zip(names, rows, strict=True)))
    list_stations(folder, names, spacing)


def edit(folder, pattern, new):
    path = folder / "noiseflow.toml"
    path.write_text(re.sub(pattern, new, path.read_text("utf-8"), flags=re.MULTILINE), "utf-8")


def written(folder):
    return tomllib.loads((folder / "noiseflow.toml").read_text("utf-8"))


def test_a_large_array_gets_a_lower_rate_and_the_same_gathers(tmp_path, capsys):
    shots, sizes = [], []
    for folder in (tmp_path / "lower", tmp_path / "full"):
        fibre(folder)
        assert "At 62.5 Hz the store keeps nothing above 28.1 Hz" in write_settings(folder)
        edit(folder, "^panels = .*", 'sources = ["F00"]\npanels = "all"\nbalance = false')
        edit(folder, r"^\[illumination.*\n.*|^rate.*" if shots else r"^\[illumination.*\n.*", "")
        shots.append(runs(folder).sel(source="F00").load())
        sizes.append(sum(path.stat().st_size for path in folder.glob("store/records/**/*")))
        told = "".join(capsys.readouterr())
        assert "input.rate: " in told
        assert "higher band later needs the raw files" in told
    np.testing.assert_allclose(shots[0].idxmax("lag"), 0.016 * np.arange(50), atol=1e-6)
    np.testing.assert_allclose(shots[0].lag, shots[1].lag, atol=1e-9)
    assert match(shots[0], shots[1])[0] > 0.999
    assert sizes[1] > 5 * sizes[0]


def test_a_small_array_keeps_every_sample_unless_the_user_agrees(tmp_path):
    fibre(tmp_path, channels=4)
    assert "input.rate may be lowered to 62.5 Hz" in write_settings(tmp_path)
    assert "rate" not in written(tmp_path)["input"]
    edit(tmp_path, "^# (?=rate|lag_step)", "")
    np.testing.assert_allclose(np.diff(runs(tmp_path).lag), 0.016)


def test_a_band_that_is_raised_after_init_is_refused_before_any_sample_is_lost(tmp_path):
    fibre(tmp_path)
    write_settings(tmp_path)
    edit(tmp_path, "^band.*", "band = [5.0, 60.0]")
    with pytest.raises(InputError, match=r"input\.rate is 62\.5 Hz.*reaches 60 Hz"):
        noiseflow.open(tmp_path).ingest()
    edit(tmp_path, "^rate.*", "")
    (survey := noiseflow.open(tmp_path)).ingest()
    assert survey.records().rate == 1000
    (tmp_path / "noiseflow.toml").unlink()
    assert "input.rate" not in write_settings(tmp_path)  # the store has fixed it
    assert "rate" not in written(tmp_path)["input"]


def test_the_dry_run_proposes_a_rate_for_a_band_that_is_lowered_after_init(tmp_path, capsys):
    fibre(tmp_path, spacing=1, channels=4)
    assert "input.rate" not in write_settings(tmp_path)
    edit(tmp_path, "^band.*", "band = [12.0, 25.0]")
    noiseflow.open(tmp_path).run(dry_run=True)
    assert "input.rate: 62.5 Hz would hold panels.band in 16 times" in capsys.readouterr().out


def test_the_dry_run_counts_only_the_samples_that_are_kept(tmp_path, capsys):
    fibre(tmp_path)
    write_settings(tmp_path)
    edit(tmp_path, r"^\[illumination[\s\S]*", "")
    noiseflow.open(tmp_path).run(dry_run=True)
    disk = parse_bytes(re.search(r"Disk: (\S+ \S+) more", capsys.readouterr().out)[1])
    assert 1 < disk / (50 * 30 * 62.5) < 5
