"""What every device is, built in or the user's own."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from types import NoneType, SimpleNamespace, UnionType
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, NamedTuple, Union, get_args, get_origin

import numpy as np
from pydantic import Field

from loadside.basics.arrays import Flags, Floats
from loadside.basics.rules import rule
from loadside.basics.settings import Extensible, still_declares

Values = Mapping[str, float | Floats | Flags]  # each is one number, or one for each device

# State of these names is summed in `result.classes`.
COUNTERS = ("switchings", "uncontrolled_switchings", "empty_ticks")
_DRAWS_PER_TICK = 1 << 20


@rule
def next_draw(device: "DeviceState") -> int:
    """Number a device's draws, so that those of a tick do not depend on how many came before."""
    device._last_draw = max(device._last_draw + 1, device._tick * _DRAWS_PER_TICK)
    return device._last_draw


class DeviceState:
    """One load's device, as `step` sees it. Its class adds its parameters, constants and state."""

    __slots__ = ("_draw", "_last_draw", "_tick", "index", "interval_s", "max_mw", "min_mw")

    index: int
    min_mw: float
    max_mw: float
    interval_s: float
    _tick: int
    _last_draw: int
    _draw: Callable[[int, int], float]

    @property
    def time_s(self) -> float:
        return self._tick * self.interval_s

    def random(self) -> float:
        """Return a new draw from [0, 1)."""
        return self._draw(next_draw(self), self.index)

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> float: ...

        def __setattr__(self, name: str, value: Any) -> None: ...


class Parameters(SimpleNamespace):
    """Some devices' parameters, `min_mw` and `max_mw`, as columns. NaN stands for "left out"."""

    interval_s: float
    rng: np.random.Generator

    def __len__(self) -> int:
        return len(self.max_mw)

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Floats: ...


class Problem(NamedTuple):
    """The parameters that could be to blame, the devices that have the problem, and its words."""

    keys: tuple[str, ...]
    wrong: Flags
    message: str


@dataclass(frozen=True, kw_only=True)
class DeviceTraits:
    """What `Device.traits` declares, for `check`, "auto" gains and the best possible nadir.

    Each is one number, or an array with one for each device.

    Attributes:
        lag_s: the time constant with which its relief follows a command, or 0 if that is at once.
            It must be given.
        ramp_s: the least time that it takes to move through its whole range.
        on_off: whether it gives all of its relief or none.
        min_on_s, min_off_s: the least times for which it stays on and off.
        store_s: how long a full store could give `max_mw`, or infinity if it never runs out.
        room_mw_s: the energy that it could absorb at the start, if that is not just what is
            missing from its store.
        refills: whether it takes the energy back by itself.
        cycles: whether it switches on and off by itself, as a thermostat does.
    """

    lag_s: Any
    ramp_s: Any = 0.0
    on_off: Any = False
    min_on_s: Any = 0.0
    min_off_s: Any = 0.0
    store_s: Any = None
    room_mw_s: Any = None
    refills: Any = False
    cycles: Any = False
    # Not public: `step` returns its command unchanged, so a load on its own clock acts as it
    # wakes, and not at the grid's next tick.
    ideal: Any = False


class Device(Extensible):
    """How a load's equipment turns commands into relief.

    Subclass it, declare parameters as annotated attributes, and write `step`. A parameter that is
    a number or a flag can be a column of the fleet's table. The other methods are optional. They
    run before the first tick, and their `devices` has an array for each such parameter and for
    `min_mw` and `max_mw`, with `interval_s` and a seeded NumPy generator, `rng`.
    """

    name: str = Field("", description="Its name in the results, and in a fleet's `class` column.")
    share: float | None = Field(
        None,
        ge=0,
        le=1,
        description="Share of the loads, picked at random. Classes without one split the rest.",
    )
    controller: Any = Field(
        None,
        description="Its loads' controller, as a name or as a table like `[controller]`; the "
        "scenario's if left out.",
    )
    dead_time_s: float = Field(0, ge=0, description="Wait before it acts: whole ticks.")

    state: ClassVar[Mapping[str, float]] = {}
    """Numbers that each device keeps, with their first values. Each is a column of its trace."""

    untraced: ClassVar[tuple[str, ...]] = ()
    """The names in `state` that are only working values, and are left out of the trace."""

    compiled: ClassVar[bool] = False
    """Whether Numba can compile `step`, which lets the array engine run it."""

    bidirectional: ClassVar[bool] = False
    """Whether `min_mw` is −`max_mw`, and not 0, where the fleet does not give it."""

    Traits: ClassVar[type[DeviceTraits]] = DeviceTraits

    def step(self, device: DeviceState, command_mw: float) -> float:
        """Run one device for a tick, and return its mean relief over that tick, in MW.

        Args:
            device: its parameters and `state`, with `min_mw`, `max_mw`, `index`, `time_s`,
                `interval_s` and `random()`, which gives a new draw from [0, 1) at each call.
            command_mw: the relief that its controller asked for, `dead_time_s` ago.
        """
        raise NotImplementedError

    def prepare(self, devices: Parameters) -> Values:
        """Return values that are worked out once, and become attributes of each device."""
        return {}

    def start(self, devices: Parameters) -> Values:
        """Return the first values of any names in `state` that differ from device to device."""
        return {}

    def available_mw(self, devices: Parameters) -> tuple[Floats, Floats]:
        """Return the least and the most relief that a controller can count on from each at rest."""
        return devices.min_mw, devices.max_mw

    def traits(self, devices: Parameters) -> DeviceTraits | None:
        """Declare how the devices respond. A subclass with its own `step` must declare again."""
        return None

    # The methods from here on are not public, and may change.

    def random_parameters(self, devices: Parameters) -> Values:
        """Return the parameters that are drawn for each device, unless a table gives them."""
        return {}

    def parameter_errors(self, devices: Parameters) -> Iterator[Problem]:
        """Yield `(keys, wrong, message)` for what no size of device or of tick could make right."""
        yield from ()

    def size_errors(self, devices: Parameters) -> Iterator[Problem]:
        """Yield the same for what does not suit a device's size, or the length of a tick."""
        yield from ()

    def parameter_warnings(self, devices: Parameters) -> Iterator[Problem]:
        """Yield the same for what can be run, but deserves a warning."""
        yield from ()


def step_compiles(model: type[Device]) -> bool:
    """Say whether the array engine can run a class."""
    return model.compiled and still_declares(model, "compiled", about=["step"])


@lru_cache(maxsize=256)
def column_types(model: type[Device]) -> dict[str, type]:
    """Return the parameters that can differ from load to load, each with float, int or bool."""
    types = {name: _number_type(field.annotation) for name, field in model.model_fields.items()}
    return {name: kind for name, kind in types.items() if kind and name != "share"}


def _number_type(annotation: Any) -> type | None:
    if get_origin(annotation) is Annotated:
        return _number_type(get_args(annotation)[0])
    if get_origin(annotation) in (Union, UnionType):  # None becomes NaN, which only a float can be
        parts = [_number_type(part) for part in get_args(annotation) if part is not NoneType]
        return float if all(parts) else None
    return annotation if annotation in (float, int, bool) else None
