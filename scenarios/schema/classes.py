"""Makes a controller or a device from its table, and checks how a user's own class is declared."""

import inspect
import keyword
import math
import reprlib
from numbers import Real
from typing import TYPE_CHECKING, Annotated, Any, TypeVar, Union

from pydantic import Discriminator, Tag, ValidationError

from loadside.agents.controllers.base import Controller, Traits, declared_by
from loadside.agents.controllers.builtin import CONTROLLERS, scenario_name
from loadside.agents.controllers.checks import SIMPY_ONLY
from loadside.agents.devices.base import Device
from loadside.agents.devices.equipment import DEVICES
from loadside.agents.devices.interface import RESERVED
from loadside.agents.load import Load
from loadside.basics.errors import InputError
from loadside.basics.inspection import attributes_set, called_by
from loadside.scenarios.schema import problems
from loadside.scenarios.schema.user_code import Reference, find, name_of, names_code

_Part = TypeVar("_Part", Controller, Device)

_SENDABLE = ("estimate_mw", "dual", "deviation_hz", "command_mw", "relief_mw")
_TAKEN_ON_A_LOAD = {
    *(set(dir(Load)) - {*SIMPY_ONLY, "stored"}),  # a state of such a name takes their place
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
# The columns that every load's trace has, and those of a fleet's table that are not parameters.
_TRACED = {"load", "deviation_hz", "estimate_mw", "dual", "relief_mw", "command_mw", "disutility"}
_FLEET_COLUMNS = {"load", "q", "q_down", "bus", "arrive_s", "leave_s", "rng"}


def build_controller(table: Any, key: str) -> Controller:
    """Make the controller at a key, from its table or from its name alone."""
    table = {"name": table} if isinstance(table, str | type | Reference) else table
    if not isinstance(table, dict):
        raise InputError(f"{key} is {reprlib.repr(table)}: it must be a table, or a name")
    kind = table.get("name")
    if names_code(kind):
        kind = find(kind, f"{key}.name")
    elif isinstance(kind, str) and kind in CONTROLLERS:
        kind = CONTROLLERS[kind]
    elif not isinstance(kind, type):
        found = "is missing" if kind is None else f"is {kind!r}"
        hint = f"{problems.suggest(kind or '', CONTROLLERS)} Choose from {', '.join(CONTROLLERS)}"
        raise InputError(f"{key}.name {found}: {hint.strip()}, or module:Class")
    if not (isinstance(kind, type) and issubclass(kind, Controller)):
        raise InputError(f"{key}.name: {name_of(kind)} must be a subclass of loadside.Controller")
    if not scenario_name(kind) and (mistake := _wrong_controller(kind)):
        raise InputError(f"{key}: {kind.__name__} {mistake}")
    parameters = {name: value for name, value in table.items() if name != "name"}
    controller = _instance(kind, parameters, key)
    if scenario_name(kind):
        problems.refuse_stray_booleans(parameters, controller, f".{key}")
    return controller


def _wrong_controller(kind: type[Controller]) -> str:
    """Return what is wrong with how a class is written, and the fix, or else nothing."""
    if kind.update is Controller.update:
        return "has no update(self, load, mean): write one"
    if kind.__init__ is not Controller.__init__:
        return "cannot have an __init__: declare each parameter, as in `gain: float = 0.5`"
    if fixed := (attributes_set(kind.update) | attributes_set(kind.should_send)) & _FIXED:
        return f"sets load.{min(fixed)}, which is only to be read: keep your own in `state`"
    if not isinstance(kind.state, dict) or not all(
        isinstance(v, Real) for v in kind.state.values()
    ):
        return 'needs its state as a dict of numbers, such as {"total": 0.0}'
    for name in kind.state:
        if name in _TAKEN_ON_A_LOAD or not str(name).isidentifier() or keyword.iskeyword(name):
            return f"cannot have a state called {name!r}: choose another name"
    if not isinstance(kind.sends, tuple | list) or len({*map(str, kind.sends)}) < len(kind.sends):
        return 'needs sends as a tuple of different names, such as ("dual",)'
    if misnamed := [k for k, v in vars(kind).items() if isinstance(v, Traits) and k != "traits"]:
        return f"calls its Traits {misnamed[0]!r}: call them `traits`"
    if any(isinstance(field.default, Traits) for field in kind.model_fields.values()):
        return "has Traits for a parameter: write `traits = Traits(...)`, with no type"
    traits = declared_by(kind)
    named = (traits.main_gain, traits.marginal_gain, traits.offer, traits.product)
    for name in filter(None, (*named, *traits.tuning_ranges)):
        if name not in kind.model_fields:
            parameters = ", ".join(kind.model_fields) or "none"
            return f"names {name!r} in its traits, but its parameters are: {parameters}"
    for name in kind.sends:
        if name not in (known := [*_SENDABLE, *kind.state]):
            return f"cannot send {name!r}: choose from {', '.join(known)}"
    return ""


def _model_of(kind: Any) -> str | None:
    if isinstance(kind, Device):
        return "own"
    return str(kind.get("model")) if isinstance(kind, dict) else None


if TYPE_CHECKING:
    AnyDevice = Device
else:
    _TAGGED = [Annotated[model, Tag(name)] for name, model in (DEVICES | {"own": Device}).items()]
    AnyDevice = Annotated[Union[*_TAGGED], Discriminator(_model_of)]


def build_device(table: Any, key: str) -> Any:
    """Make the user's device from its table. A built-in's table is left for the schema."""
    if isinstance(table, type):
        table = {"model": table}
    if not isinstance(table, dict):
        return table
    if (controller := table.get("controller")) is not None:
        table = table | {"controller": build_controller(controller, f"{key}.controller")}
    model = table.get("model", "actuator")
    if names_code(model):
        model = find(model, f"{key}.model")
    elif isinstance(model, dict):  # a device that was already made
        raise InputError(f"{key}.model takes a name or a class: give the parameters beside it")
    elif not isinstance(model, type):
        return table | {"model": model}
    if not (isinstance(model, type) and issubclass(model, Device)):
        raise InputError(f"{key}.model: {name_of(model)} must be a subclass of loadside.Device")
    if mistake := _wrong_device(model):
        raise InputError(f"{key}: {model.__name__} {mistake}")
    parameters = {name: value for name, value in table.items() if name != "model"}
    device = _instance(model, parameters, key)
    problems.refuse_stray_booleans(parameters, device, f".{key}")
    return device


def _wrong_device(model: type[Device]) -> str:
    """Return what is wrong with how a class is written, and the fix, or else nothing."""
    state, parameters = model.state, model.model_fields.keys()
    for name in parameters - Device.model_fields.keys():
        tag = name == "model" and issubclass(model, tuple(DEVICES.values()))
        if name in {*RESERVED, *_FLEET_COLUMNS, "model", *vars(Device)} and not tag:
            fix = "leave out its type" if name in Device.__class_vars__ else "choose another name"
            return f"cannot have a parameter called {name!r}: {fix}"
    if model.step is Device.step or not _takes(model.step, 3):
        return "has no step(self, device, command_mw): write one"
    if model.__init__ is not Device.__init__:
        return "cannot have an __init__: declare each parameter, as in `litres: float = 200`"
    if not isinstance(state, dict) or not all(map(_is_finite, state.values())):
        return 'needs its state as a dict of finite numbers, such as {"temperature_c": 55.0}'
    for name in state:
        taken = name in {*RESERVED, *_TRACED, *parameters} or keyword.iskeyword(name)
        if taken or not str(name).isidentifier():
            return f"cannot have a state called {name!r}: choose another name"
    if isinstance(model.untraced, str) or set(model.untraced) - state.keys():
        return "needs untraced as a tuple of names that are in its state"
    functions = (getattr(f, "py_func", f) for f in called_by([model.step], model))
    assigned = {name for function in functions for name in attributes_set(function)}
    if fixed := assigned & {*RESERVED, *parameters}:
        return f"sets device.{min(fixed)}, which is only to be read: keep your own in `state`"
    return ""


def _instance(kind: type[_Part], parameters: dict[str, Any], key: str) -> _Part:
    try:
        return kind(**parameters)
    except ValidationError as error:
        raise InputError(problems.explain(error, kind, parameters, key)) from None


def _takes(function: Any, count: int) -> bool:
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    return True


def _is_finite(value: Any) -> bool:
    return isinstance(value, Real) and math.isfinite(value)
