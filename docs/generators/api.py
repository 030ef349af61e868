"""The reference for the Python API, from the docstrings."""

import ast
import inspect
import itertools
import re
import textwrap

import loadside

INTRODUCTION = """\
# Python API

<!-- Made from the docstrings by make_reference.py. Edit those, not this page. -->

This page describes every name that you can import from `loadside`. Programs that use them, the
[scenario's keys](scenario.md) and the [command line](command-line.md) keep working from one release
to the next. Whatever these pages leave out, such as the modules inside the package, may change."""

# The public names in reading order, and the guide to each group.
GROUPS = {
    "Running a scenario": ("Scenario simulate Result", "traces"),
    "Advice before a run": ("check", "check"),
    "Stepping a run": ("Simulation", "simulation"),
    "Many runs": ("sweep intervals tune", "sweeps"),
    "A controller of your own": ("Controller controllers", "own-controller"),
    "A device of your own": ("Device", "own-device"),
    "Selling a reserve": ("qualify", "reserves"),
    "Recordings": ("read_frequency", "recordings"),
    "Errors": ("InputError ControllerError", None),
}
NOT_PUBLIC = {
    "ControllerError.at",
    "Device.random_parameters",
    "Device.parameter_errors",
    "Device.size_errors",
    "Device.parameter_warnings",
}
# Names whose attributes or arguments another page defines.
DEFINED_ELSEWHERE = {
    "Result": "[Results](results.md) defines its tables and its `summary`.",
    "read_frequency": "`source` is a file or a DataFrame, and the options are those of "
    "[`loadside recording`](command-line.md#loadside-recording).",
}
# What to call the types whose own names a user never meets.
PLAIN_TYPES = {"Values": "dict", "Floats": "np.ndarray", "DeviceTraits": "Device.Traits"}
WIDTH = 88


def prose(docstring):
    """Return a docstring as Markdown, with its Args and Attributes as lists."""
    text, *sections = re.split(r"^(Args|Attributes):\n", inspect.cleandoc(docstring), flags=re.M)
    parts = [text.strip()]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        parts.append("Its arguments are:" if title == "Args" else "It has:")
        entries = re.split(r"\n(?=\S)", textwrap.dedent(body).strip())
        parts.append("\n".join(bullet(*entry.split(":", 1)) for entry in entries))
    return "\n\n".join(parts)


def bullet(names, text):
    quoted = ", ".join(f"`{name}`" for name in names.split(", "))
    return f"- {quoted}: {' '.join(text.split())}"


def signature(name, function):
    """Return how a function is called, without the types, whose aliases would mean little."""
    for node in ast.walk(function.args):
        if isinstance(node, ast.arg):
            node.annotation = None
    arguments = re.sub(r"^(self|cls)(, /)?(, )?", "", ast.unparse(function.args))
    if len(name) + len(arguments) > WIDTH:
        arguments = f"\n{textwrap.indent(textwrap.fill(arguments, WIDTH), '    ')}\n"
    returned = ast.unparse(function.returns).strip("'").replace("Self", name.partition(".")[0])
    returned = re.sub(r"\w+", lambda word: PLAIN_TYPES.get(word[0], word[0]), returned)
    arrow = "" if returned == "None" else f" -> {returned}"
    return f"```text\n{name}({arguments}){arrow}\n```"


def members(kind):
    """Yield a class's documented attributes, and then its methods, in the source's order."""
    public = [
        node
        for node in kind.body
        if isinstance(node, ast.FunctionDef)
        and not node.name.startswith("_")
        and f"{kind.name}.{node.name}" not in NOT_PUBLIC
    ]
    properties = [f for f in public if "property" in "".join(map(ast.unparse, f.decorator_list))]
    plots = [f for f in public if f.name.startswith("plot_")]
    attributes = [
        bullet(node.target.id, after.value.value)
        for node, after in itertools.pairwise(kind.body)
        if isinstance(node, ast.AnnAssign) and isinstance(after, ast.Expr)
    ]
    if attributes:
        yield "A subclass may set:\n\n" + "\n".join(attributes)
    if properties:
        yield "Its properties are:"
        yield "\n".join(bullet(f.name, ast.get_docstring(f)) for f in properties)
    if plots:
        yield "Its figures are:"
        yield "\n".join(bullet(f"{f.name}(ax=None)", ast.get_docstring(f)) for f in plots)
    for method in public:
        if method not in properties + plots:
            yield f"#### `{kind.name}.{method.name}`"
            yield signature(f"{kind.name}.{method.name}", method)
            yield prose(ast.get_docstring(method))


def contents(name, module):
    """Name a module's controllers, which the scenario reference describes, and give the rest."""
    things = {key: getattr(module, key) for key in module.__all__}
    kinds = [key for key, thing in things.items() if hasattr(thing, "update")]
    yield prose(module.__doc__)
    yield f"They are {', '.join(f'`{key}`' for key in kinds)}."
    for key, thing in things.items():
        if key not in kinds:
            yield f"#### `{name}.{key}`"
            yield prose(thing.__doc__)


def description(name, thing):
    if name not in DEFINED_ELSEWHERE:
        return prose(thing.__doc__)
    opening = re.split(r"Args:|Attributes:", thing.__doc__)[0]
    return f"{prose(opening)}\n\n{DEFINED_ELSEWHERE[name]}"


def entry(name):
    thing = getattr(loadside, name)
    yield f"### `{name}`"
    if inspect.ismodule(thing):
        yield from contents(name, thing)
        return
    node = ast.parse(inspect.getsource(thing)).body[0]
    if isinstance(node, ast.ClassDef):
        yield description(name, thing)
        yield from members(node)
        if "Traits" in vars(thing):
            yield f"#### `{name}.Traits`"
            yield prose(thing.Traits.__doc__)
        return
    yield signature(name, node)
    yield description(name, thing)
    returned = inspect.signature(thing).return_annotation
    if returned.__module__.startswith("loadside") and returned.__name__ not in loadside.__all__:
        yield f"#### `{returned.__name__}`"
        yield prose(returned.__doc__)
        yield from members(ast.parse(inspect.getsource(returned)).body[0])


def page():
    listed = [name for names, _ in GROUPS.values() for name in names.split()]
    assert sorted(listed) == sorted(loadside.__all__), "put every public name in GROUPS"
    parts = [INTRODUCTION]
    for title, (names, guide) in GROUPS.items():
        parts.append(f"## {title}")
        if guide:
            parts.append(f"[The guide](../guides/{guide}.md) has examples.")
        for name in names.split():
            parts += entry(name)
    return "\n\n".join(parts) + "\n"
