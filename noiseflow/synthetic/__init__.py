"""Modelled surveys, for the demo, the tests and the workflows."""
