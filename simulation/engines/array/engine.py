"""Runs a plan on columns of loads, many ticks to each compiled call."""

from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numba
import numpy as np

from loadside.agents.controllers.base import chooses_when_to_send
from loadside.agents.script import Conditions
from loadside.assembly.control import Controls
from loadside.assembly.plan import Plan
from loadside.basics.arrays import Flags, Floats
from loadside.basics.compiler import kernel
from loadside.basics.draws import generator
from loadside.basics.time import INSTANTS_PER_TICK
from loadside.comms.graph import GroupedBand
from loadside.comms.links import Links, detail_needed
from loadside.engines.array.columns import CHUNK, Columns
from loadside.engines.array.deciding import ControllerSteps
from loadside.engines.array.devices import DeviceSteps
from loadside.engines.array.exchange.band import BandExchange
from loadside.engines.array.exchange.base import Exchange, Payload
from loadside.engines.array.exchange.line import LineExchange
from loadside.engines.array.exchange.links import LinkExchange
from loadside.engines.array.exchange.steady import SteadyExchange
from loadside.engines.array.program import Program, Stages
from loadside.engines.array.recording import recording, tallying
from loadside.engines.array.sensing import Meters
from loadside.engines.array.steps import Calls, play
from loadside.engines.recorder import SUMS, Ending, Recorder
from loadside.grid.circuit import FREQUENCY
from loadside.grid.integrator import LinearSegment, advance_segment
from loadside.grid.interface import FrequencyHistory, SolutionLost

LOADS_PER_THREAD = 2 * CHUNK  # with fewer, one odd chunk can undo all the gain
_WORK_PER_CALL = 10_000_000  # loads and links times ticks: Ctrl-C is heard between calls


class _Terminals(NamedTuple):
    """Where a grid's linear segment meets the loads and the recorder."""

    relief_mw: Floats
    history_hz: Floats
    samples: Floats


