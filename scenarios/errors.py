"""The one error that bad input raises."""


class InputError(ValueError):
    """A scenario, file or option that cannot be used. The message says where, and the mend."""
