"""The one error that bad input raises, and how its message names an option."""


class InputError(ValueError):
    """A scenario, file or option that cannot be used. The message says where, and the mend."""


def option(name: str) -> str:
    """Spell an option for the command line, and for Python or a scenario."""
    return f"--{name.replace('_', '-')} ({name} in Python or a scenario)"
