"""The scenario reference, from the schema."""

import inspect
from collections import defaultdict
from typing import Annotated, Literal, get_args, get_origin

import tomli_w
from pydantic.fields import FieldInfo

from loadside import Scenario
from loadside.scenarios.schema import layout
from loadside.scenarios.schema.from_files import TableSettings, TimeSettings

INTRODUCTION = """\
# Scenario reference

<!-- Made from the schema by make_reference.py. Edit the fields' descriptions, not this page. -->

This page lists every key of a scenario. A scenario is a TOML file, and `loadside init` writes one
to start from. A key's name carries its unit, a key that is left out has its default, and paths are
relative to the file. A range is left out if it only says that a time, a rating or the like must be
positive or not negative. This is a whole scenario:

```toml
duration_s = 30
events = [{ kind = "generation", at_s = 5, change_mw = -20 }]

[comms]
topology = "ring"
```

`--set KEY=VALUE`, or the second argument of `Scenario.load`, overrides a key:

- Keys are dotted, and lists count from 0: `events.1.change_mw`. The index just past a list's end
  adds an entry.
- A value is read as TOML, and otherwise as text. Paths are relative to the current folder.
- `none`, or Python's `None`, clears an optional key.
- A change of variant (`controller.name`, `comms.topology`, `fleet.file`, `grid.case`, an event's
  `kind`) drops the file's keys that the new variant does not have.
- Without `topology`, `comms.file` implies `"file"`, `comms.reach` implies `"grid-1d"`, and
  otherwise there are no links.
"""
FILES = """\
## Reading a file

These keys stand beside a `file`, and settle what [the file itself](files.md) leaves open."""
FILE_KEYS = {
    key: field
    for key, field in (TableSettings.model_fields | TimeSettings.model_fields).items()
    if key != "file"
}
# Tables that take the same keys as another, to which their description points.
COPIES = {"grid.machines.governor", "fleet.classes.controller"}
HUGE = 1e6  # a bound this large only guards against overflow, and its error states it
HEADINGS = ("key", "default", "range", "meaning")
SIGNS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}


def limits(metadata):
    for bound in metadata:
        if isinstance(bound, FieldInfo):
            yield from limits(bound.metadata)
        for name, sign in SIGNS.items():
            if getattr(bound, name, HUGE) < HUGE:
                yield f"{sign} {getattr(bound, name):g}"


def choices(annotation):
    if get_origin(annotation) is Literal:
        yield from (f'`"{choice}"`' for choice in get_args(annotation))
    elif get_origin(annotation) is Annotated:
        yield from limits(annotation.__metadata__)
    else:
        for part in get_args(annotation):
            yield from choices(part)


def allowed(field):
    text = ", ".join([*limits(field.metadata), *choices(field.annotation)])
    return "" if text in ("≥ 0", "> 0") else text


def default(field):
    if field.is_required():
        return "required"
    if field.default is None:
        return ""
    if field.default_factory or isinstance(field.default, dict):
        return "`{}`"
    return f"`{' '.join(tomli_w.dumps({'v': field.default})[4:].split())}`"


def listed(names):
    return ", ".join(f"`{name}`" for name in names)


def table(fields):
    """Yield a table of keys, without empty columns. Keys that are described alike share a row."""
    keys = defaultdict(list)
    for name, field in fields.items():
        keys[default(field), allowed(field), str(field.description)].append(name)
    rows = [(listed(names), *cells) for cells, names in keys.items()]
    if rows:
        columns = [c for c in zip(HEADINGS, *rows, strict=True) if any(c[1:])]
        lines = [f"| {' | '.join(cells)} |" for cells in zip(*columns, strict=True)]
        yield "\n".join([lines[0], "|---" * len(columns) + "|", *lines[1:]])


def plain_fields(model):
    """Return the fields that hold a value, and not a table."""
    return {key: f for key, f in model.model_fields.items() if not layout.options_for(model, key)}


def alike(fields, others):
    """Return the keys that are the same in both."""
    return [key for key, field in fields.items() if repr(field) == repr(others.get(key))]


def without(fields, keys):
    return {key: field for key, field in fields.items() if key not in keys}


def variant(fields, above):
    """Yield a variant's new keys, and name those that mean what they last meant."""
    for_files, again = alike(fields, FILE_KEYS), alike(fields, above)
    new = without(fields, for_files + again)
    above.update(new)
    yield from table(new)
    if again:
        yield f"It {'also takes' if new else 'takes'} {listed(again)}, as above."
    if for_files:
        yield f"Its [file](#reading-a-file) takes {listed(for_files)}."


def variants(options, described):
    """Yield the keys that all of a table's variants share, and then each one's own."""
    tag, first, above = layout.tag_key(options), plain_fields(options[0]), {}
    shared = {
        k: f for k, f in first.items() if all(k in alike(first, o.model_fields) for o in options)
    }
    yield from table(shared)
    for option in options:
        if tag:
            yield f'### `{tag} = "{layout.tag_of(option, tag)}"`'
        else:
            yield f"### {layout.marked(option, options).capitalize()}"
        if option in described:
            yield f"It is the same as for `{described[option]}`."
            continue
        yield inspect.getdoc(option)
        yield from variant(without(plain_fields(option), [*shared, tag]), above)


def section(owner, name, place, described):
    """Yield a table of the scenario, and those within it. `described` has each class's place."""
    options, field = layout.options_for(owner, name), owner.model_fields[name]
    yield f"## `[[{place}]]`" if get_origin(field.annotation) is list else f"## `[{place}]`"
    about = [inspect.getdoc(options[0]) if len(options) == 1 else None, field.description]
    if any(about):
        yield " ".join(filter(None, about))
    if place in COPIES:
        return
    if len(options) == 1:
        yield from table(plain_fields(options[0]))
    else:
        yield from variants(options, described)
    for option in options:
        described.setdefault(option, place)
    owners = {key: option for option in reversed(options) for key in option.model_fields}
    for key in dict.fromkeys(key for option in options for key in option.model_fields):
        if layout.options_for(owners[key], key):
            yield from section(owners[key], key, f"{place}.{key}", described)


def page():
    parts, described = [INTRODUCTION.rstrip(), "## Top level", *table(plain_fields(Scenario))], {}
    for name in Scenario.model_fields:
        if layout.options_for(Scenario, name):
            parts += section(Scenario, name, name, described)
    return "\n\n".join([*parts, FILES, *table(FILE_KEYS)]) + "\n"
