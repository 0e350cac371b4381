"""The errors that a user can put right."""


class InputError(ValueError):
    """The settings or the input cannot be used. The message names the place, cause and remedy."""


class StoreError(OSError):
    """The store is damaged or in use. The message names the part and the remedy."""
