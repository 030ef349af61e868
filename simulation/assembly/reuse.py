"""Builds only once the parts that a sweep's variants or seeds share."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Sequence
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


class _Kept(NamedTuple):
    key: Hashable
    part: Any
    said: Remarks
    arguments: tuple[Any, ...]  # kept, so that their ids stay their own


class _Keeper(ABC):
    """Gives a part again, with its remarks, to the arguments that built it."""

    def __call__(self, build: Builder) -> Builder:
        return cast(Builder, partial(self._part, build))

    def _part(self, build: Callable[..., Any], /, *arguments: Any) -> Any:
        kept = self._kept(build, _key(arguments), arguments)
        if kept.said.notes or kept.said.warnings:
            remarks = next(given for given in arguments if isinstance(given, Remarks))
            remarks.notes.extend(kept.said.notes)
            remarks.warnings.extend(kept.said.warnings)
        return kept.part

    @abstractmethod
    def _kept(self, build: Callable[..., Any], key: Hashable, arguments: tuple[Any, ...]) -> _Kept:
        """Return the part that has a key, having built it if need be."""


class Shelf(_Keeper):
    """Keeps every part while memory allows, for checking all the variants of a sweep."""

    def __init__(self) -> None:
        self._parts: dict[Hashable, _Kept] = {}
        self._process = psutil.Process()
        self._empty_bytes = self._process.memory_info().rss
        self._weighed_at = time.monotonic()

    def _kept(self, build: Callable[..., Any], key: Hashable, arguments: tuple[Any, ...]) -> _Kept:
        if (kept := self._parts.get((build, key))) is None:
            self._make_room()
            kept = self._parts[build, key] = _built(build, key, arguments)
        return kept

    def _make_room(self) -> None:
        if time.monotonic() > self._weighed_at + _WEIGHED_EVERY_S:
            self._weighed_at = time.monotonic()
            if self._process.memory_info().rss > self._empty_bytes + _MOST_BYTES:
                self._parts.clear()
                self._empty_bytes = self._process.memory_info().rss


class Latest(_Keeper):
    """Keeps only the last part from each builder, for the next seed of a scenario."""

    def __init__(self) -> None:
        self._parts: dict[Callable[..., Any], _Kept] = {}

    def _kept(self, build: Callable[..., Any], key: Hashable, arguments: tuple[Any, ...]) -> _Kept:
        if build not in self._parts or self._parts[build].key != key:
            self._parts.pop(build, None)  # so that two large parts are never held at once
            self._parts[build] = _built(build, key, arguments)
        return self._parts[build]


def _built(build: Callable[..., Any], key: Hashable, arguments: tuple[Any, ...]) -> _Kept:
    said = Remarks()
    part = build(*(said if isinstance(given, Remarks) else given for given in arguments))
    return _Kept(key=key, part=part, said=said, arguments=arguments)


def _key(arguments: Sequence[Any]) -> Hashable:
    kinds: Iterable[Any] = map(type, arguments)
    return tuple([_keying(kind)(given) for kind, given in zip(kinds, arguments, strict=True)])


@cache
def _keying(kind: Any) -> Callable[[Any], Hashable]:
    """Settings and parts go by identity, which is quick: a sweep's variants share the very same."""
    if issubclass(kind, list | tuple):
        return _key
    if issubclass(kind, Remarks):
        return lambda _: None
    if issubclass(kind, BaseModel) or kind.__hash__ in (None, object.__hash__):
        return id
    return lambda value: (value,)  # so that it equals no id
