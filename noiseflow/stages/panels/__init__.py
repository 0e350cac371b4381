"""Panels: where they lie, their spectra, and which traces are sound."""
