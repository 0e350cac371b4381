"""Events: which there are, where each lies in the records, and what it sends to the array."""
