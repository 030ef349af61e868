"""Makes a run's DataFrames from its recorded columns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from loadside.agents.fleet import Fleet
from loadside.agents.optimum import Optimum
from loadside.assembly.plan import Plan
from loadside.basics.arrays import Floats
from loadside.basics.time import INSTANTS_PER_TICK
from loadside.comms.links import LOST
from loadside.engines.recorder import Ending
from loadside.grid.interface import TRACES
from loadside.results.yardsticks import generator_alone

GRAPH_UP_TO_LOADS = 20_000
GRAPH_UP_TO_EDGES = 200_000


@dataclass(frozen=True)
class Yardsticks:
    """At each tick, the range of the loads present, and the least cost of the relief they gave."""

    min_mw: Floats
    max_mw: Floats
    cheapest: Floats


def tabulate(
    plan: Plan, traces: dict[str, Floats], ending: Ending
) -> tuple[dict[str, pd.DataFrame], Yardsticks]:
    """Return the tables of a result, by name."""
    # Rounded, so that `time_s == 20.3` finds its row.
    time_s = np.round(np.arange(plan.timing.ticks + 1) * plan.timing.step_s, 9)
    optimal, price, allocation, yardsticks = _optimum(plan, traces)
    system = {
        "time_s": time_s,
        **{name: traces[name] for name in TRACES[:3]},
        "residual_mw": traces["relief_mw"] - traces["shortfall_mw"],
        **{name: traces[name] for name in TRACES[3:]},
        "disutility": traces["disutility"],
        "optimal_disutility": optimal,
        "dual_mean": traces["dual_mean"],
        "dual_spread": traces["dual_spread"],
        "optimal_dual": 0.0 - price,
        "moved_mw": traces["moved_mw"],
        "generator_alone_hz": generator_alone(plan.grid, plan.timing, plan.seed)["frequency_hz"],
    }
    tables = {
        "system": system,
        "loads": _loads(plan, ending, time_s),
        "fleet": _fleet(plan.loads.fleet, ending, allocation),
    }
    if (
        len(plan.loads.fleet) <= GRAPH_UP_TO_LOADS
        and plan.comms.graph.edge_count <= GRAPH_UP_TO_EDGES
    ):
        tables["links"] = _links(plan)
    if ending.message_log is not None:
        tables["messages"] = _messages(plan, ending.message_log)
    return {name: pd.DataFrame(table, copy=False) for name, table in tables.items()}, yardsticks


def _optimum(plan: Plan, traces: dict[str, Floats]) -> tuple[Floats, Floats, Floats, Yardsticks]:
    """Return each tick's least disutility and price, and each load's last optimal relief."""
    shortfall_mw, relief_mw = traces["shortfall_mw"], traces["relief_mw"]
    optimal, price, cheapest = np.zeros((3, len(shortfall_mw)))
    low, high = plan.script.range_mw(len(shortfall_mw))
    allocation = np.zeros(len(plan.loads.fleet))
    for ticks, present in plan.script.memberships(len(shortfall_mw)):
        if not present.any():
            continue
        optimum = plan.loads.optimum if present.all() else Optimum(plan.loads.fleet.subset(present))
        optimal[ticks] = optimum.disutility(shortfall_mw[ticks])
        price[ticks] = optimum.price(shortfall_mw[ticks])
        cheapest[ticks] = optimum.disutility(relief_mw[ticks])
        if ticks.stop == len(shortfall_mw):
            allocation[present] = optimum.allocation(shortfall_mw[-1])
    return optimal, price, allocation, Yardsticks(low, high, cheapest)


def _names(fleet: Fleet, rows: NDArray[Any]) -> Any:
    return (
        pd.Categorical.from_codes(rows, list(fleet.names))
        if fleet.names
        else rows.astype(np.int64, copy=False)
    )


def _loads(plan: Plan, ending: Ending, time_s: Floats) -> dict[str, Any]:
    traces, rows = dict(ending.load_traces), plan.tracing.loads
    measured_hz = traces.pop("deviation_hz")
    measured_hz += plan.grid.settings.nominal_hz
    disutility, kept = np.empty_like(measured_hz), plan.loads.fleet.subset(rows)
    for start in range(0, len(time_s) * bool(len(rows)), 64):  # in strips, to spare memory
        disutility[start : start + 64] = kept.disutility(traces["relief_mw"][start : start + 64])
    first = {name: traces.pop(name) for name in ("estimate_mw", "dual", "relief_mw")}
    columns = {"measured_hz": measured_hz, **first, "disutility": disutility, **traces}
    load = _names(plan.loads.fleet, np.tile(rows, len(time_s)))
    return {
        "time_s": np.repeat(time_s, len(rows)),
        "load": load.remove_unused_categories() if plan.loads.fleet.names else load,
        **{name: column.ravel() for name, column in columns.items()},
    }


def _fleet(fleet: Fleet, ending: Ending, allocation: Floats) -> dict[str, Any]:
    columns: dict[str, Any] = {
        "load": fleet.names or np.arange(len(fleet)),
        "min_mw": fleet.min_mw,
        "max_mw": fleet.max_mw,
        "q": fleet.q,
    }
    if fleet.q_down is not fleet.q:
        columns["q_down"] = fleet.q_down
    if fleet.class_of is not None:
        labels = [c.name or f"classes.{k}" for k, c in enumerate(fleet.classes)]
        columns["class"] = pd.Categorical.from_codes(fleet.class_of, labels)
    return columns | {
        "final_relief_mw": ending.relief_mw,
        "optimal_relief_mw": allocation,
        "final_dual": ending.dual,
    }


def _links(plan: Plan) -> dict[str, Any]:
    source, target = (_names(plan.loads.fleet, ends) for ends in plan.comms.graph.edges.T)
    delay = {} if plan.comms.graph.delay_s is None else {"delay_s": plan.comms.graph.delay_s}
    return {"source": source, "target": target, **delay}


def _messages(plan: Plan, log: NDArray[np.int64]) -> dict[str, Any]:
    link, sent, arrival = log[np.lexsort((log[:, 0], log[:, 1]))].T
    status = np.select([arrival == LOST, arrival > plan.timing.ticks * INSTANTS_PER_TICK], [1, 2])
    sent_s, arrived_s = (
        np.round(instant / INSTANTS_PER_TICK * plan.timing.step_s, 9) for instant in (sent, arrival)
    )
    return {
        "sent_s": sent_s,
        "source": _names(plan.loads.fleet, plan.comms.links.source[link]),
        "target": _names(plan.loads.fleet, plan.comms.links.target[link]),
        "arrived_s": np.where(status == 0, arrived_s, np.nan),
        "status": pd.Categorical.from_codes(status, ["delivered", "lost", "in flight"]),
    }
