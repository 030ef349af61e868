"""The whole loop as one matrix: measure, estimate, exchange, update, act."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from loadside.agents.devices.actuator import lag_shares
from loadside.agents.sensing import low_pass_memory
from loadside.assembly.sensing import Sensing
from loadside.assembly.timing import Timing
from loadside.basics.arrays import Floats
from loadside.basics.time import INSTANTS_PER_TICK
from loadside.comms.averaging import same_age_damping
from loadside.stability.aggregates import Aggregate
from loadside.stability.linear_system import LinearSystem, Signals, TooManyStates
from loadside.stability.plants import Plant
from loadside.stability.slopes import SENSED, Probed, kept_by

_FEW_STATES, _MOST_STATES = 64, 1200
# Loads out of phase swing less from tick to tick, as if this share of their stagger were a delay.
# Theory gives 0.3 for a fleet without end, and fleets of 50 were seen to need less.
_STAGGER_DELAY = 0.25


class LinearRule(NamedTuple):
    """One controller's linearisation in each of its aggregates."""

    controller: Probed
    aggregates: list[Aggregate]
    slopes: Floats  # by aggregate, output and input, as `Probe` orders them
    weights: Floats  # the mixing matrices, as in `Mixing`

    @property
    def answers(self) -> bool:
        """Whether any aggregate's command follows anything."""
        return any(slopes[0].any() for slopes in self.slopes)

    def mw_per(self, name: str) -> float:
        """Return how far all the commands move with a value: a load's own, and its mean."""
        inputs = (*SENSED, *kept_by(self.controller), *self.controller.sends)
        slopes = [aggregate.loads for aggregate in self.aggregates] @ self.slopes[:, 0]
        return float(abs(slopes)[np.equal(inputs, name)].sum())


def loop_matrix(
    plant: Plant, rules: list[LinearRule], sensing: Sensing, timing: Timing, *, stagger: float
) -> Floats:
    """Return the matrix that takes the grid and the fleet from one tick to the next."""

    def play(system: LinearSystem) -> None:
        grid = system.state(len(plant.a))
        deviation_hz = _measure(system, plant.c @ grid.now, sensing, timing.period_s)
        estimate_mw = _estimate(system, deviation_hz, sensing, timing)
        zones_mw = np.zeros_like(deviation_hz)
        for rule in rules:
            zone = [aggregate.zone for aggregate in rule.aggregates]
            loads = np.array([[aggregate.loads] for aggregate in rule.aggregates])
            relief = system.state(len(zone))
            command_mw = _update(system, rule, [deviation_hz[zone], estimate_mw[zone], relief.now])
            relief.next = _act(system, command_mw, rule.aggregates, timing.period_s)
            np.add.at(zones_mw, zone, loads * relief.next)
        zones_mw = system.delayed(zones_mw, _STAGGER_DELAY * stagger)
        grid.next = plant.a @ grid.now + plant.b @ zones_mw

    return _matrix(play) if rules else plant.a


def disagreement_matrix(rule: LinearRule) -> Floats:
    """Return the matrix for loads that swing against each other, which the grid cannot feel."""

    def play(system: LinearSystem) -> None:
        relief = system.state(len(rule.slopes))
        unfelt = np.zeros_like(relief.now)
        relief.next = _update(system, rule, [unfelt, unfelt, relief.now])

    return _matrix(play)


def has_integral_action(rule: LinearRule) -> bool:
    """Say whether a lasting residual makes every command grow in proportion to time."""
    count = len(rule.slopes)

    def play(system: LinearSystem) -> None:
        residual, relief = system.state(1), system.state(count)
        estimate_mw = residual.now.repeat(count, axis=0)
        relief.next = _update(system, rule, [0 * estimate_mw, estimate_mw, relief.now])

    with np.errstate(all="ignore"):
        later = np.linalg.matrix_power(_matrix(play), 4096)
        growth = (later @ later)[1 : 1 + count, 0] / later[1 : 1 + count, 0]
    return bool((abs(growth - 2) < 0.5).all())


def _matrix(play: Callable[[LinearSystem], None]) -> Floats:
    try:
        play(system := LinearSystem(most_states=_FEW_STATES))  # short rows are quicker
    except TooManyStates:
        play(system := LinearSystem(most_states=_MOST_STATES))
    return system.matrix()


def _measure(
    system: LinearSystem, deviation_hz: Signals, sensing: Sensing, period_s: float
) -> Signals:
    late_hz = system.delayed(deviation_hz, sensing.sensor.delay_s / period_s)
    filtered_hz = system.smoothed(late_hz, low_pass_memory(sensing.filter_s, period_s))
    # A meter that repeats its last reading now and then is, on average, a low-pass too.
    return system.smoothed(filtered_hz, sensing.sensor.dropout)


def _estimate(
    system: LinearSystem, deviation_hz: Signals, sensing: Sensing, timing: Timing
) -> Signals:
    step = sensing.filters[round(timing.period_s / timing.step_s * INSTANTS_PER_TICK)]
    estimates = []
    for reading_hz in deviation_hz:
        state = system.state(len(step) - 1)
        updated = step[:, :-1] @ state.now + step[:, -1:] * reading_hz
        state.next = updated[:-1]
        estimates.append(updated[-1])
    return np.array(estimates)


def _update(system: LinearSystem, rule: LinearRule, sensed: list[Signals]) -> Signals:
    """Return each aggregate's command."""
    names = kept_by(rule.controller)
    kept = [system.state(len(rule.slopes)) for _ in names]
    own = dict(zip((*SENSED, *names), (*sensed, *(state.now for state in kept)), strict=True))
    means = [_average(system, rule, own[name]) for name in rule.controller.sends]
    outputs = rule.slopes @ np.array([*own.values(), *means]).swapaxes(0, 1)
    for index, state in enumerate(kept):
        state.next = outputs[:, index]
    return kept[0].next


def _average(system: LinearSystem, rule: LinearRule, own: Signals) -> Signals:
    mean = own
    for age, sent in enumerate(system.history(own, len(rule.weights) - 1)):
        weights = rule.weights[age]
        heard = weights @ sent
        share = abs(weights).sum(axis=1, keepdims=True)  # a weight below 0 is of an opposite value
        if rule.controller.same_age:
            mean = mean + same_age_damping(age) * (heard - share * sent)
        else:
            mean = mean + heard - share * own
    return mean


def _act(
    system: LinearSystem, command_mw: Signals, aggregates: list[Aggregate], period_s: float
) -> Signals:
    """Return each aggregate's mean relief over the tick."""
    relief_mw = command_mw.copy()
    for index, aggregate in enumerate(aggregates):
        target_mw = system.delayed(command_mw[index : index + 1], aggregate.dead_time_s / period_s)
        if aggregate.lag_s:
            level = system.state(1)
            lag_end, lag_mean = lag_shares(aggregate.lag_s, period_s)
            gap_mw = target_mw - level.now
            level.next = level.now + lag_end * gap_mw
            target_mw = level.now + lag_mean * gap_mw
        relief_mw[index] = target_mw
    return relief_mw
