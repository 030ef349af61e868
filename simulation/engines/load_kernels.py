"""The array engine's loops over loads. Each applies rules from `agents` to a chunk of the fleet."""

from functools import cache
from typing import Any

from loadside.agents.controllers.base import Controller, allowed, command
from loadside.agents.controllers.builtin import CONTROLLERS
from loadside.agents.device import move
from loadside.agents.disutility import PiecewiseQuadratic
from loadside.agents.sensor import reading
from loadside.comms.draws import normal, uniform
from loadside.engines.compiler import callable_when_compiled, kernel
from loadside.engines.rows import row

COST = "min_mw max_mw q q_down inner outer knee_share"
STRIP = 200  # loads whose beliefs fit in the first-level cache

_disutility = PiecewiseQuadratic.disutility


@kernel
def measure(
    out: Any, last_hz: Any, bias_hz: Any, first: int, tick: int, deviation_hz: float, meter: Any
) -> None:
    noise_hz, noise_key, resolution_hz, dropout, dropout_key = meter
    if noise_hz:
        for i in range(len(out)):
            out[i] = normal(noise_key, tick, first + i)
    for i in range(len(out)):
        missed = dropout > 0 and uniform(dropout_key, tick, first + i) < dropout
        error_hz = bias_hz[i] + noise_hz * out[i]
        out[i] = reading(deviation_hz, error_hz, resolution_hz, missed, last_hz[i])


@cache
def estimating(order: int) -> Any:
    """Return the product of the filter's matrix with each load's [ŝ, measured]."""

    def estimate(matrix: Any, belief: Any, first: int, measured: Any, out: Any, strip: Any) -> None:
        for start in range(0, len(measured), STRIP):
            fresh = measured[start : start + STRIP]
            for j in range(order):
                old, kept = belief[j, first + start :], strip[j]
                for i in range(len(fresh)):
                    kept[i] = old[i]
            new = belief[0, first + start :]
            for i in range(len(fresh)):
                new[i] = fresh[i]
            for j in range(1, order + 1):
                new = belief[j, first + start :] if j < order else out[start:]
                for i in range(len(fresh)):
                    total = matrix[j, order] * fresh[i]
                    for k in range(order):
                        total += matrix[j, k] * strip[k, i]
                    new[i] = total

    return kernel(estimate, order, fastmath={"contract"})


@cache
def deciding(kind: type[Controller], parameter_names: str, load_names: str) -> Any:
    """Return a controller's update of each load. `at` tells where a user's rule failed."""
    update: Any = kind.update
    mean_names = " ".join([*kind.sends, "count"])
    built_in = kind in CONTROLLERS.values()
    callable_when_compiled(update, any(update is own.update for own in CONTROLLERS.values()))

    def decide(parameters: Any, loads: Any, means: Any, size: int, at: Any) -> None:
        controller = row(parameter_names, parameters, None)
        for i in range(size):
            load = row(load_names, loads, i)
            if built_in:
                load.command_mw = allowed(load, update(controller, load, row(mean_names, means, i)))
            else:
                at[0] = i
                load.command_mw = command(load, update(controller, load, row(mean_names, means, i)))

    # A user's rule may depend on files that we do not watch, so it is never cached.
    options = {} if built_in else {"cache": False, "_nrt": True}
    return kernel(decide, (kind.__qualname__, parameter_names, load_names), **options)


@cache
def moving(device_names: str) -> Any:
    """Return the step of each device. `commands` is a ring, with a row for each recent tick."""

    def move_all(devices: Any, commands: Any, first: int, tick: int, relief_mw: Any) -> None:
        now = tick % len(commands)
        for i in range(len(relief_mw)):
            device = row(device_names, devices, i)
            relief_mw[i] = move(device, commands[now - int(device.dead_ticks), first + i])

    return kernel(move_all, device_names)


def _total_disutility(costs: Any, relief_mw: Any) -> float:
    total = 0.0
    for i in range(len(relief_mw)):
        total += _disutility(row(COST, costs, i), relief_mw[i])
    return total


total_disutility = kernel(_total_disutility, fastmath={"reassoc", "nsz"})
