"""Makes a run's DataFrames from the ticks that it keeps."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from loadside.agents.controllers.builtin import scenario_name
from loadside.agents.devices.equipment import Equipment
from loadside.agents.events import Cut, LoadEvent, Partition
from loadside.agents.fleet import Fleet
from loadside.agents.optimum import Optimum
from loadside.agents.script import Script
from loadside.assembly.control import Controls
from loadside.assembly.loads import Loads
from loadside.assembly.plan import Plan
from loadside.assembly.timing import Timing
from loadside.assembly.tracing import Tracing
from loadside.basics.arrays import Flags, Floats, Indices
from loadside.basics.time import INSTANTS_PER_TICK
from loadside.comms.graph import Graph
from loadside.comms.links import LOST, Links
from loadside.engines.recorder import Block, Ending
from loadside.grid.interface import UnitFacts
from loadside.grid.network.model import Names, Network
from loadside.results.capacity import optima

GRAPH_UP_TO_LOADS = 20_000
GRAPH_UP_TO_EDGES = 200_000
_STRIP_ROWS = 64  # of the loads' traces at a time, to spare memory
# In open loop these would hold zeros, and look like findings.
_COLUMNS_OF_A_GRID = {
    "system": [
        "shortfall_mw",
        "residual_mw",
        "generator_mw",
        "shed_mw",
        "agc_mw",
        "optimal_disutility",
        "optimal_dual",
        "generator_alone_hz",
    ],
    "loads": ["estimate_mw"],
    "fleet": ["optimal_relief_mw"],
}

Columns = dict[str, Any]
NO_CLASS = "no class"


class KeptTicks:
    """Every signal of a run, at the ticks that are multiples of `tracing.every`."""

    def __init__(self, tracing: Tracing, most_ticks: int) -> None:
        self._every, self._most_rows = tracing.every, tracing.rows(most_ticks)
        self._traces: dict[str, Floats] = {}
        self.ticks = range(0)
        self.last_shortfall_mw = 0.0  # at the last tick, which may not be a kept one

    def add(self, block: Block, generator_alone_hz: Floats) -> None:
        """Take the next ticks."""
        filled, skipped = len(self.ticks), -block.ticks.start % self._every
        self.ticks = range(0, block.ticks.stop, self._every)
        for name, trace in {**block.traces, "generator_alone_hz": generator_alone_hz}.items():
            if name == "between_hz":  # it serves the summary alone
                continue
            if name not in self._traces:
                self._traces[name] = np.empty((self._most_rows, *trace.shape[1:]))
            self._traces[name][filled : len(self.ticks)] = trace[skipped :: self._every]
        self.last_shortfall_mw = block.traces["shortfall_mw"].item(-1)

    def traces(self) -> dict[str, Floats]:
        """Return each signal so far. A wide one has a row for each kept tick."""
        return {name: trace[: len(self.ticks)] for name, trace in self._traces.items()}


def tabulate(plan: Plan, kept: KeptTicks, ending: Ending) -> dict[str, pd.DataFrame]:
    """Return the tables of a result, by name."""
    fleet, graph, step_s = plan.loads.fleet, plan.comms.graph, plan.timing.step_s
    traces = kept.traces()
    # Rounded, so that `time_s == 20.3` finds its row.
    time_s = np.round(np.arange(len(kept.ticks)) * kept.ticks.step * step_s, 9)
    nominal_hz = plan.grid.settings.nominal_hz
    allocation = _allocation(plan.loads, plan.script, ending.ticks, kept.last_shortfall_mw)
    # An open loop has no shortfall, and each arrival or departure would cost a supply curve.
    best = optima(plan.loads.optimum, plan.script, kept.ticks) if plan.grid.closed_loop else ()
    tables = {
        "system": _system(time_s, traces, best),
        "loads": _loads(time_s, ending.load_traces, fleet, plan.tracing.loads, nominal_hz),
        "fleet": _fleet(fleet, ending, allocation) | _event_times(plan.script, ending.ticks),
    }
    if network := plan.grid.network:
        bus = _labels(network.buses, plan.loads.bus_index)
        tables["fleet"] = {"load": tables["fleet"]["load"], "bus": bus} | tables["fleet"]
        tables["buses"] = _buses(time_s, network, traces["bus_hz"])
        tables["lines"] = _lines(time_s, network, traces["line_mw"])
    if plan.grid.units:
        tables["units"] = _units(time_s, plan.grid.units, traces["unit_mw"])
    if fleet.equipment:
        tables["classes"] = _class_totals(fleet, plan.controls, ending, plan.timing)
    if len(fleet) <= GRAPH_UP_TO_LOADS and graph.edge_count <= GRAPH_UP_TO_EDGES:
        tables["links"] = _links(graph, fleet) | _cuts(plan.script, ending.ticks)
    if (log := ending.message_log) is not None:
        tables["messages"] = _messages(log, plan.comms.links, fleet, ending.ticks, step_s)
    if not plan.grid.closed_loop:
        for name, unused in _COLUMNS_OF_A_GRID.items():
            for column in unused:
                del tables[name][column]
    return {name: pd.DataFrame(table, copy=False) for name, table in tables.items()}


def _long_table(time_s: Floats, labels: Mapping[str, Any], wide: Mapping[str, Floats]) -> Columns:
    """Return a row for each time and element, from signals that have a column for each element.

    Each of `labels` is an array or a Categorical, with an entry for each element.
    """
    count = next(iter(wide.values())).shape[1]
    element = np.tile(np.arange(count), len(time_s))
    return {
        "time_s": np.repeat(time_s, count),
        **{name: label[element] for name, label in labels.items()},
        **{name: signal.ravel() for name, signal in wide.items()},
    }


def _system(
    time_s: Floats, traces: Mapping[str, Floats], best: Iterable[tuple[slice, Flags, Optimum]]
) -> Columns:
    shortfall_mw = traces["shortfall_mw"]
    optimal_disutility, optimal_dual = np.zeros(len(time_s)), np.zeros(len(time_s))
    for rows, _, optimum in best:
        optimal_disutility[rows] = optimum.disutility(shortfall_mw[rows])
        optimal_dual[rows] -= optimum.price(shortfall_mw[rows])
    return {
        "time_s": time_s,
        "frequency_hz": traces["frequency_hz"],
        "shortfall_mw": shortfall_mw,
        "relief_mw": traces["relief_mw"],
        "residual_mw": traces["relief_mw"] - shortfall_mw,
        "generator_mw": traces["generator_mw"],
        "shed_mw": traces["shed_mw"],
        "agc_mw": traces["agc_mw"],
        "disutility": traces["disutility"],
        "optimal_disutility": optimal_disutility,
        "dual_mean": traces["dual_mean"],
        "dual_spread": traces["dual_spread"],
        "optimal_dual": optimal_dual,
        "moved_mw": traces["moved_mw"],
        "generator_alone_hz": traces["generator_alone_hz"],
    }


def _units(time_s: Floats, units: Sequence[UnitFacts], change_mw: Floats) -> Columns:
    names, dispatch_mw, trip_s = zip(*units, strict=True)
    has_tripped = time_s[:, np.newaxis] >= np.round(trip_s, 9)
    output_mw = np.where(has_tripped, 0, np.array(dispatch_mw, dtype=float) + change_mw)
    numbered = all(isinstance(name, int) for name in names)
    named = {"unit": np.array(names) if numbered else pd.Categorical(list(map(str, names)))}
    return _long_table(time_s, named, {"change_mw": change_mw, "output_mw": output_mw})


def _loads(
    time_s: Floats, recorded: Mapping[str, Floats], fleet: Fleet, rows: Indices, nominal_hz: float
) -> Columns:
    relief_mw = recorded["relief_mw"]
    disutility, chosen = np.empty_like(relief_mw), fleet.subset(rows)
    if len(rows):
        for start in range(0, len(time_s), _STRIP_ROWS):
            strip = slice(start, start + _STRIP_ROWS)
            disutility[strip] = chosen.disutility(relief_mw[strip])
    wide = {
        "measured_hz": recorded["deviation_hz"] + nominal_hz,
        "estimate_mw": recorded["estimate_mw"],
        "dual": recorded["dual"],
        "relief_mw": relief_mw,
        "disutility": disutility,
    }
    wide |= {name: trace for name, trace in recorded.items() if name != "deviation_hz"}
    names = _names(fleet, rows)
    return _long_table(
        time_s, {"load": names.remove_unused_categories() if fleet.names else names}, wide
    )


def _allocation(loads: Loads, script: Script, tick: int, shortfall_mw: float) -> Floats:
    """Return each load's optimal relief at a tick."""
    allocation = np.zeros(len(loads.fleet))
    for _, present, optimum in optima(loads.optimum, script, range(tick, tick + 1)):
        allocation[present] = optimum.allocation(shortfall_mw)
    return allocation


