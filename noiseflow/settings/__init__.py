"""What ``noiseflow.toml`` may say. Whatever needs the data to be judged is checked by its stage."""

from noiseflow.settings.base import FILE, refuse
from noiseflow.settings.inputs import Input
from noiseflow.settings.loading import Settings, load
from noiseflow.settings.processing import Conditioning, Illumination, Panels, Site
from noiseflow.settings.products import Gathers, Image

__all__ = [
    "FILE",
    "Conditioning",
    "Gathers",
    "Illumination",
    "Image",
    "Input",
    "Panels",
    "Settings",
    "Site",
    "load",
    "refuse",
]
