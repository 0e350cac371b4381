"""Titles and CF long names, with which xarray's own displays and plots explain a dataset."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import xarray as xr

TITLES = {
    "records": "Continuous records",
    "panels": "Analysis panels",
    "availability": "Share of the time that each station recorded",
    "health": "Health of the sensors",
    "illumination": "Illumination diagnosis",
    "picks": "Direct arrivals of the events",
    "gathers": "Shot gathers",
    "images": "Depth image",
    "dispersion": "Dispersion curve",
    "maps": "Phase-velocity maps",
    "profiles": "S-velocity profile",
    "dvv": "Velocity change",
}
# A gather keeps these when it is taken out of its dataset, since migration depends on them.
INHERITED = ("band", "method", "side", "free_surface")
COMPONENTS = {
    "z": "vertical",
    "n": "north",
    "e": "east",
    "r": "radial",
    "t": "transverse",
    "h": "hydrophone",
    "a": "fibre",
}
WAVES = {"p": "P", "s": "S"}

RECEIVERS = {
    "receiver": "receiver",
    "x": "easting",
    "y": "northing",
    "depth": "depth of the receiver",
    "elevation": "elevation of the ground",
}
PANELS = {
    **RECEIVERS,
    **{letter: f"{name} component" for letter, name in COMPONENTS.items()},
    "panel": "start of the panel (UTC)",
    "time": "time after the panel's start",
    "start": "start of the station's own window (UTC)",
    "azimuth": "azimuth toward which the waves travel",
    "up": "up-going field",
    "down": "down-going field",
    **{
        name: f"{way}-going {wave} wave"
        for letter, wave in WAVES.items()
        for way in ("up", "down")
        for name in (f"{way}_{letter}", f"{letter}_{way}")
    },
}
HEALTH = {
    **RECEIVERS,
    "period": "start of the period (UTC)",
    "component": "component",
    "suspect": "whether a fault was found in any period",
    "verdict": "sound, suspect or cannot tell",
    "finding": "the latest faults, in words",
    "judged": "whether the channel could be compared with its neighbours",
    "faults": "faults of the channel",
    "gain": "gain over the neighbours', negative if reversed",
    "agreement": "agreement with the neighbours",
    "left_out": "whether the channel was left out as beyond repair",
    "delay": "lateness of the waves at the period's start",
    "drift": "growth of the lateness",
    "tolerance": "largest delay that is put down to the ground",
    "azimuth": "azimuth of a north channel that is turned",
}
ILLUMINATION = {
    "panel": PANELS["panel"],
    "source": "virtual source",
    "station": "station of the virtual source",
    "p": "slowness",
    "p_east": "slowness toward the east",
    "p_north": "slowness toward the north",
    "body": "whether body waves dominate",
    "ratio": "body-to-surface ratio",
    "slowness": "dominant slowness",
    "azimuth": "azimuth toward which the dominant wave travels",
    "curvature": "curvature of the dominant wavefront",
    "source_ratio": "body-to-surface ratio at each virtual source",
    "source_azimuth": "azimuth of the dominant wave at each virtual source",
    "source_slowness": "dominant slowness at each virtual source",
    "ellipticity": "ellipticity of the particle motion",
    "weight": "weight among the body-wave panels",
    "weight_all": "weight among all panels",
    "record": "slant stack, averaged over the virtual sources",
    "slant_stack": "slant stack of each virtual source",
    "diagram": "slant stack, averaged over the panels",
}
PICKS = {
    **RECEIVERS,
    "panel": PANELS["panel"],
    "p": "time of the direct P wave",
    "p_end": "end of the P gate",
    "s": "time of the direct S wave",
    "s_start": "start of the S gate",
    "s_end": "end of the S gate",
}
GATHERS = {
    **RECEIVERS,
    **{
        first + second: f"{receiver}-wave response to a source of {source} waves"
        for first, source in WAVES.items()
        for second, receiver in WAVES.items()
    },
    **{
        first + second: f"{receiver} response to the {source} source"
        for first, source in COMPONENTS.items()
        for second, receiver in COMPONENTS.items()
    },
    "source": "source",
    "source_x": "easting of the source",
    "source_y": "northing of the source",
    "source_depth": "depth of the source",
    "source_elevation": "elevation of the ground at the source",
    "receiver_x": "easting of the receiver",
    "receiver_y": "northing of the receiver",
    "receiver_depth": "depth of the receiver",
    "receiver_elevation": "elevation of the ground at the receiver",
    "source_static": "residual static at the source",
    "receiver_static": "residual static at the receiver",
    "lag": "lag",
    "field": "field",
    "error": "error over signal, from two halves of the record",
    "duration": "length of the record stacked",
    "convergence": "error over signal as the record grew",
    "point_spread": "point-spread function",
    "resolution": "width over which the source is smeared",
    "min_slowness": "lowest usable slowness",
    "max_slowness": "highest usable slowness",
}
IMAGES = {
    **{
        first + second: f"{down}-to-{up} image"
        for first, down in WAVES.items()
        for second, up in WAVES.items()
    },
    "x": "easting",
    "y": "northing",
    "z": "depth",
    "east": "easting",
    "north": "northing",
    "base": "image of the baseline state",
    "monitor": "image of the monitor state",
    "illumination": "illumination, as a share of the best lit",
    "offset_gathers": "partial images by offset",
    "offset": "offset",
    "location": "number of the offset gather",
    "location_x": "x of the offset gather",
    "location_y": "y of the offset gather",
    "vp": "P velocity",
    "round": "number of updates",
    "misfit": "usual error of the velocity above a reflector, as a fraction",
    "analysis_x": "position of the velocity analysis",
    "analysis_y": "northing of the velocity analysis",
    "velocity": "trial RMS velocity",
    "time": "two-way time",
    "semblance": "semblance",
    "rms_velocity": "picked RMS velocity",
    "lag": "lag",
    "surface_x": "position at the receivers' level",
    "source_x": "position of the source at the focal level",
    "f_down": "down-going focusing function",
    "f_up": "up-going focusing function",
    "g_down": "down-going Green's function",
    "g_up": "up-going Green's function",
    "response": "reflection response at the focal level",
}
DISPERSION = {
    "frequency": "frequency",
    "trial_velocity": "trial phase velocity",
    "velocity": "phase velocity",
    "error": "standard error of the phase velocity",
    "power": "power of the dispersion image",
    "reason": "why there is no pick",
}
MAPS = {
    "frequency": "frequency",
    "x": "easting",
    "y": "northing",
    "velocity": "phase velocity",
    "error": "standard error of the phase velocity",
    "coverage": "number of rays through the cell",
    "smoothing": "weight of the roughness",
    "explained": "share of the coherencies that the map explains",
    "reason": "why there is no map",
}
PROFILES = {
    "x": "easting",
    "y": "northing",
    "misfit": "misfit of the local curve, in its errors",
    "static": "delay of a vertical P wave, from the median",
    "z": "depth",
    "vs": "S velocity",
    "vs_low": "lower end of the S velocity's spread",
    "vs_high": "upper end of the S velocity's spread",
    "vp": "P velocity",
    "density": "density",
    "wave": "type of surface wave",
    "frequency": "frequency",
    "picked": "picked phase velocity",
    "fitted": "phase velocity of the best model",
    "error": "error of the pick",
}
DVV = {
    "period": "period (UTC)",
    "source": "virtual source of the pair",
    "receiver": "receiver of the pair",
    "field": "field of the pair",
    "reason": "why there is no value",
    "dvv": "dv/v of the array",
    "error": "error of the array's dv/v",
    "coherence": "coherence with the reference",
    "pair_dvv": "dv/v of each pair",
    "pair_error": "error of each pair's dv/v",
    "pair_coherence": "each pair's coherence with the reference",
    "band": "middle of the band",
    "band_low": "lower end of the band",
    "band_high": "upper end of the band",
    "band_dvv": "dv/v of the array in each band",
    "band_error": "error of each band's dv/v",
    "band_coherence": "each band's coherence with the reference",
    "station": "station",
    "x": "easting",
    "y": "northing",
    "station_dvv": "dv/v of the pairs that each station belongs to",
    "station_error": "error of each station's dv/v",
    "station_coherence": "each station's coherence with the reference",
}
LONG_NAMES = {
    "records": PANELS,
    "panels": PANELS,
    "availability": {
        **RECEIVERS,
        **{letter: f"share of {name} samples present" for letter, name in COMPONENTS.items()},
        "time": "start of the minute or day (UTC)",
    },
    "health": HEALTH,
    "illumination": ILLUMINATION,
    "picks": PICKS,
    "gathers": GATHERS,
    "images": IMAGES,
    "dispersion": DISPERSION,
    "maps": MAPS,
    "profiles": PROFILES,
    "dvv": DVV,
}


def described(dataset: "xr.Dataset", kind: str) -> "xr.Dataset":
    """A shallow copy with a ``title``, and a ``long_name`` for each array that its kind knows.

    ``kind`` is a key of `TITLES`. No value changes, and an attribute that is there already stays.
    """
    title = TITLES[kind]
    long_names = LONG_NAMES[kind]
    if kind == "gathers" and "source" not in dataset.dims:
        title = "Zero-offset section"
        long_names = long_names | {"zr": "receiver function"}
    if kind == "images" and "y" not in dataset.dims:
        long_names = long_names | {"x": "position along the line"}
    if kind == "images" and "baseline" in dataset.attrs:
        long_names = long_names | {"pp": "change of the P-to-P image"}
    copy = dataset.copy()
    copy.attrs = {"title": title} | dataset.attrs
    inherited = {key: dataset.attrs[key] for key in INHERITED if key in dataset.attrs}
    for name, variable in copy.variables.items():
        if name in long_names:
            variable.attrs = {"long_name": long_names[name]} | variable.attrs
        if kind == "gathers" and name in copy.data_vars and "lag" in variable.dims:
            variable.attrs = inherited | variable.attrs
    return copy
