"""Traces and their spectra: cleaning, transforms, sums and comparisons."""
