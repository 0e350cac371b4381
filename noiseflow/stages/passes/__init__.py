"""One pass over a period's records, which makes all that is due of its panels."""
