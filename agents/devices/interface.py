"""All that the engines know of a fleet's devices, whatever their classes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from numbers import Real
from typing import Any, Self

import numpy as np

from loadside.agents.command import ControllerError
from loadside.agents.devices.actuator import lateness_s
from loadside.agents.devices.base import COUNTERS, Device, DeviceState, DeviceTraits
from loadside.agents.devices.equipment import DeviceGroup, Equipment
from loadside.agents.fleet import Sessions
from loadside.basics.arrays import Floats, Indices
from loadside.basics.draws import generator, stream
from loadside.basics.rules import rule

ENERGIES = ("given_mw_ticks", "taken_mw_ticks")  # the state that the engines keep of each device
RESERVED = {*ENERGIES, *(name for name in dir(DeviceState) if not name.startswith("__"))}
ROUNDING = 1 + 1e-9  # by which relief may pass `max_mw`


@dataclass(frozen=True, eq=False)
class Devices:
    """A fleet's devices, ready to run. Every array here has a value for each load."""

    groups: list[DeviceGroup]  # whose columns now have their constants too
    state: Mapping[str, Floats]  # the first values, of which an engine makes copies
    traced: tuple[str, ...]
    dead_ticks: Floats
    sessions: Sessions | None  # outside its session a device stands still, and draws nothing
    traits: DeviceTraits
    undeclared: list[str]  # the classes for which `traits` holds only defaults
    step_s: float
    random_key: int

    def late_s(self, rows: Indices | slice) -> float:
        """Return some loads' mean delay and lag, for gains that are set by "auto"."""
        dead_time_s, traits = self.dead_ticks[rows].mean() * self.step_s, self.traits
        return float(lateness_s(dead_time_s, traits.lag_s[rows].mean(), traits.ramp_s[rows].mean()))

    @property
    def may_run_out(self) -> bool:
        """Whether some device has a store, or does not say that it has none."""
        return not np.isinf(self.traits.store_s).all()

    @property
    def totals(self) -> list[str]:
        """The names of the states that add up over a run."""
        return [name for name in (*ENERGIES, *COUNTERS) if name in self.state]

    def acts_at_once(self, load: int) -> bool:
        """Say whether a load's relief is its command, from the moment that it decides."""
        return bool(self.traits.ideal[load] and not self.dead_ticks[load])

    def first_energy_mw_s(self) -> tuple[Floats, Floats]:
        """Return what each device could give at the start, and what it could absorb.

        Without a store that is infinite, and where a device does not say it is NaN.
        """
        store_s, max_mw = self.traits.store_s, np.empty(len(self.dead_ticks))
        for group in self.groups:
            max_mw[group.rows] = group.columns["max_mw"]
        unlimited, stored = np.isinf(store_s), self.state.get("stored", 1.0)
        full_mw_s = np.where(unlimited, 0, store_s) * max_mw
        to_give = np.where(unlimited, np.inf, stored * full_mw_s)
        missing = np.where(unlimited, np.inf, (1 - stored) * full_mw_s)
        return to_give, np.where(np.isnan(self.traits.room_mw_s), missing, self.traits.room_mw_s)


def missing_value(name: str) -> float:
    """Return what stands for a state that a load's device lacks. Without a store, it is full."""
    return 1.0 if name == "stored" else math.nan


