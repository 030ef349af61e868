"""The whole loop as one matrix: measure, estimate, exchange, update, act."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from loadside.agents.sensor import low_pass_memory
from loadside.assembly.sensing import Sensing
from loadside.assembly.timing import Timing
from loadside.basics.arrays import Floats
from loadside.basics.time import INSTANTS_PER_TICK
from loadside.comms.averaging import same_age_damping
from loadside.stability.lumps import Lump
from loadside.stability.plants import Plant
from loadside.stability.signals import Signals, System, TooManyStates
from loadside.stability.slopes import SENSED, Probed, kept_by

_FEW_STATES, _MOST_STATES = 64, 1200
# Loads out of phase swing less from tick to tick, as if this share of their stagger were a delay.
# Theory gives 0.3 for a fleet without end, and fleets of 50 were seen to need less.
_STAGGER_DELAY = 0.25


class Rule(NamedTuple):
    """A controller in each lump, as far as small changes go."""

    controller: Probed
    slopes: Floats  # by lump, output and input, as `Probe` orders them
    weights: Floats  # of what lumps hear, as in `Mixing`

    @property
    def answers(self) -> bool:
        """Whether any lump's command follows anything."""
        return any(slopes[0].any() for slopes in self.slopes)


def loop_matrix(
    plant: Plant, lumps: list[Lump], rule: Rule, sensing: Sensing, timing: Timing
) -> Floats:
    """Return the matrix that takes the grid and the fleet from one tick to the next.

    The plant's places are the lumps' zones.
    """
    zone = [lump.zone for lump in lumps]

    def play(system: System) -> None:
        grid, relief = system.state(len(plant.a)), system.state(len(lumps))
        deviation_hz = _measure(system, plant.c @ grid.now, sensing, timing.period_s)
        estimate_mw = _estimate(system, deviation_hz, sensing, timing)
        command_mw = _update(system, rule, [deviation_hz[zone], estimate_mw[zone], relief.now])
        relief.next = _act(system, command_mw, lumps, timing.period_s)

        total_mw = np.array([[lump.loads] for lump in lumps]) * relief.next
        total_mw = system.delayed(total_mw, _STAGGER_DELAY * timing.stagger)
        grid.next = plant.a @ grid.now + plant.b[:, zone] @ total_mw

    return _matrix(play) if lumps else plant.a


def quarrel_matrix(rule: Rule) -> Floats:
    """Return the matrix for loads that swing against each other, which the grid cannot feel."""

    def play(system: System) -> None:
        relief = system.state(len(rule.slopes))
        unfelt = np.zeros_like(relief.now)
        relief.next = _update(system, rule, [unfelt, unfelt, relief.now])

    return _matrix(play)


def _matrix(play: Callable[[System], None]) -> Floats:
    try:
        play(system := System(room=_FEW_STATES))  # short rows are quicker
    except TooManyStates:
        play(system := System(room=_MOST_STATES))
    return system.matrix()


def _measure(system: System, deviation_hz: Signals, sensing: Sensing, period_s: float) -> Signals:
    late_hz = system.delayed(deviation_hz, sensing.sensor.delay_s / period_s)
    filtered_hz = system.smoothed(late_hz, low_pass_memory(sensing.filter_s, period_s))
    # A meter that repeats its last reading now and then is, on average, a low-pass too.
    return system.smoothed(filtered_hz, sensing.sensor.dropout)


def _estimate(system: System, deviation_hz: Signals, sensing: Sensing, timing: Timing) -> Signals:
    step = sensing.filters[round(timing.period_s / timing.step_s * INSTANTS_PER_TICK)]
    estimates = []
    for reading_hz in deviation_hz:
        belief = system.state(len(step) - 1)
        updated = step[:, :-1] @ belief.now + step[:, -1:] * reading_hz
        belief.next = updated[:-1]
        estimates.append(updated[-1])
    return np.array(estimates)


def _update(system: System, rule: Rule, sensed: list[Signals]) -> Signals:
    """Return each lump's command."""
    names = kept_by(rule.controller)
    kept = [system.state(len(rule.slopes)) for _ in names]
    own = dict(zip((*SENSED, *names), (*sensed, *(state.now for state in kept)), strict=True))
    means = [_average(system, rule, own[name]) for name in rule.controller.sends]
    outputs = rule.slopes @ np.array([*own.values(), *means]).swapaxes(0, 1)
    for index, state in enumerate(kept):
        state.next = outputs[:, index]
    return kept[0].next


def _average(system: System, rule: Rule, own: Signals) -> Signals:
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


def _act(system: System, command_mw: Signals, lumps: list[Lump], period_s: float) -> Signals:
    """Return each lump's mean relief over the tick."""
    relief_mw = command_mw.copy()
    for index, lump in enumerate(lumps):
        target_mw = system.delayed(command_mw[index : index + 1], lump.dead_time_s / period_s)
        if lump.lag_s:
            level = system.state(1)
            gap_mw, closed = target_mw - level.now, -math.expm1(-period_s / lump.lag_s)
            level.next = level.now + closed * gap_mw
            target_mw = target_mw - closed * lump.lag_s / period_s * gap_mw
        relief_mw[index] = target_mw
    return relief_mw
