"""From the settings and the store to the targets that should exist."""