def _fleet(fleet: Fleet, ending: Ending, allocation: Floats) -> Columns:
    columns: Columns = {
        "load": fleet.names or np.arange(len(fleet)),
        "min_mw": fleet.min_mw,
        "max_mw": fleet.max_mw,
        "q": fleet.q,
    }
    if fleet.q_down is not fleet.q:
        columns["q_down"] = fleet.q_down
    if fleet.equipment:
        columns |= _device_columns(fleet.equipment, available_mw=fleet.max_mw)
    return columns | {
        "final_relief_mw": ending.relief_mw,
        "optimal_relief_mw": allocation,
        "final_dual": ending.dual,
    }


def _event_times(script: Script, last_tick: int) -> Columns:
    """Return a column for each kind of event on loads: when one first struck each load, if ever."""
    columns: Columns = {}
    for tick in sorted(tick for tick in script.due if tick <= last_tick):
        for event, rows, _ in script.due[tick]:
            if isinstance(event, LoadEvent):
                at_s = columns.setdefault(f"{event.kind}_at_s", np.full(len(script.fleet), np.nan))
                at_s[rows] = np.fmin(at_s[rows], event.at_s)
    return columns


def _cuts(script: Script, last_tick: int) -> Columns:
    """Return when each edge of the first graph was first cut, if the run cuts any."""
    cuts = [
        (event.at_s, rows)
        for tick, due in script.due.items()
        for event, rows, _ in due
        if tick <= last_tick and isinstance(event, Cut | Partition)
    ]
    if not cuts:
        return {}
    graph, links = script.graphs.graphs[0], script.graphs.links_of(0)
    cut_at_s = np.full(graph.edge_count, np.nan)
    for at_s, rows in cuts:
        edges = graph.adjacency.edge[np.isin(links, rows)]
        cut_at_s[edges] = np.fmin(cut_at_s[edges], at_s)
    return {"cut_at_s": cut_at_s}


