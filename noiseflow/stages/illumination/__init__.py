"""Which waves each panel holds."""
