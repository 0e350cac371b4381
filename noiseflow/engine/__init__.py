"""Targets, keys, graphs and sizes. It knows nothing of seismology."""
