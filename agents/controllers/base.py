"""What every controller is, built in or the user's own."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from loadside.agents.fleet import Fleet
from loadside.agents.optimum import Optimum
from loadside.basics.rules import clip, rule
from loadside.basics.settings import Settings

if TYPE_CHECKING:
    from loadside.agents.load import Load


@dataclass(frozen=True)
class Setup:
    """What a controller may be told before a run, to set its gains."""

    fleet: Fleet
    optimum: Optimum
    hz_per_mw: float  # how far 1 MW moves frequency in a tick, in the loads' model
    noise_hz: float
    late_ticks: float  # mean delay and lag of a load's own loop, beyond the tick itself
    max_degree: int
    rng: np.random.Generator

    @property
    def loop_gain(self) -> float:
        """The share of a mismatch that the fleet can correct each tick, and stay well damped."""
        return 0.5 / (1 + self.late_ticks)


class Controller(Settings):
    """The rule by which each load decides its relief.

    Subclass it, declare parameters as annotated attributes, and write `update`.
    """

    state: ClassVar[Mapping[str, float]] = {}
    """Numbers that each load keeps, with their first values. Each is a column of its trace."""

    sends: ClassVar[tuple[str, ...]] = ()
    """The load's values that it sends to its neighbours before each update."""

    same_age: ClassVar[bool] = False
    """Compare a delayed value with the load's own of that time, and not with its present one."""

    compiled: ClassVar[bool] = False
    """Whether Numba can compile `update`, which lets the array engine run it."""

    def update(self, load: "Load", mean: Any) -> float:
        """Return the relief that a load wants, in MW. `mean` has each sent value's average."""
        raise NotImplementedError

    def prepare(self, setup: Setup) -> dict[str, Any]:
        """Return attributes to set before the run, such as a gain that depends on the fleet."""
        return {}

    def start(self, setup: Setup) -> dict[str, Any]:
        """Return the first dual and state: a number, or one for each load."""
        return {"dual": 0.0, **self.state}

    def warnings(self, setup: Setup) -> list[str]:
        """Return reasons to distrust this controller on this fleet."""
        return []

    if TYPE_CHECKING:  # `prepare` adds attributes

        def __getattr__(self, name: str) -> Any: ...


class ControllerError(RuntimeError):
    """A controller failed, in a certain load at a certain time."""

    @classmethod
    def at(cls, load: str | int, time_s: float, error: BaseException) -> Self:
        return cls(
            f"the controller failed in load {load} at {time_s:.10g} s: "
            f"{type(error).__name__}: {error}"
        )


@rule
def allowed(load: Any, wanted_mw: float) -> float:
    """Hold a command within the load's range, or at the value that an event forces."""
    forced_mw: float = load.forced_mw
    wanted_mw = clip(wanted_mw, load.min_mw, load.max_mw)
    return wanted_mw if forced_mw != forced_mw else forced_mw


@rule
def command(load: Any, wanted_mw: float) -> float:
    """Return `allowed`, having checked what a controller returned."""
    if wanted_mw is not None:
        if load.min_mw <= wanted_mw <= load.max_mw and load.forced_mw != load.forced_mw:
            return wanted_mw
        if math.isfinite(wanted_mw):
            return allowed(load, wanted_mw)
    raise ValueError("update must return the relief in MW, as a finite number")
