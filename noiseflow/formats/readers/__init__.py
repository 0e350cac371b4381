"""One module for each format of recordings. `recordings` says what each must offer."""
