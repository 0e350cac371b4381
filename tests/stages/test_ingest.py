"""Whatever is delivered, in whatever order, the store holds the samples that were recorded."""

import json
import os
import shutil
from itertools import pairwise

import numpy as np
import obspy
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from surveys import (
    RATE,
    START,
    addresses,
    configure,
    counts,
    list_stations,
    remade,
    save,
    stored,
    trace,
)

from noiseflow import InputError

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("in_process")]
RECORD = counts(0, 18000)  # six minutes, across midnight


def survey_of(folder, names="A", **given):
    list_stations(folder, names)
    return configure(folder, input=given)


def wave(seconds):
    return 1000 * (np.sin(2 * np.pi * 19 * seconds) + np.cos(2 * np.pi * 3.1 * seconds)) + 500


def sampled(first, count, rate=RATE):
    return trace("A", wave(first + np.arange(count) / rate).astype(np.float32), START + first, rate)


def error_on_grid(survey):
    values = stored(survey, "A")
    return abs(values - wave(np.arange(values.size) / RATE)) / 1000


@st.composite
def deliveries(draw):
    """Pieces that cover the record, some twice, each with its file and the night on which that
    comes.
    """
    edges = [
        0,
        *sorted(draw(st.sets(st.integers(1, RECORD.size - 1) | st.just(9000), max_size=4))),
        RECORD.size,
    ]
    pieces = [
        (a, min(b + draw(st.sampled_from([0, 0, 1, 700])), RECORD.size)) for a, b in pairwise(edges)
    ]
    pieces = draw(st.permutations(pieces + draw(st.lists(st.sampled_from(pieces), max_size=2))))
    files = {}
    for piece in pieces:
        files.setdefault((draw(st.integers(0, 2)), draw(st.sampled_from("abc"))), []).append(piece)
    return files


def deliver(folder, files, make):
    survey = survey_of(folder)
    for night in sorted({night for night, _ in files}):
        for (when, name), pieces in files.items():
            if when == night:
                save(folder / f"raw/{name}{night}", *(make(a, b) for a, b in pieces), reclen=512)
        survey.ingest()
    return survey


@given(deliveries())
def test_any_splitting_ordering_and_repeating_stores_the_same_samples(tmp_path_factory, files):
    survey = deliver(
        tmp_path_factory.mktemp("split"),
        files,
        lambda a, b: trace("A", RECORD[a:b], START + a / RATE),
    )
    np.testing.assert_array_equal(stored(survey, "A"), RECORD)
    assert survey.status()["notes"] == []


@settings(max_examples=20)
@given(deliveries())
def test_the_same_holds_between_samples_to_the_precision_of_interpolation(tmp_path_factory, files):
    survey = deliver(
        tmp_path_factory.mktemp("split"), files, lambda a, b: sampled(0.007 + a / RATE, b - a)
    )
    assert error_on_grid(survey)[50:17950].max() < 1e-3
    assert survey.status()["notes"] == []


def test_a_segment_that_starts_between_samples_after_a_gap_keeps_its_phase(tmp_path):
    save(tmp_path / "raw/a", sampled(0, 3000), sampled(70.0093, 2500))
    survey = survey_of(tmp_path)
    survey.ingest()
    error = error_on_grid(survey)
    assert error[:3000].max() < 1e-6
    assert np.isnan(error[3000:3500]).all()
    assert error[3550:5950].max() < 1e-3


@pytest.mark.parametrize("rate", [50.0000001, 50.002, 125.0, 250.0])
def test_other_rates_come_out_on_the_surveys_grid_with_zero_phase(tmp_path, rate):
    survey = survey_of(tmp_path, rate=RATE)
    survey.ingest(sampled(0, round(360 * rate), rate))
    assert error_on_grid(survey)[50:17950].max() < 1e-3


def test_a_rate_that_differs_by_rounding_is_only_relabelled(tmp_path):
    save(tmp_path / "raw/a", trace("A", RECORD[:3000], rate=50.000016))
    save(tmp_path / "raw/b", trace("B", RECORD), format="SAC")
    survey = survey_of(tmp_path, "AB")
    survey.ingest()
    np.testing.assert_array_equal(stored(survey, "A")[:3000], RECORD[:3000])
    np.testing.assert_array_equal(stored(survey, "B"), RECORD)


def test_the_commonest_rate_is_pinned(tmp_path):
    save(tmp_path / "raw/a", trace("A", RECORD), trace("B", RECORD), trace("C", RECORD, rate=100))
    survey_of(tmp_path, "ABC").ingest()
    with pytest.raises(InputError, match="store holds records at 50 Hz"):
        survey_of(tmp_path, "ABC", rate=100.0).ingest()


def test_a_drifting_clock_is_followed_by_the_records_own_stamps(tmp_path):
    slow, pieces = RATE / (1 + 1e-4), []
    for first in range(0, 18000, 100):
        pieces.append(sampled(first / slow, 100, slow))
        pieces[-1].stats.sampling_rate = RATE
    save(tmp_path / "raw/a", *pieces, reclen=512)
    survey = survey_of(tmp_path)
    survey.ingest()
    assert error_on_grid(survey)[50:17950].max() < 0.01


