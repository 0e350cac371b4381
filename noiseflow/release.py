"""The number of this release, which every result names."""

__version__ = "0.3.0"
