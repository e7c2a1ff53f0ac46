"""The error for whatever the user gave, and the signal that ends a search."""


class InputError(ValueError):
    """A file, an instance, a model or a setting is wrong. The message names the place and the cause."""


class StoppedError(Exception):
    """The search must end now. The argument says why, for people to read."""
