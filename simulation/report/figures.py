"""Which figures a run's page has, and what each is called."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from matplotlib.axes import Axes

from loadside.report import buses, distributions, graphs, loads, stores, traces
from loadside.report.style import SERIES, SHEET
from loadside.report.subject import Run, is_one_event

Draw = Callable[[Run, Axes], Axes]

# Those that a `Result` has a method for.
ALONE: dict[str, Draw] = {
    "frequency": traces.frequency,
    "relief": traces.relief,
    "disutility": traces.disutility,
    "duals": traces.duals,
    "heatmap": loads.heatmap,
    "graph": graphs.graph,
    "allocation": loads.allocation,
    "response": distributions.response,
    "stores": stores.charge,
    "buses": buses.bus_frequency,
    "network": buses.network,
}


class Panel(NamedTuple):
    """A figure on a page. Its name is that of its files."""

    name: str
    caption: str
    draw: Draw


def draw_alone(name: str, result: Run, ax: Axes | None) -> Axes:
    """Draw on a user's axes in their style, or else on a new pyplot figure in ours."""
    if ax is not None:
        return ALONE[name](result, ax)
    import matplotlib.pyplot as plt

    with plt.style.context(SHEET):
        return ALONE[name](result, plt.subplots()[1])


def sections(result: Run) -> dict[str, list[Panel]]:
    """Return the figures that mean something for a run, under their headings."""
    found = {
        "Frequency and relief": _overview(result),
        "The network": _network(result),
        "Stores": _stores(result),
        "The loads": _loads(result),
    }
    return {heading: panels for heading, panels in found.items() if panels}


def _overview(result: Run) -> list[Panel]:
    summary = result.summary
    closed, own_scale = summary.is_closed_loop(), traces.relief_has_its_own_scale(result)
    frequency = "Frequency, against the generator alone." if closed else "The recorded frequency."
    relief = "The fleet's relief." if own_scale else "The fleet's relief, against the shortfall."
    panels = [
        Panel("frequency", frequency, traces.frequency),
        Panel("relief", relief, traces.relief),
    ]
    if summary.is_long():
        point = traces.furthest(result).point
        panels += [
            Panel("frequency-close-up", f"Frequency round the {point}.", traces.frequency_close_up),
            Panel("relief-close-up", f"Relief round the {point}.", traces.relief_close_up),
            Panel(
                "frequency-distribution",
                "The distribution of frequency.",
                distributions.frequency_distribution,
            ),
            Panel(
                "relief-duration", "The duration curve of relief.", distributions.relief_duration
            ),
        ]
    if not is_one_event(result):
        panels.append(Panel("response", "Relief against frequency.", distributions.response))
    if closed and own_scale:
        panels.append(Panel("balance", "The shortfall, and who covers it.", traces.balance))
    return panels


def _network(result: Run) -> list[Panel]:
    if result.buses is None or result.lines is None or result.lines.empty:
        return []
    where = "between areas" if buses.has_ties(result) else "on the lines"
    return [
        Panel("buses", "Frequency across the network.", buses.bus_frequency),
        Panel("swings", "The same, less the centre of inertia's frequency.", buses.swings),
        Panel("flows", f"The change in flow {where}.", buses.flows),
        Panel("network", "The network, coloured by relief. It is not a map.", buses.network),
    ]


def _stores(result: Run) -> list[Panel]:
    panels = []
    if stores.by_class(result, "stored"):
        panels.append(Panel("stores", "The mean state of charge of each class.", stores.charge))
    classes = list(stores.by_class(result, "temperature_c").items())[: len(SERIES)]
    for number, (name, temperature_c) in enumerate(classes, start=1):
        draw = partial(stores.temperature, name=name, temperature_c=temperature_c)
        panels.append(Panel(f"temperature-{number}", f"The mean temperature of {name}.", draw))
    return panels


def _loads(result: Run) -> list[Panel]:
    summary, one_event = result.summary, is_one_event(result)
    against = ", against the central optimum" if summary.is_closed_loop() else ""
    talks = bool(summary.messages_sent)
    if summary.is_long():
        caption = f"The fleet's disutility so far{against}."
        panels = [Panel("total-disutility", caption, traces.total_disutility)]
        if talks:
            panels.append(Panel("dual-spread", "How far the loads disagree.", traces.dual_spread))
    else:
        panels = [Panel("disutility", f"The fleet's disutility{against}.", traces.disutility)]
        if one_event or talks:
            panels.append(Panel("duals", "The band in which the loads' duals lie.", traces.duals))
        if summary.recorded_loads:
            panels.append(Panel("heatmap", "Each recorded load's relief over time.", loads.heatmap))
    if summary.graph["edges"]:
        caption = "The communication graph, coloured by each load's final dual."
        panels.append(Panel("graph", caption, graphs.graph))
    if one_event:
        caption = "Each load's final relief, against its optimal relief."
        panels.append(Panel("allocation", caption, loads.allocation))
    return panels
