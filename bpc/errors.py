"""What the solver raises when its input is at fault."""


class InputError(ValueError):
    """A file, problem, plan or option cannot be used. The message names the file, the place and the cause."""
