"""The user's own controller or disutility, named as `module:name`. Importing it runs its code."""

import dis
import hashlib
import importlib
import keyword
import sys
from dataclasses import dataclass
from functools import reduce
from numbers import Real
from pathlib import Path
from types import ModuleType
from typing import Any

from pydantic import PydanticUserError, ValidationError

from loadside.agents.controllers.base import Controller
from loadside.agents.load import Load
from loadside.scenarios import problems
from loadside.scenarios.errors import InputError

_SENDABLE = ("estimate_mw", "dual", "deviation_hz", "command_mw", "relief_mw")
_TAKEN = {
    *dir(Load),
    "load",
    "count",
    "disutility",
    "random_key",
    "q_down",
    "inner",
    "outer",
    "knee_share",
}
_FIXED = {"min_mw", "max_mw", "q", "index", "name", "nominal_hz", "relief_mw", "forced_mw"}


@dataclass(frozen=True)
class Reference:
    """A `module:name` from a scenario file, with the folder in which to look first."""

    text: str
    folder: Path


def find(reference: str | Reference, key: str) -> Any:
    """Import `module:name` from the scenario's folder, the current one, or Python's path."""
    text = reference if isinstance(reference, str) else reference.text
    folders = [Path()] if isinstance(reference, str) else [reference.folder, Path()]
    module_name, _, name = text.partition(":")
    module_name = module_name.removesuffix(".py")
    files = [folder.resolve() / f"{module_name}.py" for folder in folders]
    try:
        file = next(filter(Path.is_file, files), None)
        module = _import_file(file) if file else _import_module(module_name, folders)
    except Exception as error:
        if isinstance(error, PydanticUserError) and error.code == "model-field-missing-annotation":
            raise InputError(
                f"{key}: in {module_name}, give each parameter a type, as in `gain: float = 0.5`"
            ) from error
        raise InputError(
            f"{key}: {module_name} cannot be imported ({type(error).__name__}: {error}): "
            "mend it, or put it beside the scenario"
        ) from error
    try:
        return reduce(getattr, name.split("."), module)
    except AttributeError:
        hint = (
            problems.suggest(name, dir(module))
            or "define it at the top level of an importable file"
        )
        raise InputError(f"{key}: {module_name} has no {name!r}: {hint}") from None


def _import_file(file: Path) -> ModuleType:
    """Import a file under a name of its content, so an edited or a namesake file is never stale."""
    source = file.read_bytes()
    name = f"{file.stem}_{hashlib.blake2b(source, digest_size=6).hexdigest()}"
    if name not in sys.modules:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(file)
        vars(module)["__loadside_source__"] = source
        sys.path.insert(0, str(file.parent))
        try:
            exec(compile(source, file, "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
        finally:
            sys.path.remove(str(file.parent))
    return sys.modules[name]


def _import_module(name: str, folders: list[Path]) -> ModuleType:
    before = list(sys.path)
    sys.path += [str(folder.resolve()) for folder in folders]
    try:
        return importlib.import_module(name)
    finally:
        sys.path[:] = before


def name_and_source(thing: Any) -> tuple[str, bytes | None]:
    """Return an object's `module:name`, and its file's text if that can be saved with a run."""
    module = sys.modules.get(getattr(thing, "__module__", ""))
    name = getattr(thing, "__qualname__", type(thing).__name__)
    file = Path(getattr(module, "__file__", None) or "")
    if module is None or module.__name__ == "__main__" or "<" in name or file.suffix != ".py":
        return f"{module.__name__ if module else '__main__'}:{name}", None
    if source := vars(module).get("__loadside_source__"):
        return f"{file.stem}:{name}", source
    alone = not module.__package__ and file.is_file()
    return f"{module.__name__}:{name}", file.read_bytes() if alone else None


def build_controller(table: dict[str, Any]) -> Controller | dict[str, Any]:
    """Make the user's controller from its table. A built-in's table is left for the schema."""
    kind = table.get("name", "dm-admm")
    if isinstance(kind, Reference) or (isinstance(kind, str) and ":" in kind):
        kind = find(kind, "controller.name")
    elif not isinstance(kind, type):
        return table | {"name": kind}
    if not (isinstance(kind, type) and issubclass(kind, Controller)):
        raise InputError(f"controller.name: {kind!r} must be a subclass of loadside.Controller")
    _check_declarations(kind)
    parameters = {key: value for key, value in table.items() if key != "name"}
    try:
        return kind(**parameters)
    except ValidationError as error:
        raise InputError(problems.explain(error, kind, parameters, "controller")) from None


def _assigned(update: Any) -> set[str]:
    """Return the attributes that `update` assigns."""
    steps = dis.get_instructions(update) if hasattr(update, "__code__") else ()
    return {step.argval for step in steps if step.opname == "STORE_ATTR"}


def _check_declarations(kind: type[Controller]) -> None:
    def refuse(what: str) -> InputError:
        return InputError(f"controller: {kind.__name__} {what}")

    if kind.update is Controller.update:
        raise refuse("has no update(self, load, mean): write one")
    if kind.__init__ is not Controller.__init__:
        raise refuse("cannot have an __init__: declare each parameter, as in `gain: float = 0.5`")
    if fixed := _assigned(kind.update) & _FIXED:
        raise refuse(f"sets load.{min(fixed)}, which is only to be read: keep your own in `state`")
    if not isinstance(kind.state, dict) or not all(
        isinstance(v, Real) for v in kind.state.values()
    ):
        raise refuse('needs its state as a dict of numbers, such as {"total": 0.0}')
    for name in kind.state:
        if name in _TAKEN or not str(name).isidentifier() or keyword.iskeyword(name):
            raise refuse(f"cannot have a state called {name!r}: choose another name")
    if not isinstance(kind.sends, tuple | list) or len(set(kind.sends)) < len(kind.sends):
        raise refuse('needs sends as a tuple of different names, such as ("dual",)')
    for name in kind.sends:
        if name not in (known := [*_SENDABLE, *kind.state]):
            raise refuse(f"cannot send {name!r}: choose from {', '.join(known)}")
