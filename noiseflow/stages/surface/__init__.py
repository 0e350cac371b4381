"""The surface-wave branch: dispersion curves, and the S-velocity profiles that fit them."""
