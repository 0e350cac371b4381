"""Faulty sensors, found from the recordings alone."""
