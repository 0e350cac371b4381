"""How work is cut into chunks and tasks. No result depends on these numbers beyond rounding."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Sizes:
    """Counts of array elements, each of 4 or 8 bytes."""

    chunk: int = 2**19  # one zarr chunk of records: smaller ones are slower
    ingest: int = 2**25  # the samples that one ingest task holds
    block: int = 2**23  # the samples or spectra that any other task holds at a time
    band: int = 32  # the most frequencies in one task that solves or sums stacks