def build_devices(equipment: Equipment, sessions: Sessions | None, seed: int) -> Devices:
    """Return every load's device, from equipment that is settled."""
    count, rng = len(equipment.class_of), generator(seed, "devices")
    groups, traced = [], list[str]()
    state = {name: np.zeros(count) for name in ENERGIES}
    # The groups share one generator, so their order must not be that of the user's list.
    for group in sorted(equipment.groups, key=lambda group: group.model.__name__):
        groups.append(group._replace(columns=group.columns | _constants(equipment, group, rng)))
        for name, first in _first_state(equipment, group, rng).items():
            if len(group.rows) == count:
                state[name] = first
            else:
                state.setdefault(name, np.full(count, missing_value(name)))[group.rows] = first
        traced += [name for name in group.model.state if name not in group.model.untraced]
    if np.isinf(equipment.traits.store_s).all():
        traced = [name for name in traced if name != "stored"]
    return Devices(
        groups=groups,
        state=state,
        traced=tuple(sorted(dict.fromkeys(traced), key=lambda name: name == "stored")),
        dead_ticks=np.rint(equipment.column("dead_time_s") / equipment.step_s),
        sessions=sessions,
        traits=equipment.traits,
        undeclared=equipment.undeclared,
        step_s=equipment.step_s,
        random_key=stream(seed, "device draws"),
    )


def _constants(
    equipment: Equipment, group: DeviceGroup, rng: np.random.Generator
) -> dict[str, Any]:
    constants = equipment.ask_columns(group, "prepare", rng)
    taken = {*RESERVED, *group.model.model_fields, *group.model.state}
    for name in constants:
        if name in taken or not str(name).isidentifier():
            raise equipment.mistake(group, "prepare", f"returned {name!r}", "choose another name")
    return constants


def _first_state(
    equipment: Equipment, group: DeviceGroup, rng: np.random.Generator
) -> dict[str, Floats]:
    state, own = group.model.state, equipment.ask_columns(group, "start", rng)
    for name, values in own.items():
        if name not in state:
            raise equipment.mistake(group, "start", f"returned {name!r}", "declare it in `state`")
        if not np.isfinite(values).all():
            raise equipment.mistake(group, "start", f"gave a wrong {name}", "keep it finite")
    same = np.broadcast_to(np.array([*state.values()], float), (len(group.rows), len(state)))
    return dict(zip(state, same.T, strict=True)) | own


@rule
def count_energy(device: DeviceState, relief_mw: float) -> None:
    """Add a tick's relief to the energy that a device has given, or to what it has taken."""
    given_mw = (relief_mw + abs(relief_mw)) / 2  # max(relief, 0), with no branch
    device.given_mw_ticks += given_mw
    device.taken_mw_ticks += given_mw - relief_mw


def _is_finite(value: Any) -> bool:
    # The test for a float is there because it is ten times quicker than that for a `Real`.
    return (type(value) is float or isinstance(value, Real | np.bool_)) and math.isfinite(value)


def wrong_step(relief_mw: Any, max_mw: float, state: Mapping[str, Any]) -> str:
    """Return what is wrong with the outcome of a `step`, and the fix, or else nothing."""
    for name, value in state.items():
        if not _is_finite(value):
            return f"set device.{name} to {value!r}: keep its state to finite numbers"
    if isinstance(relief_mw, bool) or not _is_finite(relief_mw):
        return "returned no finite number: return the mean relief over the tick, in MW"
    if float(relief_mw) > max_mw * ROUNDING:
        return (
            f"returned {float(relief_mw):.6g}, and its max_mw is {max_mw:.6g}: "
            "return the relief in MW, and at most device.max_mw"
        )
    return ""


class DeviceError(ControllerError):
    """A device's `step` raised an error, or gave something that is not a relief."""

    @classmethod
    def of(cls, kind: Device, load: str | int, time_s: float, what: str) -> Self:
        return cls(f"in load {load} at {time_s:.10g} s, {type(kind).__name__}.step {what}")


def lacks(group: DeviceGroup, name: str) -> str:
    """Return words for an attribute that a group's devices do not have, with the fix."""
    names = [*group.columns, *group.kind.state, "index", "time_s", "interval_s", "random"]
    near = [other for other in names if other.startswith(f"{name}_")]
    near = near or get_close_matches(name, names, n=1)
    fix = f"did you mean {near[0]}?" if near else "declare it as a parameter, or in `state`"
    return f"uses {name}, which a device does not have: {fix}"