class ArrayEngine:
    """It comes back to Python only for an event, a switching of the plant, or a full block."""

    def __init__(self, plan: Plan, recorder: Recorder, threads: int | None = None) -> None:
        self.plan, self.recorder = plan, recorder
        self.grid = plan.grid.start(generator(plan.seed, "grid noise"))
        self.conditions = Conditions(plan.script)
        self.history = FrequencyHistory(self.grid, plan.sensing.delay_ticks)
        self.columns = Columns(
            plan.controls.start,
            plan.controls.sent_lists,
            plan.sensing.first_state,
            plan.loads.fleet,
            plan.loads.devices,
        )
        self.sums = np.zeros(len(self.columns.chunks), SUMS)
        gated = any(chooses_when_to_send(control.controller) for control in plan.controls)
        speaking = np.ones(self.columns.count if gated else 0, dtype=bool)
        self.controllers = [
            ControllerSteps(
                control,
                plan.loads.fleet,
                self.columns,
                self.conditions.forced_mw,
                self.sums,
                speaking=speaking,
                nominal_hz=plan.grid.settings.nominal_hz,
                step_s=plan.timing.step_s,
                every=plan.comms.settings.every,
                seed=plan.seed,
            )
            for control in plan.controls
        ]
        payloads, self._exchange_of = _payloads(plan.controls, plan.comms.links)
        logged_ticks = plan.timing.ticks + 1 if plan.tracing.messages else 0
        self.exchanges = [
            _choose_exchange(
                plan.comms.links, payload, self.conditions, self.columns, speaking, logged_ticks
            )
            for payload in payloads
        ]
        self.exchange = self.exchanges[0]  # each follows every link, so any can count messages
        self._in_dual_totals = self.conditions.present_if_it_varies
        if len(plan.controls) > 1:
            self._in_dual_totals = self.conditions.present & plan.controls.in_dual_totals
        fleet, devices = plan.loads.fleet, plan.loads.devices
        self.devices = devices and DeviceSteps(devices, fleet, self.columns, self.sums)
        worthwhile = max(self.columns.count // LOADS_PER_THREAD, 1)
        self.threads = int(min(threads or numba.config.NUMBA_NUM_THREADS, worthwhile))
        self.program = self._write_program()

    def run(self) -> Ending:
        """Simulate every tick."""
        totals = {}
        try:
            with self.program.running(), suppress(SolutionLost):
                for stretch in self._stretches():
                    if self.devices and stretch.start == self.plan.timing.ticks:
                        totals = self.devices.totals()
                    self._play_stretch(stretch)
        except Exception as error:
            for steps in (*self.controllers, self.devices):
                if steps and (failure := steps.failure(error)):
                    raise failure from error
            raise
        last_tick = self.recorder.last_tick
        return Ending(
            ticks=last_tick,
            load_traces=self.recorder.load_traces(),
            relief_mw=self.columns["relief_mw"].copy(),
            dual=np.where(self.conditions.present, self.columns["dual"], np.nan),
            device_totals=totals or (self.devices.totals() if self.devices else {}),
            traffic=self.exchange.traffic(last_tick),
            message_log=self.exchange.log() if self.plan.tracing.messages else None,
            warnings=self.grid.warnings(),
        )

    def _write_program(self) -> Program:
        plan, loads, columns, exchanges = self.plan, self.plan.loads, self.columns, self.exchanges
        present = self.conditions.present
        meters = Meters(
            plan.sensing, loads.bus_index, self.history, columns, plan.timing.step_s, plan.seed
        )
        moves = self.devices.steps if self.devices else []
        tally = tallying(columns, self._in_dual_totals, self.sums)

        def stages() -> Stages:
            sense = [*meters.steps(), *(step for own in self.controllers for step in own.gate())]
            act, means = [], [exchange.room_for_means() for exchange in exchanges]
            for exchange, room in zip(exchanges, means, strict=True):
                sense += exchange.sending()
                act += exchange.averaging(room)
            for controller, k in zip(self.controllers, self._exchange_of, strict=True):
                act.append(controller.update(means[k], exchanges[k].sends))
            return Stages(sense=sense, act=[*act, *moves, tally])

        record = recording(
            self.recorder,
            plan.tracing,
            columns,
            present=present,
            sums=self.sums,
            bus_index=loads.bus_index,
            grid_relief_mw=self.grid.relief_mw,
        )
        return Program(
            columns.chunks,
            self.threads,
            stages,
            local=all(exchange.local for exchange in exchanges),
            between=[step for exchange in exchanges for step in exchange.after_all_have_sent()],
            last=record,
        )

    def _stretches(self) -> list[range]:
        """Cut the run at each load or link event, at each block, and often enough for Ctrl-C."""
        end = self.plan.timing.ticks + 1
        longest = max(_WORK_PER_CALL // (self.columns.count + self.exchange.listed_links), 1)
        cuts = {*range(0, end, longest), *range(0, end, self.recorder.size), *self.plan.script.due}
        if self.devices:  # whose totals are taken before the last tick
            cuts.add(end - 1)
        return [range(a, b) for a, b in pairwise(sorted({t for t in cuts if t < end} | {end}))]

    def _play_stretch(self, stretch: range) -> None:
        grid, recorder, tick = self.grid, self.recorder, stretch.start
        terminals = _Terminals(
            relief_mw=grid.relief_mw,
            history_hz=self.history.deviation_hz,
            samples=recorder.samples,
        )
        while tick < stretch.stop:
            grid.advance(tick * INSTANTS_PER_TICK)
            self.history.keep(tick)
            if tick in self.plan.script.due:
                self._play_events(tick)
            segment = grid.linear_segment() if tick + 1 < stretch.stop else None
            play(self.program.table, tick)
            if segment:
                tick = _play_on(self.program.table, segment, terminals, stretch.stop - 1)
                grid.resume(segment, tick)
            recorder.samples[:, tick % recorder.size] = grid.sample()
            recorder.written(tick)
            tick += 1

    def _play_events(self, tick: int) -> None:
        joined = self.conditions.apply(tick, self.columns["command_mw"])
        for exchange in self.exchanges:
            exchange.rewire()
        for name, first in self.plan.controls.start.items():
            self.columns[name][joined] = first[joined]
        if len(self.plan.controls) > 1:
            self._in_dual_totals[:] = self.conditions.present & self.plan.controls.in_dual_totals


def _payloads(controls: Controls, links: Links) -> tuple[list[Payload], list[int]]:
    """Return what each exchange carries, and the exchange of each controller.

    One serves all, unless messages are late and the controllers differ in `same_age`.
    """
    ages = [bool(control.controller.same_age and links.oldest) for control in controls]
    sends = [tuple(control.controller.sends) for control in controls]
    kinds = list({age: None for age, names in zip(ages, sends, strict=True) if names}) or [False]
    numbers = [kinds.index(age) if age in kinds else 0 for age in ages]
    payloads = [
        Payload(tuple(own if n == k else () for own, n in zip(sends, numbers, strict=True)), age)
        for k, age in enumerate(kinds)
    ]
    return payloads, numbers


@kernel
def _play_on(table: Calls, segment: LinearSegment, terminals: _Terminals, last: int) -> int:
    """Play the ticks after the segment's first, until something switches. Return the last."""
    samples, history_hz = terminals.samples, terminals.history_hz
    for tick in range(segment.first + 1, last + 1):
        column = (tick - 1) % samples.shape[1]
        if not advance_segment(segment, tick, terminals.relief_mw[0], samples, column):
            return tick - 1
        history_hz[tick % len(history_hz), 0] = segment.transition.state[FREQUENCY]
        play(table, tick)
    return last


def _choose_exchange(
    links: Links,
    payload: Payload,
    conditions: Conditions,
    columns: Columns,
    speaking: Flags,
    logged_ticks: int,
) -> Exchange:
    """`speaking` says which loads send at a tick, and is empty if they always do.

    `logged_ticks` is 0 unless every message is to be kept.
    """
    if not links.count:
        return Exchange(links, payload.sends, columns)
    script, graph = conditions.script, links.graph
    whole = graph.whole if isinstance(graph, GroupedBand) else graph
    band, links_differ = whole.band, not links.steady or len(links.ages) > 1
    detail = detail_needed(
        links.settings,
        band,
        graph.count,
        irregular=bool(script.blocks_messages or len(speaking) or logged_ticks or links_differ),
        grouped=whole is not graph,
    )
    if detail == "messages":
        return LinkExchange(links, payload, conditions, columns, speaking, logged_ticks)
    if detail == "links":
        return SteadyExchange(links, payload, conditions, columns)
    assert band is not None
    if band.reach > 1 or not links.ideal or script.lied_about:
        return BandExchange(links, payload, conditions, columns, band)
    return LineExchange(links, payload.sends, columns, band.wraps)
