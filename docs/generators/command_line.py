"""The reference for the command line, from its own help."""

import typer

from loadside.cli import app

INTRODUCTION = """\
# Command line

<!-- Made from the commands' help by make_reference.py. Edit that, not this page. -->

This page lists every command and option of `loadside`. `loadside COMMAND --help` prints the same in
a terminal, and `python -m loadside` works where the command is not on your path.

```sh
loadside --version
loadside run paper --set comms.loss=0.3 --set duration_s=60
```

A `SCENARIO` is a built-in name, a TOML file, or the folder of a saved run. `--set` overrides any
[key](scenario.md). It can be given many times, as can `--vary` and `--param`."""

EXIT_CODES = """\
## Exit codes

| code | meaning |
|---|---|
| 0 | Success, even with warnings. |
| 1 | A controller raised an error, or a run of a sweep failed. |
| 2 | Bad input, which in Python is an `InputError`, or memory ran out. |"""


def spelling(parameter):
    """Return an argument or an option as it is typed."""
    if parameter.param_type_name == "argument":
        return parameter.metavar or parameter.name.upper()
    flags = " / ".join([*parameter.opts, *parameter.secondary_opts])
    if parameter.is_flag:
        return flags
    placeholder = parameter.metavar or "VALUE"
    return f"{flags} {placeholder.replace('|', '/')}"  # a bar would end the table's cell


def default(parameter):
    if parameter.required:
        return "required"
    return f"`{parameter.default}`" if parameter.default else ""


def section(name, command):
    yield f"## `loadside {name}`"
    yield command.help
    if command.params:
        rows = [f"| `{spelling(p)}` | {default(p)} | {p.help} |" for p in command.params]
        yield "\n".join(["| argument or option | default | meaning |", "|---|---|---|", *rows])


def page():
    parts = [INTRODUCTION]
    for name, command in typer.main.get_command(app).commands.items():
        parts += section(name, command)
    return "\n\n".join([*parts, EXIT_CODES]) + "\n"
