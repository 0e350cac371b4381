"""Depth images: one module for each way to make them."""
