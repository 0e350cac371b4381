"""A velocity model for a line, picked from the semblance of the gathers themselves."""

from dataclasses import dataclass

import numpy as np

from noiseflow.engine.graph import Graph, blocks, fan_out, task
from noiseflow.engine.sizes import Sizes
from noiseflow.engine.summary import Summary
from noiseflow.formats.velocity import Velocity
from noiseflow.physics.array.geometry import line_spacing
from noiseflow.physics.basics import Real
from noiseflow.physics.imaging import moveout
from noiseflow.settings import refuse
from noiseflow.stages.images.nmo import BINS_PER_TASK, by_midpoint, vertical_times
from noiseflow.stages.images.setting import Setting
from noiseflow.stages.images.shots import Shots
from noiseflow.store.result import Result

VERSION = 2
SPAN = 60  # receiver spacings of midpoints that share one velocity function, at least
DEPTHS = 200  # of the picked model
BEYOND = 1.25  # the model's bottom, over the depth of the deepest pick


def build_velocity(
    key: str, band: tuple[float, float], vp: float, sizes: Sizes, draft: Result, gathers: Result
) -> Graph:
    """``vp`` is the velocity at the receivers, from which the scan starts."""
    shots = Shots.stored(Setting(key), gathers, band)
    if shots.line is None:
        raise refuse(key, "covers an area, and velocities are picked only on a line. Give a model.")
    places = shots.receiver_places[:, 0]
    step = line_spacing(places)
    centres = np.arange(places.min(), places.max() + step / 2, step)
    spans = np.array_split(centres, max(1, centres.size // SPAN))
    locations = np.array([span.mean() for span in spans])
    analysis = Analysis(key=key, shots=shots, vp=vp, step=step, locations=locations, draft=draft)
    scans = []
    for span in spans:
        groups = [span[bins] for bins in blocks(span.size, BINS_PER_TASK)]
        scans.append(fan_out("semblance", analysis.scan, groups))
    return task("pick-velocities", analysis.pick, scans)


def picked_model(picks: Result) -> Velocity:
    x, z, vp = (picks.read(name) for name in ("x", "z", "vp"))
    return Velocity("the picked model", x, np.zeros(1), z, vp[:, None])


@dataclass(frozen=True, eq=False, kw_only=True)
class Analysis:
    """Each of the ``locations`` gets one velocity function, from bins ``step`` m wide."""

    key: str
    shots: Shots
    vp: float
    step: float
    locations: Real
    draft: Result

    def scan(self, centres: Real) -> Real:
        """The sums of these bins from which semblance follows."""
        shots = self.shots
        traces = by_midpoint(shots, shots.all_sources, centres=centres, step=self.step, vp=self.vp)
        return traces.coherence(vertical_times(shots))

    def pick(self, scans: list[list[Real]]) -> Summary:
        """``scans`` holds, for each location, the sums of its groups of bins."""
        times = vertical_times(self.shots)
        pulse = self.shots.pulse * 4 * self.shots.band.high  # in samples
        panels = np.array([moveout.semblance(np.sum(sums, axis=0), pulse) for sums in scans])
        rms = np.full((len(scans), times.size), np.nan)
        layers: dict[int, tuple[Real, Real]] = {}
        for location, (semblance, power) in enumerate(panels):
            picked, velocities = moveout.pick(semblance, power, times, self.vp, pulse)
            rms[location, times.searchsorted(picked)] = velocities
            if picked.size:
                speeds = moveout.dix(picked, velocities)
                bottoms = self.shots.datum + np.cumsum(speeds * np.diff(picked, prepend=0) / 2)
                layers[location] = bottoms, speeds
        if not layers:
            raise refuse(
                self.key,
                "holds no reflection that is coherent enough for velocity analysis. Check site.vp "
                "and the gathers in the report, or give the image a velocity file.",
            )
        self._put_model(layers)
        self._put_panels(times, panels[:, 0], rms)
        return Summary()

    def _put_model(self, layers: dict[int, tuple[Real, Real]]) -> None:
        """``layers`` holds the bottoms and velocities at each location that has picks."""
        z = np.linspace(0, BEYOND * max(bottoms[-1] for bottoms, _ in layers.values()), DEPTHS)
        model = [speeds[bottoms[:-1].searchsorted(z)] for bottoms, speeds in layers.values()]
        self.draft.put("x", "x", self.locations[list(layers)], units="m")
        self.draft.put("z", "z", z, units="m")
        self.draft.put("vp", "x z", model, units="m/s")

    def _put_panels(self, times: Real, semblance: Real, rms: Real) -> None:
        draft = self.draft
        draft.put("analysis_x", "analysis_x", self.locations, units="m")
        draft.put("velocity", "velocity", self.vp * moveout.VELOCITIES, units="m/s")
        draft.put("time", "time", times, units="s")
        draft.put("semblance", "analysis_x velocity time", semblance.astype(np.float32), units="1")
        draft.put("rms_velocity", "analysis_x time", rms, units="m/s")
