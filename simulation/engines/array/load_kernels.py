"""The array engine's loops over loads. Each applies rules from `agents` to a chunk of the fleet."""

from functools import cache
from typing import Any

from loadside.agents.command import allowed, command
from loadside.agents.controllers.base import Controller
from loadside.agents.controllers.builtin import CONTROLLERS
from loadside.agents.disutility import PiecewiseQuadratic, Shape
from loadside.agents.sensor import low_pass, reading
from loadside.basics.compiler import SUMMING, callable_when_compiled, kernel
from loadside.basics.draws import two_normals, two_words, uniform
from loadside.engines.array.intrinsics import multiply
from loadside.engines.array.rows import row

COST = "min_mw max_mw q q_down"
_SHAPE = " ".join(Shape._fields)
_disutility = PiecewiseQuadratic.disutility


@kernel
def draw_normals(key: int, tick: int, first: int, size: int, words: Any, out: Any) -> None:
    """`first` is even. In two loops, the second runs eight wide rather than four."""
    firsts, seconds = words[0], words[1]
    for k in range((size + 1) // 2):
        firsts[k], seconds[k] = two_words(key, tick, first // 2 + k)
    for k in range((size + 1) // 2):
        out[2 * k], out[2 * k + 1] = two_normals(firsts[k], seconds[k])


@cache
def sensing(order: int, plain: bool) -> Any:
    """Return each load's reading, and the product of the filter's matrix with [ŝ, reading].

    A `plain` meter neither rounds nor misses, and then pays for neither.
    """

    def sense(matrix: Any, columns: Any, bias_hz: Any, normals: Any, meter: Any, now: Any) -> None:
        noise_hz, resolution_hz, dropout, dropout_key, memory = meter
        first, tick, deviation_hz, filtered_hz = now
        for i in range(len(bias_hz)):
            missed = not plain and uniform(dropout_key, tick, first + i) < dropout
            error_hz, step_hz = bias_hz[i] + noise_hz * normals[i], 0.0 if plain else resolution_hz
            sensed_hz = deviation_hz + error_hz
            if not plain:
                filtered_hz[i] = sensed_hz = low_pass(sensed_hz, filtered_hz[i], memory)
            hz = reading(sensed_hz, step_hz, missed, columns[0][i])
            multiply(matrix, columns, i, hz)

    return kernel(sense, (order, plain))


@cache
def deciding(kind: type[Controller], parameter_names: str, load_names: str, shape: Shape) -> Any:
    """Return a controller's update of each load, which also sums as `moving` does.

    The cost's shape is compiled in, so that a quadratic pays nothing for a knee.
    """
    update: Any = kind.update
    mean_names, load_names = " ".join([*kind.sends, "count"]), f"{load_names} {_SHAPE}"
    built_in, constants = kind in CONTROLLERS.values(), tuple(shape)
    callable_when_compiled(update, any(update is own.update for own in CONTROLLERS.values()))

    def decide(parameters: Any, loads: Any, means: Any, size: int, at: Any) -> tuple[float, ...]:
        controller = row(parameter_names, parameters, None)
        disutility = relief_mw = moved_mw = 0.0
        for i in range(size):
            load, mean = row(load_names, (*loads, *constants), i), row(mean_names, means, i)
            if built_in:
                new_mw = allowed(load, update(controller, load, mean))
            else:
                at[0] = i  # to name the load if the user's rule fails
                new_mw = command(load, update(controller, load, mean))
            disutility, relief_mw = disutility + _disutility(load, new_mw), relief_mw + new_mw
            moved_mw, load.command_mw = moved_mw + abs(new_mw - load.command_mw), new_mw
        return disutility, relief_mw, moved_mw

    # A user's rule may depend on files that we do not watch, so it is never cached.
    options = {} if built_in else {"cache": False, "_nrt": True}
    variant = kind.__qualname__, parameter_names, load_names, constants
    return kernel(decide, variant, fastmath=SUMMING, **options)


@cache
def moving(move: Any, device_names: str) -> Any:
    """Return the step of each device, which sums disutility, relief and movement.

    `commands` is a ring, with a row for each recent tick.
    """
    names = f"{device_names} relief_mw {COST} {_SHAPE}"

    def move_all(devices: Any, commands: Any, first: int, tick: int) -> tuple[float, ...]:
        now = tick % len(commands)
        disutility = relief_mw = moved_mw = 0.0
        for i in range(len(devices[0])):
            device = row(names, devices, i)
            new_mw = move(device, commands[now - int(device.dead_ticks), first + i])
            disutility, relief_mw = disutility + _disutility(device, new_mw), relief_mw + new_mw
            moved_mw, device.relief_mw = moved_mw + abs(new_mw - device.relief_mw), new_mw
        return disutility, relief_mw, moved_mw

    return kernel(move_all, (move.__name__, names))
