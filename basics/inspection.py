"""Reads code without running it: what it names, and a fingerprint of all that it depends on.

Compiled kernels and a sweep's finished runs are both kept under such a fingerprint. It errs on one
side only: it may change when the behaviour has not, which costs time and never a wrong result.
"""

import dis
import hashlib
import io
import sys
import uuid
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from functools import cache, lru_cache
from itertools import pairwise
from modulefinder import ModuleFinder
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, cast
from weakref import WeakKeyDictionary

import cloudpickle

from loadside.basics.rules import RULES

CACHED_FUNCTION: Any = type(cache(int))  # the class of a function under `functools.cache`
_Code = ModuleType | type | FunctionType
_STANDARD_LIBRARY = str(Path(dis.__file__).parent)
_SCAN_IMPORTS = cast(Any, ModuleFinder()).scan_opcodes  # many times as quick as `dis`
_compiled_from: WeakKeyDictionary[Any, str] = WeakKeyDictionary()


def digest(parts: Iterable[bytes]) -> str:
    """Return a short hash of some content."""
    hashed = hashlib.blake2b(digest_size=16)
    for part in parts:
        hashed.update(b"%d:" % len(part))
        hashed.update(part)
    return hashed.hexdigest()


def fingerprint(thing: Any) -> str:
    """Return a hash of a thing, and of the code and values that it reaches, Loadside's too."""
    return Dependencies(thing, into_loadside=True).fingerprint


def package_of(module_name: str | None) -> str:
    """Return the top-level package in a module's dotted name."""
    return str(module_name).partition(".")[0]


def is_users(module: ModuleType | None) -> bool:
    """Say whether a module is the user's own: a script, a notebook, or a file not installed."""
    if module is None or module.__name__ == "__main__":
        return True
    file = vars(module).get("__file__")
    if not isinstance(file, str) or package_of(module.__name__) == "loadside":
        return False
    return file.endswith(".py") and not is_installed(file)


def is_installed(file: str) -> bool:
    """Say whether a file belongs to Python, or to a package that was installed into it."""
    return file.startswith(_STANDARD_LIBRARY) or "site-packages" in file or "dist-packages" in file


def is_jitted(thing: Any) -> bool:
    """Say whether a thing is a function under Numba's `jit`, without importing Numba."""
    return package_of(type(thing).__module__) == "numba" and hasattr(thing, "py_func")


def bodies(code: CodeType) -> Iterator[CodeType]:
    """Yield a function's code, and that of the functions and comprehensions within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from bodies(constant)


@lru_cache(maxsize=4096)
def _instructions(code: CodeType) -> list[dis.Instruction]:
    return [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]


def globals_read(function: FunctionType) -> dict[str, Any]:
    """Return the global variables that a function reads, with their present values."""
    steps = (step for code in bodies(function.__code__) for step in _instructions(code))
    names = (step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"))
    return {name: function.__globals__[name] for name in names if name in function.__globals__}


def names_used(function: FunctionType) -> tuple[str, ...]:
    """Return the names that a function may look up on a module or a class, even by `getattr`."""
    words = (word for code in bodies(function.__code__) for word in code.co_names + code.co_consts)
    return tuple(dict.fromkeys(w for w in words if isinstance(w, str) and not w.startswith("__")))


def closure_of(function: FunctionType) -> dict[str, Any]:
    """Return the variables that a function takes from the functions around it."""
    values = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # it has no value yet
            values[name] = cell.cell_contents
    return values


def attributes_read(code: CodeType) -> Iterator[tuple[object, str]]:
    """Yield each attribute that is read, with the variable that it is read from."""
    for before, step in pairwise(_instructions(code)):
        # Newer Pythons push two variables in one step.
        owner = before.argval[-1:] if isinstance(before.argval, tuple) else (before.argval,)
        by_text = step.opname == "LOAD_CONST" and "getattr" in code.co_names
        dotted = step.opname in ("LOAD_ATTR", "LOAD_METHOD") and before.opname != "LOAD_GLOBAL"
        if owner and (dotted or by_text):
            yield owner[0], str(step.argval)


def attributes_set(function: Callable[..., Any]) -> set[str]:
    """Return the attributes that a function assigns in its own body."""
    steps = _instructions(function.__code__) if hasattr(function, "__code__") else ()
    return {step.argval for step in steps if step.opname == "STORE_ATTR"}


def imports(code: CodeType) -> set[str]:
    """Return the modules that some code imports, even within functions. "." is its own package."""
    names = set()
    for body in bodies(code):
        if dis.opmap["IMPORT_NAME"] in body.co_code[::2]:
            for kind, arguments in _SCAN_IMPORTS(body):
                if kind != "store":
                    names.add(arguments[-1] if kind == "absolute_import" else ".")
    return names


def called_by(
    methods: Iterable[Any], owner: type = object, skipping: Collection[str] = ("loadside",)
) -> list[Any]:
    """Return some methods and all that they may call, as far as names tell, callees first.

    It looks at no data, so it is quick. It leaves out libraries, and the packages in `skipping`.
    """
    seen, found = set(), []

    def visit(named: Any) -> None:
        jitted = is_jitted(named)
        function = named.py_func if jitted else getattr(named, "__func__", named)
        if not isinstance(function, FunctionType) or (function, jitted) in seen:
            return
        if package_of(function.__module__) in (*skipping, "numba", "numpy", "pydantic"):
            return
        seen.add((function, jitted))
        values = [*globals_read(function).values(), *closure_of(function).values()]
        scopes = [*owner.__mro__, *(v for v in values if isinstance(v, ModuleType | type))]
        names = names_used(function)
        values += [vars(scope)[name] for scope in scopes for name in names if name in vars(scope)]
        for value in values:
            visit(value)
        found.append(named if jitted else function)

    for method in methods:
        visit(method)
    return found


def names_reached(function: Callable[..., Any]) -> frozenset[str]:
    """Return every name in a function and in what it calls. A user's may change between runs."""
    return (_names_reached if function in RULES else _names_reached.__wrapped__)(function)


