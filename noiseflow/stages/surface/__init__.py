"""The surface-wave branch: dispersion curves and maps, and the S velocities that fit them."""
