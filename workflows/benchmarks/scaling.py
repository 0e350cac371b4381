"""How time and memory follow the workers, the record's length, the pairs and the archive.

python scaling.py [ingest length pairs nightly]
"""

import shutil
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pymseed
from common import CORRELATION, START, deliver, make_survey, names, noise, one_core, run, show

import noiseflow


def ingest(folder: Path) -> None:
    """The time that 180 further minutes add, against libmseed decoding the same files."""
    short, long = (make_survey(folder / str(minutes), 128, minutes) for minutes in (20, 200))
    with one_core():
        started = time.perf_counter()
        for path in (long / "raw").iterdir():
            pymseed.MS3TraceList.from_file(path, unpack_data=True)
        decoding = 0.9 * (time.perf_counter() - started)
        shorter, longer = (run("ingest", survey, "--workers", 1) for survey in (short, long))
    show("bare decoding, million samples a second", 128 * 180 * 15000 / decoding / 1e6)
    show("ingest over bare decoding", (longer.seconds - shorter.seconds) / decoding, "at most 3")
    show("a worker's peak memory in ingest, GiB", longer.gib, "under 1")


def length(folder: Path) -> None:
    """Whole runs, from files to the report. One worker has one core, and two have both."""
    short, long = (make_survey(folder / str(minutes), 128, minutes) for minutes in (50, 500))
    two = [run("run", survey, "--workers", 2) for survey in (short, long)]
    for survey in (short, long):
        shutil.rmtree(survey / "store")
    with one_core():
        one = [run("run", survey, "--workers", 1) for survey in (short, long)]
    show(
        f"500 minutes: one worker over two ({two[1].seconds:.0f} s)",
        one[1].seconds / two[1].seconds,
        "at least 1.85",
    )
    show(
        "the same, for the time that 450 minutes add",
        (one[1].seconds - one[0].seconds) / (two[1].seconds - two[0].seconds),
    )
    show("500 minutes over 50: time", two[1].seconds / two[0].seconds, "at most 11")
    show(
        f"500 minutes ({two[1].gib:.2f} GiB) over 50: memory",
        two[1].gib / two[0].gib,
        "at most 1.1",
    )


def pairs(folder: Path) -> None:
    """5,000 channels for 2 minutes, from the store to gathers."""
    run("ingest", make_survey(folder, 5000, 2, ""))
    settings = (folder / "noiseflow.toml").read_text()
    run("run", folder)
    for choice in (
        f"sources = {names(5000)[::1000]}",
        f"sources = {names(5000)[::100]}",
        "max_offset = 250.0",
    ):
        (folder / "noiseflow.toml").write_text(f"{settings}{CORRELATION}{choice}\n")
        cost, gathers = run("run", folder), noiseflow.open(folder).gathers("all")
        near = abs(gathers.source_x - gathers.receiver_x) <= (250 if "max" in choice else np.inf)
        show(
            f"{int(near.sum()):,} of 25,000,000 traces, by {choice.split()[0]}, s ({cost.gib:.2f} "
            "GiB)",
            cost.seconds,
        )


def nightly(folder: Path) -> None:
    """Days of 10 minutes on 24 receivers: so short that any cost of the archive shows."""
    make_survey(folder, 24, 10)
    counts, seconds, day = noise(24, 10), {}, 0
    for stored in (10, 100):
        while day + 1 < stored:
            deliver(folder, counts, START + 1440 * (day := day + 1), 24)
        run("run", folder)
        nights = []
        for _ in range(3):
            deliver(folder, counts, START + 1440 * (day := day + 1), 24)
            nights.append(run("run", folder).seconds)
        seconds[stored] = np.median(nights)
    show(
        f"a night after 100 days over one after 10 ({seconds[10]:.1f} s)",
        seconds[100] / seconds[10],
        "at most 1.5",
    )


PARTS = {part.__name__: part for part in (ingest, length, pairs, nightly)}
for part in sys.argv[1:] or PARTS:
    with tempfile.TemporaryDirectory() as name:
        PARTS[part](Path(name))