def _links(graph: Graph, fleet: Fleet) -> Columns:
    source, target = (_names(fleet, ends) for ends in graph.edges.T)
    one_way = {"directed": np.ones(graph.edge_count, dtype=bool)} if graph.directed else {}
    return {"source": source, "target": target, **graph.attributes, **one_way}


def _messages(
    log: NDArray[np.int64], links: Links, fleet: Fleet, last_tick: int, step_s: float
) -> Columns:
    link, sent, arrival = log[np.lexsort((log[:, 0], log[:, 1]))].T
    status = np.select([arrival == LOST, arrival > last_tick * INSTANTS_PER_TICK], [1, 2])
    sent_s, arrived_s = (
        np.round(instant / INSTANTS_PER_TICK * step_s, 9) for instant in (sent, arrival)
    )
    return {
        "sent_s": sent_s,
        "source": _names(fleet, links.source[link]),
        "target": _names(fleet, links.target[link]),
        "arrived_s": np.where(status == 0, arrived_s, np.nan),
        "status": pd.Categorical.from_codes(status, ["delivered", "lost", "in flight"]),
    }


def _names(fleet: Fleet, rows: NDArray[Any]) -> Any:
    if fleet.names:
        return pd.Categorical.from_codes(rows, list(fleet.names))
    return rows.astype(np.int64, copy=False)


