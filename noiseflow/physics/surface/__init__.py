"""Surface waves: their dispersion, and the ground that explains it."""
