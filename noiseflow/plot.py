"""The report's plots. Each takes what a `Survey` accessor returns and gives a matplotlib figure."""

from noiseflow.report.array_plots import array_map, availability
from noiseflow.report.curve_plots import dispersion, dvv, profile
from noiseflow.report.illumination_plots import illumination_diagram, illumination_record
from noiseflow.report.image_plots import image, offset_gathers, semblance
from noiseflow.report.section_plots import gathers, point_spread
from noiseflow.report.trust_plots import picks, trust

__all__ = [
    "array_map",
    "availability",
    "dispersion",
    "dvv",
    "gathers",
    "illumination_diagram",
    "illumination_record",
    "image",
    "offset_gathers",
    "picks",
    "point_spread",
    "profile",
    "semblance",
    "trust",
]
