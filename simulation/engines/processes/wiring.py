"""Connects the loads to the grid and to each other's radios, and tells them of events."""

import math
from array import array
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from loadside.agents.command import answered
from loadside.agents.controllers.base import Controller, chooses_when_to_send
from loadside.agents.load import Load
from loadside.agents.script import Conditions, Script
from loadside.assembly.control import Control, Controls
from loadside.assembly.timing import Timing
from loadside.assembly.tracing import Tracing
from loadside.basics.arrays import Floats, Indices
from loadside.basics.compiler import kernel
from loadside.basics.draws import Buffered
from loadside.basics.time import INSTANTS_PER_TICK
from loadside.comms.links import Faults, Links, Traffic, bursting, fate
from loadside.comms.radio import Channel, Link, Log
from loadside.grid.interface import FrequencyHistory, Grid

BLOCK = 128  # the draws that are made at once for a link or a meter


class Coupling:
    """Relief reaches the grid at each tick, and at once from a load on its own clock."""

    def __init__(self, grid: Grid, history: FrequencyHistory, bus_index: Indices) -> None:
        self.grid, self.history, self._bus_index = grid, history, bus_index
        self.loads: Sequence[Load] = ()
        self.given_mw: Floats = np.zeros(len(bus_index))  # each load's relief at the last tick
        self._reached = 0  # the instant up to which the grid has been advanced
        self._woken: list[tuple[Load, float]] = []  # loads woken since, and their old relief
        self._wakings = 0
        self._last_waking = [0] * len(bus_index)

    def advance(self, instant: int) -> None:
        """Bring the grid to an instant, under what loads have done since the last one."""
        if instant > self._reached:
            for load, before_mw in self._woken:
                self.grid.relief_mw[load.sensor.bus_index] += load.relief_mw - before_mw
            self._woken.clear()
            self.grid.advance(instant)
            self._reached = instant

    def relief_by_bus(self) -> Floats:
        """Return what the loads give now, at each bus."""
        self.given_mw = np.fromiter([load.relief_mw for load in self.loads], float, len(self.loads))
        self._woken.clear()
        by_bus = np.bincount(self._bus_index, self.given_mw, minlength=len(self.grid.relief_mw))
        return by_bus.astype(float)

    def wake_all(self, instant: int) -> list[float]:
        """Return the frequency that reaches the meters at each bus, on the grid's tick."""
        sensed_hz: list[float] = self.history.sensed_hz(instant).tolist()
        return sensed_hz

    def wake_one(self, index: int, instant: int) -> list[float]:
        """Return the same for a load that may act between the grid's ticks."""
        self.advance(instant)
        load = self.loads[index]
        self._woken.append((load, load.relief_mw))
        self._wakings = self._last_waking[index] = self._wakings + 1
        sensed_hz: list[float] = self.history.sensed_hz(instant).tolist()
        return sensed_hz

    def in_order_of_waking(self) -> list[Load]:
        """Return the loads as they last woke, which is how SimPy orders those next due together."""
        return sorted(self.loads, key=lambda load: self._last_waking[load.index])


def _sends_its_own_way(control: Control) -> bool:
    return chooses_when_to_send(control.controller) or any(control.sent_lists.values())


def open_channels(
    links: Links, controls: Controls, script: Script, timing: Timing, tracing: Tracing
) -> list[Channel]:
    """Return what the radios of each controller's loads share. All keep one count and one log."""
    one_by_one = tracing.messages or timing.own_clocks or script.touches_messages
    traffic, log = Traffic(), Log() if tracing.messages else None
    return [
        Channel(
            links=links,
            fields=control.controller.sends,
            lists=control.sent_lists,
            same_age=control.controller.same_age,
            memory_ticks=memory_ticks(links, timing),
            instants_per_s=INSTANTS_PER_TICK / timing.step_s,
            direct=links.ideal and not (one_by_one or _sends_its_own_way(control)),
            log=log,
            traffic=traffic,
        )
        for control in controls
    ]


def memory_ticks(links: Links, timing: Timing) -> int:
    """Return how many of its own messages a load must keep, to compare with delayed ones."""
    return 2 + math.ceil((links.oldest + 4) * timing.most_wakes_per_tick)


def sending_rule(controller: Controller) -> Callable[[Load], bool] | None:
    """Return the controller's own `should_send`, if it has one, with its failures explained."""

    def should_send(load: Load) -> bool:
        try:
            return answered(controller.should_send(load))
        except Exception as error:
            raise load._load_failure(error) from error

    return should_send if chooses_when_to_send(controller) else None


def connect(loads: Sequence[Load], every_link: Links, stage: int) -> None:
    """Give each radio the links that lead from it in a stage's graph, in place of any others."""
    links, radios = every_link.stage(stage), [load.radio for load in loads]
    draw_numbers: Sequence[int] = range(links.count)
    if len(every_link.draw_numbers):
        places = np.searchsorted(every_link.graph.link_keys, links.graph.link_keys)
        draw_numbers = every_link.draw_numbers[places].tolist()
    at_once = Buffered(lambda: [0] * BLOCK) if links.ideal else None
    for radio in radios:
        radio.disconnect()
    weights = {}
    for number in range(links.count):
        sender, receiver = links.source.item(number), links.target.item(number)
        messages = loads[sender].tick.number // links.settings.every + 1  # that were due so far
        weights[sender, receiver] = links.weight.item(number)
        link = Link(
            number=number,
            sender=sender,
            receiver=receiver,
            weight=weights[sender, receiver],
            fates=at_once or _fates(links, number, draw_numbers[number], messages),
            mailbox=radios[receiver].mailbox,
        )
        radios[sender].connect(link, radios[receiver])
    # A message that is on its way weighs what its link does when it arrives.
    for radio in radios:
        for _, _, old, _ in radio.mailbox:
            old.weight = weights.get((old.sender, old.receiver), old.weight)


def _fates(links: Links, number: int, link: int, first: int) -> Iterator[int]:
    """Return what becomes of a link's messages from the `first` on, as in the array engine."""
    faults, delay, loss = links.faults, links.delay.item(number), links.loss.item(number)
    drawn, burst = first, False
    if first and faults.burst_loss:  # its chain has run since the start, with or without a link
        burst = _fill_fates(faults, 0, link, delay, loss, burst, np.empty(first, np.int32))

    def fill() -> Sequence[int]:
        nonlocal drawn, burst
        block = array("i", bytes(4 * BLOCK))
        burst = _fill_fates(faults, drawn, link, delay, loss, burst, np.frombuffer(block, np.int32))
        drawn += BLOCK
        return block

    return Buffered(fill)


@kernel
def _fill_fates(
    faults: Faults, first: int, link: int, delay: int, loss: float, burst: bool, out: Any
) -> bool:
    for k in range(len(out)):
        burst = bursting(faults, first + k, link, burst)
        out[k] = fate(faults, first + k, link, burst, delay, loss)
    return burst


def tell_conditions(loads: Sequence[Load], conditions: Conditions) -> None:
    """Bring every load and link into line with the events so far."""
    script = conditions.script
    if script.blocks_messages:
        link_up = conditions.link_up[script.graphs.links_of(conditions.stage)]
    for index, load in enumerate(loads):
        radio = load.radio
        radio.present = conditions.present.item(index)
        if script.forces_relief:
            load.forced_mw = conditions.forced_mw.item(index)
        radio.lies = {
            field: conditions.lies[name].item(index)
            for field, name in radio.channel.entries
            if name in conditions.lies and not math.isnan(conditions.lies[name].item(index))
        }
        if script.blocks_messages:
            for link in radio.links:
                link.up = link_up.item(link.number)
