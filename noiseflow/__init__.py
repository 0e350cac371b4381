"""Virtual shot gathers and images of the subsurface, from continuous seismic noise."""

from importlib import import_module
from os import PathLike
from typing import TYPE_CHECKING, Any

from noiseflow.errors import InputError, StoreError

if TYPE_CHECKING:
    from noiseflow import plot
    from noiseflow.steps.deconvolution import deconvolve
    from noiseflow.survey import Survey

__all__ = ["InputError", "StoreError", "Survey", "deconvolve", "open", "plot"]


def open(folder: str | PathLike[str] = ".") -> "Survey":
    """The survey in a folder that holds a ``noiseflow.toml``."""
    from noiseflow.survey import Survey

    return Survey(folder)


def __getattr__(name: str) -> Any:
    """The heavy parts load on first use, so that the command line starts quickly."""
    if name == "Survey":
        return import_module("noiseflow.survey").Survey
    if name == "deconvolve":
        return import_module("noiseflow.steps.deconvolution").deconvolve
    if name == "plot":
        return import_module("noiseflow.plot")
    raise AttributeError(f"module 'noiseflow' has no attribute {name!r}")
