"""Small surveys on disk. ObsPy writes the recordings, and other code reads them."""

import json
import subprocess
import sys
import time
from functools import cache

import numpy as np
import obspy

import noiseflow
from noiseflow.store.ledger import Store
from noiseflow.synthetic.files import write_stations, write_velocity
from noiseflow.synthetic.layers import Layers
from noiseflow.synthetic.noise import record, traffic, uneven_bursts

START = obspy.UTCDateTime("2026-03-01T23:57:00")
RATE = 50.0
PANELS = {"length": 8.0, "band": [2.0, 15.0], "max_lag": 1.5}
CORRELATION = {"all": {"method": "correlation"}}


def trace(station, samples, start=START, rate=RATE, channel="HHZ", network="XX", location=""):
    header = {"network": network, "station": station, "location": location, "channel": channel}
    return obspy.Trace(
        np.ascontiguousarray(samples), header | {"starttime": start, "sampling_rate": rate}
    )


def save(path, *traces, format="MSEED", **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    obspy.Stream(list(traces)).write(str(path), format=format, **options)
    return path


def counts(seed, *shape):
    return np.rint(1000 * np.random.default_rng(seed).standard_normal(shape)).astype(np.int32)


def to_toml(table, path=()):
    plain = {key: value for key, value in table.items() if not isinstance(value, dict)}
    text = f"[{'.'.join(map(json.dumps, path))}]\n" * bool(path)
    text += "".join(
        f"{json.dumps(key)} = {json.dumps(value, default=str)}\n" for key, value in plain.items()
    )
    return text + "".join(to_toml(table[key], (*path, key)) for key in table if key not in plain)


def configure(folder, **tables):
    tables["input"] = {"files": ["raw/**/*"], "stations": "stations.csv"} | tables.get("input", {})
    tables["input"] = {key: value for key, value in tables["input"].items() if value is not None}
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "noiseflow.toml").write_text(to_toml(tables))
    return noiseflow.open(folder)


def list_stations(folder, names, spacing=20.0):
    folder.mkdir(parents=True, exist_ok=True)
    points = np.column_stack([spacing * np.arange(len(names)), np.zeros(len(names))])
    write_stations(folder / "stations.csv", names, points, 0.0)


def plain_survey(folder, samples, start=START, **tables):
    """Stations A, B, ... on a line, each with a file of one row of the samples."""
    names = [chr(65 + number) for number in range(len(samples))]
    for name, row in zip(names, samples, strict=True):
        save(folder / "raw" / f"{name}.mseed", trace(name, row, start))
    list_stations(folder, names)
    return configure(folder, **{"panels": PANELS, "gathers": CORRELATION} | tables)


def stored(survey, station, component="z"):
    """A station's samples in the stored minutes, end to end."""
    return survey.records()[component].sel(receiver=station).values.ravel()


def addresses(survey):
    """Where each result lies. A result that was made again lies somewhere new."""
    store = Store(str(survey.folder / "store"))
    return {slot: store[slot].url for slot in store.slots()}


def remade(survey, before):
    return {slot for slot, url in addresses(survey).items() if before.get(slot) != url}


def command(*words, **options):
    words = [sys.executable, "-m", "noiseflow", *map(str, words)]
    return subprocess.run(words, capture_output=True, text=True, timeout=300, **options)


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)


def match(found, true):
    """The correlation coefficient, and the amplitude relative to the true one."""
    found, true = np.ravel(found), np.ravel(true)
    return found @ true / np.linalg.norm(found) / np.linalg.norm(true), found @ true / (true @ true)


def difference(found, expected):
    """The largest difference over the largest value. Gaps must agree."""
    found, expected = np.asarray(found), np.asarray(expected)
    np.testing.assert_array_equal(np.isnan(found), np.isnan(expected))
    return np.nanmax(abs(found - expected)) / np.nanmax(abs(expected))


LAYERS = Layers(tops=(0, 400, 720), vp=(1800, 2100, 2000), density=(1800, 2300, 1700))
POSITIONS, DEPTH, BAND = 30.0 * np.arange(41), 15.0, (4.0, 17.0)
NAMES = [f"S{number:02}" for number in range(POSITIONS.size)]
LAYERED = {
    "input": {"gain": {"h": 1e4, "z": 4e10}},
    "site": {"vp": 1800.0, "density": 1800.0},
    "panels": {"length": 12.0, "band": BAND, "max_lag": 2.0},
    "illumination": {"body_slowness": 7e-4},
}


@cache
def layered_noise(depth):
    rng = np.random.default_rng(1)
    bursts = uneven_bursts(LAYERS, 1500, BAND, rng) + traffic(1500, 700, BAND, rng)
    fields = record(LAYERS, bursts, POSITIONS, depth, samples=int(1500 * RATE), rate=RATE, rng=rng)
    return {
        c: np.rint(fields[c] * gain).astype(np.int32)
        for c, gain in LAYERED["input"]["gain"].items()
    }


def layered_survey(folder, rows=None, depth=DEPTH, **tables):
    """Hydrophones and geophones over two interfaces, under uneven noise and some traffic."""
    rows = range(len(NAMES)) if rows is None else rows
    for component, channel in (("h", "HDH"), ("z", "HHZ")):
        traces = [
            trace(NAMES[row], layered_noise(depth)[component][row], channel=channel) for row in rows
        ]
        save(folder / "raw" / f"{component}.mseed", *traces)
    write_stations(
        folder / "stations.csv", NAMES, np.column_stack([POSITIONS, 0 * POSITIONS]), depth
    )
    write_velocity(folder / "velocity.csv", LAYERS, 1000)
    return configure(folder, **LAYERED | tables)


def reflection_match(gathers, source=20):
    """How well the near offsets of one gather agree with the directly modelled response."""
    shot = gathers.isel(source=source).sel(lag=slice(0, 1.2)).load()
    offsets = (shot.receiver_x - shot.source_x).values
    near = (abs(offsets) <= 300) & shot[:, 0].notnull().values
    corners = BAND[0] / 2, *BAND, 1.2 * BAND[1]
    true = LAYERS.reflection_response(
        offsets[near], shot.lag.values, float(shot.source_depth), corners
    )
    late = shot.lag.values > 0.25
    return match(shot.values[near][:, late], true[:, late])


def deliver_coda(folder, day, change, size=30_000):
    """B and C hear what A does, along paths whose times all shrink by one factor."""
    rng, paths = np.random.default_rng(day), np.random.default_rng(100)
    source, frequency = rng.standard_normal(size), np.fft.rfftfreq(1024, 1 / RATE)
    rows = [source]
    for delays in paths.uniform(0.5, 8, (2, 60)) / (1 + change):
        response = np.exp(-2j * np.pi * np.outer(frequency, delays)) @ paths.standard_normal(60)
        rows.append(np.convolve(source, np.fft.irfft(response))[:size] / 8)
    rows = rng.standard_normal((3, size)) * (1 if np.isnan(change) else 0.1) + np.nan_to_num(rows)
    start = START + 3600 + 86400 * day
    save(
        folder / "raw" / str(day),
        *(trace(n, r.astype("f4"), start) for n, r in zip("ABC", rows, strict=True)),
    )
    list_stations(folder, "ABC")
