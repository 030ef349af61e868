"""Loadside: flexible loads that hold a power grid's frequency.

from loadside import Scenario, simulate

result = simulate(Scenario.load("paper", {"comms.reach": 5}))
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from loadside import controllers as controllers
    from loadside.advice import check as check
    from loadside.agents.command import ControllerError as ControllerError
    from loadside.agents.controllers.base import Controller as Controller
    from loadside.agents.devices.base import Device as Device
    from loadside.basics.errors import InputError as InputError
    from loadside.reserves.qualification import qualify as qualify
    from loadside.result import Result as Result
    from loadside.results.statistics import intervals as intervals
    from loadside.run import simulate as simulate
    from loadside.scenarios.readers.recordings.reading import read_frequency as read_frequency
    from loadside.scenarios.schema.scenario import Scenario as Scenario
    from loadside.stepping import Simulation as Simulation
    from loadside.sweeps.sweeping import sweep as sweep
    from loadside.sweeps.tuning import tune as tune

# Each name is imported on first use, so that `loadside --help` needs no numerical library.
_HOMES = {
    "Controller": "agents.controllers.base",
    "ControllerError": "agents.command",
    "Device": "agents.devices.base",
    "InputError": "basics.errors",
    "Result": "result",
    "Scenario": "scenarios.schema.scenario",
    "Simulation": "stepping",
    "check": "advice",
    "intervals": "results.statistics",
    "qualify": "reserves.qualification",
    "read_frequency": "scenarios.readers.recordings.reading",
    "simulate": "run",
    "sweep": "sweeps.sweeping",
    "tune": "sweeps.tuning",
}
__all__ = [*_HOMES, "controllers"]


def __dir__() -> list[str]:
    return __all__


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("loadside")
    if name == "controllers":
        return import_module("loadside.controllers")
    if name not in _HOMES:
        raise AttributeError(f"module 'loadside' has no attribute {name!r}")
    return getattr(import_module(f"loadside.{_HOMES[name]}"), name)
