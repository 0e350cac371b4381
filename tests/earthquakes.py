"""Distant earthquakes on a winding line over a basin, from the closed form for one layer.

A station records S / (1 + r exp(-iω t)), where t is the layer's two-way time for that ray. The
radial also holds one P-to-S conversion. ObsPy gives the arrivals and the directions.
"""

from functools import cache

import numpy as np
import obspy
from obspy.geodetics import gps2dist_azimuth, kilometers2degrees
from obspy.io.sac import SACTrace
from obspy.taup import TauPyModel
from surveys import trace

RATE, VP, VS, REFLECTION, CONVERSION = 5.0, 5000.0, 2800.0, 0.3, 0.2
NAMES = [f"S{number:02}" for number in range(16)]
LONGITUDES = 90.0 + 0.045 * np.arange(16)
LATITUDES = 38.0 + 0.05 * np.sin(np.arange(16) / 2.4)
FLOOR = np.linspace(4.0, 11.0, 16)  # s: the two-way time of vertical rays
MOHO = 7.0  # s: the conversion's delay for vertical rays
PANELS = {"length": 100.0, "band": [0.1, 0.8], "max_lag": 20.0}
DAY = obspy.UTCDateTime("2026-03-01")
ORIGINS = [  # time, latitude, longitude, depth in km
    (DAY + 3600.37, 8.0, 126.0, 30.0),
    (DAY + 30000.11, 52.0, 159.0, 100.0),
    (DAY + 86100.0, 2.0, 93.0, 10.0),  # it arrives after midnight
    (DAY + 120000.5, 38.0, 22.0, 15.0),
    (DAY + 200000.9, -7.0, 129.0, 400.0),
    (DAY + 300000.2, 36.0, 141.0, 40.0),
]


@cache
def ray(event, station):
    """The arrival time, the slowness in s/m and the back azimuth."""
    time, latitude, longitude, depth = ORIGINS[event]
    metres, _, back = gps2dist_azimuth(latitude, longitude, LATITUDES[station], LONGITUDES[station])
    first = _model().get_travel_times(depth, kilometers2degrees(metres / 1e3), ["P"])[0]
    return time + first.time, first.ray_param_sec_degree / 111195, back


@cache
def _model():
    return TauPyModel("iasp91")


def motion(event, station, before=60.0, seconds=240.0, size=1.0):
    """Traces by component, from ``before`` s ahead of the arrival. The source lasts 40 s."""
    arrival, slowness, back = ray(event, station)
    frequency = np.fft.rfftfreq(4096, 1 / RATE)

    def delayed(seconds):
        return np.exp(-2j * np.pi * frequency * seconds)

    source = np.random.default_rng(event).standard_normal(200) * np.exp(-np.arange(200) / 80)
    source = size * np.fft.rfft(source, 4096) * np.exp(-((frequency / 1.5) ** 4)) * delayed(before)
    cosine = np.sqrt(1 - (slowness * VP) ** 2)
    z = source / (1 + REFLECTION * delayed(FLOOR[station] * cosine))
    lag = (np.sqrt(VS**-2 - slowness**2) - cosine / VP) / (1 / VS - 1 / VP) * MOHO
    r = z * (0.4 + CONVERSION * delayed(lag))
    away = np.radians(back + 180)
    spectra = {"Z": z, "R": r, "T": 0 * r, "N": r * np.cos(away), "E": r * np.sin(away)}
    count, noise = round(seconds * RATE), np.random.default_rng([event, station])
    return {
        component: trace(
            NAMES[station],
            (np.fft.irfft(values)[:count] + 0.01 * noise.standard_normal(count)).astype("f4"),
            arrival - before,
            RATE,
            f"BH{component}",
        )
        for component, values in spectra.items()
    }


def cut_files(folder, event, stations=range(16), components="ZNE", late=0.0, **cut):
    """SAC files around one event, whose origin time is written ``late`` s too late."""
    time, latitude, longitude, depth = ORIGINS[event]
    (folder / "raw").mkdir(parents=True, exist_ok=True)
    for station in stations:
        traces = motion(event, station, **cut)
        for component in components:
            sac = SACTrace.from_obspy_trace(traces[component])
            sac.stla, sac.stlo = LATITUDES[station], LONGITUDES[station]
            sac.evla, sac.evlo, sac.evdp, sac.mag = latitude, longitude, depth, 6.0
            sac.o = time + late - sac.reftime
            sac.t0 = 5.0  # a stale pick
            sac.write(str(folder / "raw" / f"{event}.{station}.{component}.SAC"))


def peaks(traces, earliest=2.5):
    """The lag and the height of each (receiver, lag) trace's largest value."""
    fine = traces.load().interp(lag=np.arange(earliest, 15, 0.02), method="cubic")
    return fine.idxmax("lag").values, fine.max("lag").values
