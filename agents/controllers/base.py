"""What every controller is, built in or the user's own, and what it declares."""

import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, TypeVar

import numpy as np
from pydantic import ConfigDict, Field

from loadside.agents.fleet import Fleet
from loadside.agents.load import Load
from loadside.agents.optimum import Optimum
from loadside.agents.sensing import SensorSettings
from loadside.basics.arrays import Floats
from loadside.basics.draws import generator
from loadside.basics.errors import InputError
from loadside.basics.settings import Extensible, ancestors_since, still_declares
from loadside.comms.averaging import Mean
from loadside.comms.links import Links

Values = dict[str, float | Floats]
AUTO: Any = "auto"

if TYPE_CHECKING:
    Value = TypeVar("Value")
    Gain = float  # `prepare` has turned "auto" into a number before `update` reads it
    Prepared = Annotated[Value, "set by prepare"]
else:
    Gain = Annotated[float, Field(gt=0, le=1e12)] | Literal["auto"]
    Prepared = ClassVar  # so that it is no key of a scenario


@dataclass(frozen=True, kw_only=True)
class Traits:
    """What a controller declares about its rule, as `traits = Traits(...)` in its class.

    A subclass inherits them, unless it has an `update` of its own. Each function is given the
    controller as it runs, with every "auto" turned into a number.

    Attributes:
        main_gain: the name of the parameter whose largest stable value `check` finds. `tune`
            searches it from half to eight times its value, or that of "auto".
        tuning_ranges: a `(low, high)` for each other parameter that `tune` searches by default.
            None has it searched as the main gain is.
        integrates: whether each load takes its neighbours' mean price and adds a multiple of the
            residual. Such loads hold their relief, and cannot swing against each other.
        dual_step: a function `(controller, tick)` that says how far 1 MW of residual moves the
            dual, or returns None if the dual has a limit. It turns on the warnings of wind-up.
        convergence_bound: a function `(controller, setup)` that returns the largest main gain
            for which a theorem proves convergence, or None.
        offer: the name of the parameter that is its offer in MW. If that is None, `qualify`
            searches for the largest that passes.
        product: the name of the parameter that names the reserve for which it is set up. If that
            is None, `qualify` gives it the product under test.
    """

    main_gain: str | None = None
    tuning_ranges: Mapping[str, tuple[float, float] | None] = field(default_factory=dict)
    integrates: bool = False
    dual_step: Callable[[Any, int], float | None] | None = None
    convergence_bound: Callable[[Any, Any], float | None] | None = None
    offer: str | None = None
    product: str | None = None

    # The rest are not public, and may change.
    wind_up_advice: str = "A limit on the dual prevents that."  # ends the warnings of wind-up
    responds: bool = True  # false if the loads never give relief
    timed_release: bool = False  # relief ends after a time, though nothing else changes
    # If neighbours trade relief to level their marginal costs, the name of the parameter that
    # gives the MW for each unit of difference.
    marginal_gain: str | None = None
    # For a rule whose gains adapt, `(controller, *, shortfall_mw, period_s, meters)` gives a list
    # of controllers with fixed gains, for a mean over so many meters. `check` judges the first,
    # which is the rule at rest. It cannot tell if another is unstable, or if there is none.
    with_fixed_gains: Callable[..., list[Any]] | None = None


_UNDECLARED = Traits()


def traits_of(controller: object) -> Traits:
    """Return what a controller declares."""
    return declared_by(type(controller))


def declared_by(kind: type) -> Traits:
    """Return a class's traits. Anything else that it calls `traits` is its own affair."""
    for ancestor in ancestors_since(kind, ["update"]):
        if isinstance(traits := vars(ancestor).get("traits"), Traits):
            return traits
    return _UNDECLARED


@dataclass(frozen=True)
class Setup:
    """What a controller is told before a run, in `prepare`, `start` and `warnings`.

    Members that are not listed here may change from one release to the next.

    Attributes:
        fleet: the `len(fleet)` loads that run this controller. Each has an entry in the arrays
            `min_mw`, `max_mw`, `q` and `curvature`, the least second derivative of its disutility.
            `load.index` counts the whole fleet, so give a load its own value through `start`.
        optimum: the fleet's supply curve. `optimum.price(relief_mw)` is the price at which it gives
            a total, and `optimum.supply(price)` is the inverse. `optimum.answers(price)` has
            each load's part.
        hz_per_mw: how far 1 MW moves frequency in a tick, in the loads' model of the grid.
        period_s: the mean time between a load's ticks.
        late_ticks: the mean delay and lag of meter and device, beyond the tick itself.
        loop_gain: the share of a mismatch that the fleet can correct each tick, and stay damped.
        sensor: the scenario's `[sensor]` table.
        max_degree: the most neighbours that a load has.
        rng: a seeded NumPy generator, for the loads' first state.
    """

    fleet: Fleet
    optimum: Optimum
    hz_per_mw: float
    steady_mw_per_hz: float  # the residual that a lasting deviation means, in the loads' model
    sensor: SensorSettings
    filter_s: float  # the time constant of the meter's low-pass
    jump_hz_per_mw: float | None  # on a network, how far relief moves nearby meters at once
    grid_variance: float  # what the grid's noise adds in a second to that of its energy, in (MW s)²
    period_s: float
    stagger: float  # the share of the period over which the loads' ticks are spread
    plain_mean: bool  # whether a load's mean weighs values of this very tick, all alike
    late_ticks: float
    max_degree: int
    links: Links
    first_imbalance_s: float  # when the grid's first event comes, or infinity; for warnings only
    seed: int

    @cached_property
    def rng(self) -> np.random.Generator:
        return generator(self.seed, "controller start")

    @property
    def loop_gain(self) -> float:
        return 0.5 / (1 + self.late_ticks)


