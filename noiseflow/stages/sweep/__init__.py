"""One pass over a period's records that screens, diagnoses and stacks, and stores no spectra."""
