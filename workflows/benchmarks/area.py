"""MDD of node arrays with `max_offset`: how it grows, and what solving in parts costs in accuracy.

Nodes lie 50 m apart, under 15 minutes of body waves. Each run goes from the files to the report.
"""

import tempfile
from pathlib import Path

import numpy as np
from common import Cost, run, show

import noiseflow
from noiseflow.synthetic.anywhere import scattered_nodes
from noiseflow.synthetic.node_array import BAND, LAYERS, match, write_node_array

MAX_OFFSET = 300.0
SETTINGS = f"""
input = {{ files = ["raw/*"], stations = "stations.csv" }}
cluster = {{ workers = 2, memory = "2 GiB" }}
site.vp = {LAYERS.vp[0]}
panels = {{ length = 8.0, band = {list(BAND)}, max_lag = 1.1 }}
[gathers.mdd]
method = "mdd"
"""


def survey(folder: Path, side: int) -> Path:
    rng = np.random.default_rng(side)
    write_node_array(folder, scattered_nodes(side, 50.0, rng), rng, body=900)
    return folder


def solve(folder: Path, settings: str) -> tuple[Cost, float]:
    """The match is that of every 37th source, so the parts' edges and the array's count too."""
    (folder / "noiseflow.toml").write_text(settings)
    cost = run("run", folder)
    return cost, match(noiseflow.open(folder).gathers("mdd").pp[::37], MAX_OFFSET)


with tempfile.TemporaryDirectory() as name:
    in_parts = f"{SETTINGS}max_offset = {MAX_OFFSET}\n"
    small, small_match = solve(survey(Path(name, "small"), 32), in_parts)
    show(
        f"1,024 receivers in parts, s ({small.gib:.2f} GiB, match {small_match:.3f})", small.seconds
    )
    large, large_match = solve(survey(Path(name, "large"), 64), in_parts)
    show(f"4,096 receivers in parts, s (match {large_match:.3f})", large.seconds)
    show("4,096 over 1,024: time", large.seconds / small.seconds, "at most 6")
    show("a worker's peak memory for 4,096, GiB", large.gib, "under 2")
    whole, whole_match = solve(survey(Path(name, "whole"), 32), SETTINGS)
    show(f"1,024 receivers whole, s ({whole.gib:.2f} GiB, match {whole_match:.3f})", whole.seconds)
    show("the match that the parts lose", whole_match - small_match, "at most 0.02")
