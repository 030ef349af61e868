"""A flexible load, as a SimPy process."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from loadside.agents.clock import Clock, Tick
from loadside.agents.command import ControllerError, command
from loadside.agents.sensing import Estimator, Sensor
from loadside.basics.time import Process
from loadside.comms.averaging import Mean
from loadside.comms.radio import Message, Radio


@dataclass(slots=True, eq=False)
class Load:
    """One load. It knows only what it measured, was configured with, or was sent."""

    def run(self) -> Process:
        """Measure, estimate, exchange, update, act."""
        while True:
            tick = yield self.clock.next_tick()
            self.deviation_hz = self.sensor.measure(tick.deviation_hz, tick.interval_s)
            self.estimate_mw = self.estimator.update(self.deviation_hz, tick.interval)

            self.radio.send(self, tick.number, tick.instant)
            yield self.clock.all_have_sent
            mean = self.radio.average(tick.instant)

            try:
                self.command_mw = command(self, self.update(self, mean))
            except Exception as error:
                raise self._load_failure(error) from error

            if self.acts_at_once:  # otherwise its device follows, in a process of its own
                self.relief_mw = self.command_mw

    name: str | int
    index: int
    min_mw: float
    max_mw: float
    q: float
    nominal_hz: float
    acts_at_once: bool
    clock: Clock
    tick: Tick  # its clock's latest
    sensor: Sensor
    estimator: Estimator
    radio: Radio
    update: Callable[["Load", Mean], float]  # its controller's rule
    prox: Callable[..., float]
    marginal: Callable[[float], float]
    draw: Callable[[int, int], float]
    # A controller's state shares the load's names, so these keep out of its way.
    _load_controller: str  # as an error names it
    _load_device: object
    _load_memory: dict[Any, Any] = field(default_factory=dict)

    deviation_hz: float = float("nan")
    estimate_mw: float = float("nan")
    dual: float = 0.0
    command_mw: float = 0.0
    relief_mw: float = 0.0
    forced_mw: float = float("nan")

    @property
    def measured_hz(self) -> float:
        return self.nominal_hz + self.deviation_hz

    @property
    def time_s(self) -> float:
        return self.tick.time_s

    @property
    def interval_s(self) -> float:
        return self.tick.interval_s

    @property
    def updates(self) -> int:
        """How many updates came before this one."""
        return self.tick.number

    @property
    def inbox(self) -> list[Message]:
        """The messages that arrived since its last tick, in the order of their sending."""
        return self.radio.inbox()

    @property
    def neighbours(self) -> tuple[int, ...]:
        """The places in the fleet of those that it sends to."""
        return tuple(link.receiver for link in self.radio.links)

    @property
    def memory(self) -> dict[Any, Any]:
        """A dict of its own, for anything that is not one number."""
        return self._load_memory

    @property
    def stored(self) -> float:
        """How much of its store it can still give, from 0 to 1. Without a store, 1."""
        return getattr(self._load_device, "stored", 1.0)

    def random(self) -> float:
        """Return this load's draw from [0, 1) for this tick."""
        return self.draw(self.tick.number, self.index)

    def _load_failure(self, error: Exception) -> ControllerError:
        return ControllerError.at(self._load_controller, self.name, self.time_s, error)

    if TYPE_CHECKING:  # a controller adds its own state

        def __getattr__(self, name: str) -> float: ...

        def __setattr__(self, name: str, value: Any) -> None: ...