@cache
def _names_reached(function: Callable[..., Any]) -> frozenset[str]:
    called = (getattr(each, "py_func", each) for each in called_by([function], skipping=()))
    return frozenset(name for each in called for name in names_used(each))


def refresh_jitted(methods: Iterable[Any], owner: type = object) -> None:
    """Recompile each of the user's own `@njit` functions whose inputs have changed.

    Numba would go on using the constants that it first saw, even when called from Python.
    """
    for jitted in filter(is_jitted, called_by(methods, owner)):
        if _compiled_from.get(jitted) != (present := fingerprint(jitted)):
            with suppress(Exception):  # its next call fails too, and that names the load
                jitted.recompile()
            _compiled_from[jitted] = present


class Dependencies:
    """Follows code as it is in memory, through its globals, closures, classes and modules.

    It enters the user's code, and Loadside's if asked. What a library exports counts by name.

    Attributes:
        fingerprint: a hash of that code, and of the values that it reads.
        functions: those that it has entered.
        packages: the libraries at which it has stopped.
    """

    def __init__(self, thing: Any, *, into_loadside: bool = False) -> None:
        self.functions: list[FunctionType] = []
        self.packages: set[str] = set()
        self._into_loadside = into_loadside
        self._seen: dict[int, tuple[int, Any]] = {}
        self.fingerprint = digest(self._parts(thing))

    def _parts(self, thing: Any) -> Iterator[bytes]:
        """Yield the code that a thing can reach, and the values that this code reads."""
        if thing is None or type(thing) in (bool, int, float, str, bytes):
            yield repr(thing).encode()
        elif isinstance(thing, list | tuple | dict):
            yield from self._container_parts(thing)
        elif type(thing) in (set, frozenset):  # whose order differs from process to process
            yield b"set"
            for item in sorted(thing, key=repr):
                yield from self._parts(item)
        elif isinstance(thing, CodeType):
            yield thing.co_code + thing.co_exceptiontable
            arguments = thing.co_argcount, thing.co_kwonlyargcount, thing.co_flags
            yield repr([arguments, thing.co_names, thing.co_varnames]).encode()
            yield from self._parts(thing.co_consts)
        elif isinstance(thing, _Code):
            yield from self._code_parts(thing)
        elif (contents := _wrapped(thing)) is not None:
            yield type(thing).__name__.encode()
            yield from self._parts(contents)
        else:
            yield from self._object_parts(thing)

    def _container_parts(self, thing: Any) -> Iterator[bytes]:
        yield f"{type(thing).__name__} of {len(thing)}".encode()
        if type(thing) not in (list, tuple, dict):  # a subclass has code of its own
            yield from self._parts(type(thing))
        if not isinstance(thing, tuple) and (earlier := self._earlier(thing)):
            yield earlier
            return
        for item in thing.items() if isinstance(thing, dict) else thing:
            yield from self._parts(item)

    def _code_parts(self, thing: _Code) -> Iterator[bytes]:
        module = thing if isinstance(thing, ModuleType) else sys.modules.get(thing.__module__)
        yield getattr(thing, "__qualname__", thing.__name__).encode()
        if module and not is_users(module):
            yield module.__name__.encode()
            package = package_of(module.__name__)
            self.packages.add(package)
            if not (self._into_loadside and package == "loadside") and _is_exported(thing, module):
                return
        if earlier := self._earlier(thing):
            yield earlier
            return
        if isinstance(thing, FunctionType):
            self.functions.append(thing)
        yield from self._parts(_members(thing))

    def _object_parts(self, thing: Any) -> Iterator[bytes]:
        pickler = _DataPickler(buffer := io.BytesIO())
        try:
            pickler.dump(thing)
        except Exception:  # nothing shows that it is unchanged
            yield uuid.uuid4().bytes
        yield buffer.getvalue()
        self.packages |= pickler.packages
        yield from self._parts(pickler.code)

    def _earlier(self, thing: Any) -> bytes:
        """Return a reference to a thing that was met before, or nothing the first time."""
        if id(thing) in self._seen:
            return b"as %d" % self._seen[id(thing)][0]
        self._seen[id(thing)] = len(self._seen), thing  # held, so that its id stays its own
        return b""