def _class_names(equipment: Equipment) -> list[str]:
    """Return what each class is called in the results."""
    return [kind.name or f"classes.{number}" for number, kind in enumerate(equipment.classes)]


def _class_totals(fleet: Fleet, controls: Controls, ending: Ending, timing: Timing) -> Columns:
    """Return a row for each class, and one for the loads in no class if there are any."""
    equipment, final_cost = fleet.equipment, fleet.disutility(ending.relief_mw)
    assert equipment is not None
    labels, step_s = _class_names(equipment), timing.step_s
    # A run that the grid has cut short counts the tick in which that happened.
    ticks = min(ending.ticks + 1, timing.ticks)
    by_load = {
        **ending.device_totals,
        "final_relief_mw": ending.relief_mw,
        "final_disutility": final_cost,
    }
    row_of = np.where(equipment.class_of < 0, len(labels), equipment.class_of)
    if (equipment.class_of < 0).any():
        labels.append(NO_CLASS)
    loads = np.bincount(row_of, minlength=len(labels))
    kinds = [type(control.given) for control in controls]
    names = [*(scenario_name(kind) or kind.__name__ for kind in kinds), ""]
    group_of_row = np.full(len(labels), -1)  # which stays so for a class with no loads
    group_of_row[row_of] = controls.group_of

    def total(name: str) -> Floats:
        """It is NaN for a class that does not keep that count."""
        values = by_load.get(name, np.full(len(row_of), np.nan))
        return np.bincount(row_of, values, len(labels)).astype(float)

    def count(name: str) -> Floats | Indices:
        counts = total(name)
        return counts if np.isnan(counts).any() else counts.astype(np.int64)

    return {
        "class": labels,
        "loads": loads,
        "given_mwh": total("given_mw_ticks") * step_s / 3600,
        "paid_back_mwh": total("taken_mw_ticks") * step_s / 3600,
        "switchings": count("switchings"),
        "uncontrolled_switchings": count("uncontrolled_switchings"),
        "empty_s": total("empty_ticks") * step_s / np.maximum(loads, 1),
        "controller": [names[group] for group in group_of_row],
        "mean_disutility": total("disutility_ticks") / max(ticks, 1),
        "final_relief_mw": total("final_relief_mw"),
        "final_disutility": total("final_disutility"),
    }


def _device_columns(equipment: Equipment, available_mw: Floats) -> Columns:
    """Return the fleet's table's columns on devices: ratings, classes, and what else differs."""
    columns: Columns = {"min_mw": equipment.min_mw, "max_mw": equipment.max_mw}
    if equipment.classes:
        columns["class"] = pd.Categorical.from_codes(equipment.class_of, _class_names(equipment))
    if not np.array_equal(available_mw, equipment.max_mw):
        columns["available_mw"] = available_mw
    return columns | {
        name: equipment.column(name) for name in {**equipment.cells, **equipment.drawn}
    }


def _buses(time_s: Floats, network: Network, frequency_hz: Floats) -> Columns:
    named = {"bus": _labels(network.buses), "area": _labels(network.areas, network.area)}
    return _long_table(time_s, named, {"frequency_hz": frequency_hz})


def _lines(time_s: Floats, network: Network, change_mw: Floats) -> Columns:
    named = {
        "line": _labels(network.lines),
        "from_bus": _labels(network.buses, network.from_bus),
        "to_bus": _labels(network.buses, network.to_bus),
        "tie": network.is_tie,
    }
    return _long_table(time_s, named, {"change_mw": change_mw})


def _labels(names: Names, indices: Indices | None = None) -> Any:
    """Return the names at some indices, or all: as numbers if they are, or else as categories."""
    indices = np.arange(len(names)) if indices is None else indices
    if all(isinstance(label, int) for label in names.labels):
        return np.array(names.labels, dtype=np.int64)[indices]
    return pd.Categorical.from_codes(indices, names.labels)