@pytest.mark.parametrize(("dtype", "fill"), [(np.int32, -(2**31)), (np.float32, np.nan)])
def test_a_filled_gap_is_missing(tmp_path, dtype, fill):
    gap = np.arange(RECORD.size) // 500 == 3
    save(
        tmp_path / "raw/a",
        trace("A", np.where(gap, fill, RECORD).astype(dtype)),
        encoding=dtype.__name__.upper(),
    )
    survey = survey_of(tmp_path)
    survey.ingest()
    np.testing.assert_array_equal(stored(survey, "A"), np.where(gap, np.nan, RECORD))


@pytest.mark.parametrize("order", ["ab", "ba"])
def test_a_conflict_is_reported_and_settled_the_same_in_any_order(tmp_path, order):
    survey, versions = survey_of(tmp_path), {"a": RECORD[:3000], "b": -RECORD[:1000]}
    for name in order:
        save(tmp_path / "raw" / name, trace("A", versions[name]))
        survey.ingest()
    np.testing.assert_array_equal(stored(survey, "A"), np.r_[-RECORD[:1000], RECORD[1000:3000]])
    assert "raw/a and raw/b disagree" in survey.status()["notes"][0]


def test_a_rewritten_shortened_or_deleted_file_erases_nothing(tmp_path):
    survey, path = survey_of(tmp_path), save(tmp_path / "raw/a", trace("A", RECORD))
    survey.ingest()
    before = addresses(survey)
    os.utime(save(path, trace("A", RECORD[:1000] + 1)), (0, 0))
    survey.ingest()
    assert remade(survey, before) == {"records/2026-03-01", "files/manifest"}
    shutil.rmtree(tmp_path / "raw")
    survey.ingest()
    np.testing.assert_array_equal(stored(survey, "A"), RECORD + (np.arange(RECORD.size) < 1000))


def test_a_growing_file_is_kept_as_far_as_it_is_sound_and_read_again(tmp_path, capsys):
    survey, path = survey_of(tmp_path), save(tmp_path / "raw/a", trace("A", RECORD), reclen=512)
    whole = path.read_bytes()
    path.write_bytes(whole[:5000])
    (tmp_path / "raw/notes\x1b[2J.txt").write_text("The battery of A was changed.")
    survey.ingest()
    values = stored(survey, "A")
    kept = np.isfinite(values).sum()
    np.testing.assert_array_equal(values[:kept], obspy.read(path)[0].data)
    assert "still growing" in survey.status()["files"]["set_aside"]["raw/a"]
    assert "raw/notes\\x1b[2J.txt: it is in none of the known formats" in capsys.readouterr().err
    path.write_bytes(whole)
    survey.ingest()
    np.testing.assert_array_equal(stored(survey, "A"), RECORD)
    assert "raw/a" not in survey.status()["files"]["set_aside"]


def test_a_record_that_fails_its_integrity_check_becomes_a_gap(tmp_path):
    survey, path = survey_of(tmp_path), save(tmp_path / "raw/a", trace("A", RECORD), reclen=512)
    data = bytearray(path.read_bytes())
    data[5 * 512 + 203] ^= 0x0F
    path.write_bytes(data)
    survey.ingest()
    values = stored(survey, "A")
    assert 0 < np.isnan(values).sum() < 300
    assert (values == RECORD)[np.isfinite(values)].all()


@pytest.mark.parametrize(
    "wild", [{"start": obspy.UTCDateTime(2090, 1, 1)}, {"start": START - 2e8}, {"rate": 5e5}]
)
def test_a_wild_header_is_left_out_before_room_is_made_for_it(tmp_path, wild):
    save(
        tmp_path / "raw/a",
        trace("A", RECORD),
        trace("B", RECORD),
        trace("A", RECORD[:99], channel="HHN", **wild),
    )
    survey = survey_of(tmp_path, "AB")
    survey.ingest()
    assert list(survey.status()["days"]) == ["2026-03-01", "2026-03-02"]
    assert "a header claims" in survey.status()["files"]["set_aside"]["raw/a"]


def test_longer_names_and_another_order_later_are_aligned_by_label(tmp_path):
    save(tmp_path / "raw/a", trace("M", RECORD))
    survey_of(tmp_path, "M").ingest()
    save(tmp_path / "raw/b", trace("ALONG", -RECORD[:3000]))
    survey = survey_of(tmp_path, ["M", "ALONG"])
    survey.ingest()
    np.testing.assert_array_equal(survey.records().z[:, 0], [RECORD[:3000], -RECORD[:3000]])


def test_xarray_reads_the_store_without_noiseflow_and_a_later_format_is_refused(tmp_path):
    save(tmp_path / "raw/a", trace("A", RECORD[:4000]))
    survey = survey_of(tmp_path)
    survey.ingest()
    root = json.loads((tmp_path / "store/zarr.json").read_text())
    path = root["attributes"]["results"]["records/2026-03-01"]["path"]
    day = xr.open_zarr(tmp_path / "store", group=path, consolidated=False)
    assert day.HHZ.dims == ("receiver", "panel", "time")
    np.testing.assert_array_equal(day.HHZ.values.ravel(), np.r_[RECORD[:4000], [np.nan] * 2000])
    root["attributes"]["noiseflow_format"] += 1
    (tmp_path / "store/zarr.json").write_text(json.dumps(root))
    with pytest.raises(InputError, match="Upgrade noiseflow"):
        survey.ingest()
