"""The report's plots. Each takes what an accessor or a step returns, and gives a figure."""

from noiseflow.report.array_plots import array_map, availability
from noiseflow.report.curve_plots import dispersion, dvv, dvv_map, profile
from noiseflow.report.gather_plots import gathers, point_spread
from noiseflow.report.illumination_plots import illumination_diagram, illumination_record
from noiseflow.report.image_plots import image, offset_gathers, semblance, velocity_update
from noiseflow.report.map_plots import velocity_map
from noiseflow.report.panel_plots import panel, picks
from noiseflow.report.trust_plots import trust

__all__ = [
    "array_map",
    "availability",
    "dispersion",
    "dvv",
    "dvv_map",
    "gathers",
    "illumination_diagram",
    "illumination_record",
    "image",
    "offset_gathers",
    "panel",
    "picks",
    "point_spread",
    "profile",
    "semblance",
    "trust",
    "velocity_map",
    "velocity_update",
]
