"""Changes of velocity over time."""
