"""Packs a scenario, with its files and the user's code, for a worker that has neither."""

import functools
import io
import pickle
import sys
import uuid
from collections.abc import Iterable
from types import FunctionType
from typing import Any

import cloudpickle

from loadside.scenarios.errors import InputError
from loadside.sweeps.identity import is_users

_CACHED = type(functools.cache(abs))


class Packer:
    """Packs each class and function once, so that a worker unpacks and compiles it once."""

    def __init__(self) -> None:
        self._token = uuid.uuid4().hex  # a lasting worker must not reuse an earlier sweep's code
        self._code: dict[Any, bytes] = {}

    def pack(self, settings: dict[str, Any], modules: Iterable[str]) -> bytes:
        """Return settings as bytes. What they use from `modules` goes too."""
        fresh = {*modules} & sys.modules.keys() - cloudpickle.list_registry_pickle_by_value()
        for name in fresh:
            cloudpickle.register_pickle_by_value(sys.modules[name])
        try:
            pickler = _ByValue(buffer := io.BytesIO())
            pickler.persistent_id = self._packed_code
            pickler.dump(settings)
        except Exception as error:
            raise InputError(
                f"your code cannot be sent to a worker ({error}): "
                "it must not use an open file, a lock or the like from outside itself"
            ) from error
        finally:
            for name in fresh:
                cloudpickle.unregister_pickle_by_value(sys.modules[name])
        return buffer.getvalue()

    def _packed_code(self, thing: Any) -> tuple[str, bytes] | None:
        if not (isinstance(thing, type | FunctionType) and is_users(thing.__module__)):
            return None
        if thing not in self._code:
            _ByValue(buffer := io.BytesIO()).dump(thing)
            self._code[thing] = buffer.getvalue()
        return self._token, self._code[thing]


class _ByValue(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, _CACHED) and is_users(thing.__module__):  # else it goes by name
            return _cached, (thing.__wrapped__, thing.cache_parameters())
        return super().reducer_override(thing)


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


class _Unpacker(pickle.Unpickler):
    def persistent_load(self, packed: tuple[str, bytes]) -> Any:
        return _unpacked_code(*packed)


@functools.lru_cache(maxsize=64)
def _unpacked_code(token: str, code: bytes) -> Any:
    return pickle.loads(code)


def unpack(packed: bytes) -> dict[str, Any]:
    """Return the settings that a `Packer` packed."""
    settings: dict[str, Any] = _Unpacker(io.BytesIO(packed)).load()
    return settings
