"""The zarr store: results that are written once, and a ledger that says which ones count."""
