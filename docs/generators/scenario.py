"""The scenario reference, from the schema."""

import inspect
from typing import Annotated, Literal, get_args, get_origin

import tomli_w
from pydantic.fields import FieldInfo

from loadside import Scenario
from loadside.scenarios.schema import layout

INTRODUCTION = """\
# Scenario reference

<!-- Made from the schema by make_reference.py. Edit the fields' descriptions, not this page. -->

This page lists every key of a scenario. A scenario is a TOML file, and `loadside init` writes one
to start from. A key's name carries its unit, a key that is left out has its default, and paths are
relative to the file. This is a whole scenario:

```toml
duration_s = 30
events = [{ kind = "generation", at_s = 5, change_mw = -20 }]

[comms]
topology = "ring"
```

`--set KEY=VALUE`, or the second argument of `Scenario.load`, overrides a key:

- Keys are dotted, and lists count from 0: `events.1.change_mw`. The place just past a list's end
  adds an entry.
- A value is read as TOML, and otherwise as text. Paths are relative to the current folder.
- `none`, or Python's `None`, clears an optional key.
- A change of variant (`controller.name`, `comms.topology`, `fleet.file`, `grid.case`, an event's
  `kind`) drops the file's keys that the new variant does not have.
- Without `topology`, `comms.file` implies `"file"`, `comms.reach` implies `"grid-1d"`, and
  otherwise there are no links.
"""
SIGNS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}


def limits(metadata):
    for bound in metadata:
        if isinstance(bound, FieldInfo):
            yield from limits(bound.metadata)
        for name, sign in SIGNS.items():
            if hasattr(bound, name):
                yield f"{sign} {getattr(bound, name):g}"


def choices(annotation):
    if get_origin(annotation) is Literal:
        yield from (f'`"{choice}"`' for choice in get_args(annotation))
    elif get_origin(annotation) is Annotated:
        yield from limits(annotation.__metadata__)
    else:
        for part in get_args(annotation):
            yield from choices(part)


def default(field):
    if field.is_required():
        return "required"
    if field.default is None:
        return ""
    if field.default_factory or isinstance(field.default, dict):
        return "`{}`"
    return f"`{' '.join(tomli_w.dumps({'v': field.default})[4:].split())}`"


def keys(model, names):
    fields = {n: model.model_fields[n] for n in names if not layout.options_for(model, n)}
    if fields:
        yield "| key | default | range | meaning |\n|---|---|---|---|\n" + "\n".join(
            f"| `{name}` | {default(field)} | "
            f"{', '.join([*limits(field.metadata), *choices(field.annotation)])} | "
            f"{field.description} |"
            for name, field in fields.items()
        )


def section(owner, name, place):
    options, field = layout.options_for(owner, name), owner.model_fields[name]
    tag, title = layout.tag_key(options), f"[{place}]"
    yield f"## `{f'[{title}]' if get_origin(field.annotation) is list else title}`"
    if field.description:
        yield field.description
    if name == "governor":  # a machine's, whose keys are those of grid.governors
        return
    first, shown = options[0].model_fields, {}
    shared = [
        key
        for key, one in first.items()
        if key != tag and all(repr(one) == repr(o.model_fields.get(key)) for o in options)
    ]
    if len(options) == 1:
        yield inspect.getdoc(options[0])
    yield from keys(options[0], shared)
    for option in options if len(options) > 1 else []:
        label = (
            f'`{tag} = "{layout.tag_of(option, tag)}"`' if tag else layout.marked(option, options)
        )
        yield f"### {label[0].upper()}{label[1:]}"
        yield inspect.getdoc(option)
        own = {key: repr(f) for key, f in option.model_fields.items() if key not in (*shared, tag)}
        again = [key for key in own if (key, own[key]) in shown]
        again = again if len(again) > 2 else []
        yield from keys(option, [key for key in own if key not in again])
        if again:
            yield f"It also takes {', '.join(f'`{key}`' for key in again)}, as above."
        shown |= dict.fromkeys(own.items())
    owners = {key: option for option in reversed(options) for key in option.model_fields}
    for key in dict.fromkeys(key for option in options for key in option.model_fields):
        if layout.options_for(owners[key], key):
            yield from section(owners[key], key, f"{place}.{key}")


def page():
    parts = [INTRODUCTION.rstrip(), "## Top level", *keys(Scenario, Scenario.model_fields)]
    for name in Scenario.model_fields:
        if layout.options_for(Scenario, name):
            parts += section(Scenario, name, name)
    return "\n\n".join(parts) + "\n"