class Controller(Extensible):
    """The rule by which each load decides its relief.

    Subclass it, declare parameters as annotated attributes, and write `update`. One instance
    serves the whole fleet, so whatever a load must remember goes in `state` or `load.memory`.
    Declare `controllers.Traits` to get a limit on its gain, warnings of wind-up and tuning.
    """

    model_config = ConfigDict(ignored_types=(Traits,))

    state: ClassVar[Mapping[str, float]] = {}
    """Numbers that each load keeps, with their first values. Each is a column of its trace."""

    untraced: ClassVar[tuple[str, ...]] = ()
    """The names in `state` that are only working values, and are left out of the trace."""

    sends: ClassVar[tuple[str, ...]] = ()
    """The load's values that it sends to its neighbours before each update."""

    same_age: ClassVar[bool] = False
    """Compare a delayed value with the load's own of that time, and not with its present one."""

    compiled: ClassVar[bool] = False
    """Whether Numba can compile `update`, which lets the array engine run it."""

    def update(self, load: Load, mean: Mean) -> float:
        """Return the relief that a load wants, in MW. It is called for each load at each tick.

        Args:
            load: what this load measured, was configured with, or was sent, and its `state`.
            mean: the average of each value in `sends`, over this load and those that it heard.
        """
        raise NotImplementedError

    def should_send(self, load: Load) -> bool:
        """Say whether a load sends at this tick. It has its new estimate, and may set its state."""
        return True

    def prepare(self, setup: Setup) -> Values:
        """Return values that are worked out once before a run, and become attributes of `self`.

        They are numbers or arrays: that of a gain whose default is "auto", or a new constant.
        """
        return {}

    def start(self, setup: Setup) -> Values:
        """Return the first dual and state: a number, or one for each load.

        A name that is `untraced` may be a list of numbers: give it a table of one row, or a row for
        each load. Such a list may be sent, and its mean is then a list too.
        """
        return {"dual": 0.0, **self.state}

    def warnings(self, setup: Setup) -> list[str]:
        """Return reasons to distrust this controller on this fleet, for `check` and the summary."""
        return []

    def __setattr__(self, name: str, value: Any) -> None:
        try:
            super().__setattr__(name, value)
        except ValueError:
            raise InputError(cannot_set(name)) from None


def cannot_set(name: str) -> str:
    """Return the words for a rule that assigns to the controller."""
    return (
        f"{name} cannot be set on a controller, since one serves all the loads: "
        f"declare it in `state` and set load.{name}, or override a parameter in the scenario"
    )


def not_sent(name: str) -> str:
    """Return the words for a rule that reads the mean of a value that nobody sends."""
    return f'there is no mean.{name}, because the loads do not send it: add "{name}" to `sends`'


def chooses_when_to_send(controller: Controller) -> bool:
    """Say whether a controller has a `should_send` of its own, and not a mere namesake."""
    kind = type(controller)
    if kind.should_send is Controller.should_send or not callable(kind.should_send):
        return False
    try:
        inspect.signature(controller.should_send).bind("load")
    except TypeError:  # a step of `update`, or else a slip that the first tick will report
        return "should_send" not in kind.update.__code__.co_names
    return True


def untraced_state(controller: Controller) -> Collection[str]:
    """Return the names in `untraced`, unless that is a parameter or a constant of its own."""
    names = getattr(type(controller), "untraced", ())
    return names if isinstance(names, Collection) else ()


def can_compile(kind: type[Controller]) -> bool:
    """Say whether a class is `compiled`. One with a rule of its own does not inherit that."""
    return kind.compiled and still_declares(kind, "compiled", about=("update", "should_send"))


def prepared(given: Controller, setup: Setup, **changes: Any) -> Controller:
    """Return a controller as it runs, after some changes to its parameters."""
    changed = given.model_copy(update=changes) if changes else given
    return changed.model_copy(update=changed.prepare(setup))


def has_auto(controller: Controller, gain: str) -> bool:
    """Say whether a gain is "auto" unless it is given."""
    default = type(controller).model_fields[gain].default
    return isinstance(default, str) and default == AUTO
