"""Lists every key that a scenario accepts."""

from typing import Literal, get_args, get_origin

from pydantic import BaseModel

from loadside import Scenario


def scenario_keys():
    """Return dotted keys, and `key=value` for each word that a key offers."""
    return sorted(set(_keys(Scenario, "")))


def _keys(annotation, path):
    if get_origin(annotation) is Literal:
        yield from (f"{path}={word}" for word in get_args(annotation))
    elif isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            for table in {path, f"{path}{_variant(annotation)}"}:
                key = f"{table}.{name}".lstrip(".")
                yield key
                yield from _keys(field.annotation, key)
    else:
        for part in get_args(annotation):
            yield from _keys(part, path)


def _variant(model):
    """Return the tag that tells one kind of table from its siblings, such as `[ramp]`."""
    for tag in ("kind", "model", "topology", "name"):
        if (field := model.model_fields.get(tag)) and get_origin(field.annotation) is Literal:
            return f"[{get_args(field.annotation)[0]}]"
    return ""
