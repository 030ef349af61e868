"""The base of every table of settings."""

import inspect
import re
import sys
import warnings
from collections.abc import Collection, Iterator
from typing import TYPE_CHECKING, Any

from pydantic import BaseModel, ConfigDict, PydanticUserError, ValidationError

from loadside.basics.errors import InputError


class Settings(BaseModel):
    """A table of a scenario. Each field declares its unit, default, meaning and range."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    if not TYPE_CHECKING:  # or else mypy would allow any assignment

        def __setattr__(self, name, value):
            try:
                super().__setattr__(name, value)
            except ValidationError:
                raise InputError(
                    f"{name} cannot be set, since a scenario never changes: make a changed copy "
                    'with overrides, as in Scenario.load(scenario, {"comms.loss": 0.3})'
                ) from None


if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(Settings)


class _Declaration(ModelMetaclass):
    """Puts a parameter with no type into our words. pydantic finds it as the class is made."""

    def __new__(cls, name: str, bases: tuple[type, ...], body: Any, **options: Any) -> Any:
        try:
            with warnings.catch_warnings():  # a parameter may have the name of an optional member
                warnings.filterwarnings("ignore", 'Field name "(untraced|should_send)"')
                kind: Any = super().__new__(cls, name, bases, body, **options)
        except PydanticUserError as error:
            if error.code not in ("model-field-missing-annotation", "model-field-overridden"):
                raise
            raise InputError(_untyped(name, bases, error.message)) from None
        # pydantic looked for the types that annotations name here, and not where the class is.
        kind.model_rebuild(raise_errors=False, _types_namespace=sys._getframe(1).f_locals)
        return kind


def _untyped(name: str, bases: tuple[type, ...], complaint: str) -> str:
    """Name the attribute that pydantic quotes. It may be a method that was given a value."""
    quoted = re.search(r"[`'](\w+)", complaint)
    attribute = quoted[1] if quoted else "gain"
    if any(inspect.isfunction(getattr(base, attribute, None)) for base in bases):
        return f"in the class {name}, {attribute} is a method: write it with `def {attribute}`"
    return (
        f"the class {name} has a parameter with no type: "
        f"give each parameter a type, as in `{attribute}: float = 0.5`"
    )


class Extensible(Settings, metaclass=_Declaration):
    """A table whose class may be the user's own, as a controller's or a device's may."""


def ancestors_since(kind: type, members: Collection[str]) -> Iterator[Any]:
    """Yield a class and its ancestors, back to the nearest that defines one of some members.

    What an older ancestor declares was said of other code, and so is not inherited.
    """
    for ancestor in kind.__mro__:
        yield ancestor
        if not vars(ancestor).keys().isdisjoint(members):
            return


def still_declares(kind: type, promise: str, about: Collection[str]) -> bool:
    """Say whether a class declared an attribute together with some methods, or since."""
    return any(promise in vars(ancestor) for ancestor in ancestors_since(kind, about))


def changed_keys(settings: Settings, kind: type[Settings], ignoring: Collection[str]) -> list[str]:
    """Return the keys of `kind` that some settings do not leave at their defaults.

    Code that takes a short cut ignores the keys that it handles, and never lists those that it
    does not. A new fault then turns the short cut off until somebody teaches it.
    """
    return [
        key
        for key, field in kind.model_fields.items()
        if getattr(settings, key) != field.default and key not in ignoring
    ]
