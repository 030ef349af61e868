"""Builds only once the parts that a sweep's variants or seeds share."""

import time
from collections.abc import Callable, Hashable
from functools import cache, partial
from typing import Any, NamedTuple, Protocol, TypeVar, cast

import psutil
from pydantic import BaseModel

from loadside.assembly.remarks import Remarks

Builder = TypeVar("Builder", bound=Callable[..., Any])

_MOST_BYTES = 300e6
_WEIGHED_EVERY_S = 0.05


class Reuse(Protocol):
    """Gives the function by which to build a part."""

    def __call__(self, build: Builder) -> Builder: ...


def afresh(build: Builder) -> Builder:
    """Build every part anew, as a run does."""
    return build


class Shelf:
    """Keeps each part under the arguments that built it.

    A part says its remarks only the first time, so a plan from the shelf is for checking alone.
    """

    def __init__(self) -> None:
        self._parts: dict[Hashable, tuple[Any, Any]] = {}
        self._process = psutil.Process()
        self._empty_bytes = self._process.memory_info().rss
        self._weighed_at = time.monotonic()

    def __call__(self, build: Builder) -> Builder:
        return cast(Builder, partial(self._part, build))

    def _part(self, build: Callable[..., Any], /, *arguments: Any, **named: Any) -> Any:
        key = build, _key([*arguments, *named.items()])
        if (kept := self._parts.get(key)) is None:
            self._make_room()
            # The arguments are kept too, so that their ids stay their own.
            kept = self._parts[key] = build(*arguments, **named), (arguments, named)
        return kept[0]

    def _make_room(self) -> None:
        if time.monotonic() > self._weighed_at + _WEIGHED_EVERY_S:
            self._weighed_at = time.monotonic()
            if self._process.memory_info().rss > self._empty_bytes + _MOST_BYTES:
                self._parts.clear()
                self._empty_bytes = self._process.memory_info().rss


class Latest:
    """Keeps the last part from each builder, with its remarks, for the next seed of a scenario."""

    def __init__(self) -> None:
        self._kept: dict[Callable[..., Any], _Kept] = {}

    def __call__(self, build: Builder) -> Builder:
        return cast(Builder, partial(self._part, build))

    def _part(self, build: Callable[..., Any], /, *arguments: Any) -> Any:
        key = _key(arguments)
        if build not in self._kept or self._kept[build].key != key:
            self._kept.pop(build, None)  # so that two large parts are never held at once
            said = Remarks()
            part = build(*(said if isinstance(given, Remarks) else given for given in arguments))
            self._kept[build] = _Kept(key=key, part=part, said=said, arguments=arguments)
        kept = self._kept[build]
        for given in arguments:
            if isinstance(given, Remarks):
                given.notes.extend(kept.said.notes)
                given.warnings.extend(kept.said.warnings)
        return kept.part


class _Kept(NamedTuple):
    key: Hashable
    part: Any
    said: Remarks
    arguments: tuple[Any, ...]  # kept, so that their ids stay their own


def _key(argument: Any) -> Hashable:
    kind: Any = type(argument)
    return _keying(kind)(argument)


@cache
def _keying(kind: Any) -> Callable[[Any], Hashable]:
    """Settings go by identity, which is quick: a sweep's variants share the very same tables."""
    if issubclass(kind, list | tuple):
        return lambda items: tuple(map(_key, items))
    if issubclass(kind, Remarks):
        return lambda _: None
    return _by_identity if issubclass(kind, BaseModel) else _by_value


def _by_identity(argument: Any) -> Hashable:
    return "id", id(argument)


def _by_value(argument: Any) -> Hashable:
    try:
        hash(argument)
    except TypeError:
        return _by_identity(argument)
    return cast(Hashable, argument)
