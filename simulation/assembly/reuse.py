"""Builds only once the parts that a sweep's variants or seeds share."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import cache
from operator import call
from typing import Any, NamedTuple, Protocol, TypeVar, cast

import numpy as np
from pydantic import BaseModel

from loadside.assembly.remarks import Remarks

Builder = TypeVar("Builder", bound=Callable[..., Any])

_OBJECT_BYTES = 5000  # about what a part takes beside its arrays
_SCALARS = {bool, int, float, str, type(None)}


class Reuse(Protocol):
    """Gives the function by which to build a part."""

    def __call__(self, build: Builder) -> Builder: ...


def uncached(build: Builder) -> Builder:
    """Build every part anew, as a run does."""
    return build


class _Entry(NamedTuple):
    key: Hashable
    part: Any
    remarks: Remarks
    arguments: tuple[Any, ...]  # held, so that their ids stay their own


class BuildCache:
    """Gives a part again, with its remarks, to the arguments that built it.

    It always holds the latest part of each kind, and earlier ones up to about `most_bytes`.
    """

    def __init__(self, most_bytes: float = 0) -> None:
        self._latest: dict[Hashable, _Entry] = {}  # by kind
        self._kept: dict[tuple[Hashable, Hashable], _Entry] = {}  # by kind and key
        self._most_bytes, self._bytes = most_bytes, 0

    def __call__(self, build: Builder) -> Builder:
        return cast(Builder, lambda *arguments: self.get(build, _key(arguments), build, arguments))

    def get(
        self, kind: Hashable, key: Hashable, build: Callable[..., Any], arguments: tuple[Any, ...]
    ) -> Any:
        """Return the part of some kind that has a key. It is built if need be."""
        if kind not in self._latest or self._latest[kind].key != key:
            self._latest.pop(kind, None)  # first, so that two large parts are never held at once
            self._latest[kind] = self._kept.get((kind, key)) or self._built(
                kind, key, build, arguments
            )
        entry = self._latest[kind]
        if entry.remarks.notes or entry.remarks.warnings:
            remarks = next(given for given in arguments if isinstance(given, Remarks))
            remarks.notes.extend(entry.remarks.notes)
            remarks.warnings.extend(entry.remarks.warnings)
        return entry.part

    def _built(
        self, kind: Hashable, key: Hashable, build: Callable[..., Any], arguments: tuple[Any, ...]
    ) -> _Entry:
        if self._bytes > self._most_bytes:
            self._kept, self._bytes = {}, 0
        remarks = Remarks()
        part = build(*[remarks if type(given) is Remarks else given for given in arguments])
        entry = _Entry(key, part, remarks, arguments)
        if self._most_bytes:
            self._kept[kind, key] = entry
            self._bytes += _OBJECT_BYTES + _array_bytes([part], {*map(id, arguments)}, depth=5)
        return entry


def _array_bytes(things: Iterable[Any], counted: set[int], depth: int) -> int:
    """Return the size of some objects' arrays, down to a depth, but for those `counted` already."""
    total = 0
    for thing in things:
        if type(thing) in _SCALARS or id(thing) in counted:
            continue
        counted.add(id(thing))
        if isinstance(thing, np.ndarray):
            total += thing.nbytes
        elif depth > 1 and isinstance(thing, list | tuple):
            total += _array_bytes(thing, counted, depth - 1)
        elif depth > 1:
            members = thing if isinstance(thing, dict) else getattr(thing, "__dict__", {})
            total += _array_bytes(members.values(), counted, depth - 1)
    return total


def _key(arguments: Sequence[Any]) -> Hashable:
    return tuple(map(call, map(_keying, map(type, arguments)), arguments))


@cache
def _keying(kind: Any) -> Callable[[Any], Hashable]:
    """Settings and parts go by identity, which is quick: a sweep's variants share the very same."""
    if issubclass(kind, list | tuple):
        return _key
    if issubclass(kind, Remarks):
        return type
    if issubclass(kind, BaseModel) or kind.__hash__ in (None, object.__hash__):
        return id
    return lambda value: (value,)  # so that it equals no id