class _DataPickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Pickles an object's data, and sets aside the code that a pickle would only name."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.code: list[Any] = []
        self.packages: set[str] = set()

    def persistent_id(self, thing: Any) -> int | None:
        if isinstance(thing, _Code) or (callable(thing) and _wrapped(thing) is not None):
            self.code.append(thing)
            return 0
        home = getattr(thing, "__module__", None) if callable(thing) else None
        if isinstance(home, str) and not is_users(sys.modules.get(home)):  # a function in C
            self.packages.add(package_of(home))
        return None


def _is_exported(thing: _Code, module: ModuleType) -> bool:
    """What a package's function made is not: it holds values that are not in the package."""
    if thing is module:
        return sys.modules.get(module.__name__) is module
    if package_of(module.__name__) in sys.stdlib_module_names:
        return True
    found: Any = module
    for name in getattr(thing, "__qualname__", "").split("."):
        found = getattr(found, name, None)
    return found is thing or getattr(found, "__wrapped__", None) is thing


def _wrapped(thing: Any) -> list[Any] | None:
    """Return what decides a wrapper's behaviour, or None if a thing is not a wrapper of code."""
    if isinstance(thing, staticmethod | classmethod | CACHED_FUNCTION):
        return [thing.__wrapped__]
    if isinstance(thing, property):
        return [thing.fget, thing.fset]
    if is_jitted(thing):
        declared = [] if thing._can_compile else thing.nopython_signatures
        return [thing.py_func, thing.targetoptions, str(declared), str(thing.locals)]
    if package_of(type(thing).__module__) == "numba" and hasattr(thing, "_defn"):
        return _extension(thing._defn)
    return None


def _extension(intrinsic: FunctionType) -> list[Any]:
    """A Numba intrinsic stands for its whole file, whose overloads are found by type, not name."""
    home, name = intrinsic.__globals__, intrinsic.__module__
    functions = [value for value in home.values() if isinstance(value, FunctionType)]
    own = [function for function in functions if function.__module__ == name or function in RULES]
    return [intrinsic, own, _source(home.get("__file__"))]


@cache
def _source(file: str | None) -> bytes:
    with suppress(OSError, TypeError):
        return Path(file).read_bytes()  # type: ignore[arg-type]
    return b""


def _members(thing: _Code) -> list[Any]:
    if isinstance(thing, FunctionType):
        defaults = thing.__defaults__, thing.__kwdefaults__
        return [thing.__code__, defaults, globals_read(thing), closure_of(thing), vars(thing)]
    private = vars(thing).get("__private_attributes__", {}).values()
    own = {
        name: value
        for name, value in vars(thing).items()
        if isinstance(value, FunctionType) or not name.startswith(("__", "_abc_", "model_config"))
    }
    return [own, [(p.default, p.default_factory) for p in private], getattr(thing, "__bases__", ())]
