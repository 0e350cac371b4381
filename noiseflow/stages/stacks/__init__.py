"""Cross-spectra, summed over panels and then over periods."""
