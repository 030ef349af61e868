"""Which figures a run's page has, and what each is called."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from matplotlib.axes import Axes

from loadside.report import load_figures, network_figures, system_figures
from loadside.report.definitions import DISUTILITY, DUAL, OPTIMUM, RELIEF
from loadside.report.drawing import SERIES, SHEET, ResultLike, has_optimum, is_one_event

Draw = Callable[[ResultLike, Axes], Axes]

# Those that a `Result` has a method for.
BY_METHOD: dict[str, Draw] = {
    "frequency": system_figures.frequency,
    "relief": system_figures.relief,
    "disutility": system_figures.disutility,
    "duals": system_figures.duals,
    "heatmap": load_figures.heatmap,
    "graph": load_figures.graph,
    "allocation": load_figures.allocation,
    "response": system_figures.response,
    "units": system_figures.units,
    "stores": load_figures.charge,
    "buses": network_figures.bus_frequency,
    "network": network_figures.network,
}


class Panel(NamedTuple):
    """A figure on a page. Its name is that of its files."""

    name: str
    caption: str
    draw: Draw
    meaning: str = ""  # of the terms in its caption


def draw_for_method(name: str, result: ResultLike, ax: Axes | None) -> Axes:
    """Draw on a user's axes in their style, or else on a new pyplot figure in ours."""
    if ax is not None:
        return BY_METHOD[name](result, ax)
    import matplotlib.pyplot as plt

    with plt.style.context(SHEET):
        return BY_METHOD[name](result, plt.subplots()[1])


def sections(result: ResultLike) -> dict[str, list[Panel]]:
    """Return the figures that mean something for a run, under their headings."""
    found = {
        "Frequency and relief": _overview(result),
        "The network": _network(result),
        "Stores": _stores(result),
        "The loads": _loads(result),
    }
    return {heading: panels for heading, panels in found.items() if panels}


def _overview(result: ResultLike) -> list[Panel]:
    summary = result.summary
    closed, own_scale = summary.is_closed_loop(), system_figures.relief_has_its_own_scale(result)
    frequency = (
        "Frequency, against the generator alone." if closed else "The frequency that was played."
    )
    if summary.is_network():
        frequency = "The centre of inertia's frequency, against the generator alone."
    relief = "The fleet's relief." if own_scale else "The fleet's relief, against the shortfall."
    panels = [
        Panel("frequency", frequency, system_figures.frequency),
        Panel("relief", relief, system_figures.relief, RELIEF),
    ]
    if summary.is_long():
        point = system_figures.furthest(result).point
        panels += [
            Panel(
                "frequency-close-up",
                f"Frequency round the {point}.",
                system_figures.frequency_close_up,
            ),
            Panel("relief-close-up", f"Relief round the {point}.", system_figures.relief_close_up),
            Panel(
                "frequency-distribution",
                "The distribution of frequency.",
                system_figures.frequency_distribution,
            ),
            Panel(
                "relief-duration", "The duration curve of relief.", system_figures.relief_duration
            ),
        ]
    if not is_one_event(result):
        panels.append(Panel("response", "Relief against frequency.", system_figures.response))
    if closed and own_scale:
        panels.append(Panel("balance", "The shortfall, and who covers it.", system_figures.balance))
    if result.units is not None and len(result.units) > len(result.system):
        caption = "The change in each unit's output. What a trip loses counts in the shortfall."
        panels.append(Panel("units", caption, system_figures.units))
    return panels


def _network(result: ResultLike) -> list[Panel]:
    if result.buses is None or result.lines is None or result.lines.empty:
        return []
    where = "between areas" if network_figures.has_ties(result) else "on the lines"
    return [
        Panel("buses", "Frequency across the network.", network_figures.bus_frequency),
        Panel(
            "swings", "The same, less the centre of inertia's frequency.", network_figures.swings
        ),
        Panel("flows", f"The change in flow {where}.", network_figures.flows),
        Panel(
            "network", "The network, coloured by relief. It is not a map.", network_figures.network
        ),
    ]


def _stores(result: ResultLike) -> list[Panel]:
    panels = []
    if load_figures.by_class(result, "stored"):
        panels.append(
            Panel("stores", "The mean state of charge of each class.", load_figures.charge)
        )
    classes = list(load_figures.by_class(result, "temperature_c").items())[: len(SERIES)]
    for number, (name, temperature_c) in enumerate(classes, start=1):
        draw = partial(load_figures.temperature, name=name, temperature_c=temperature_c)
        panels.append(Panel(f"temperature-{number}", f"The mean temperature of {name}.", draw))
    return panels


def _loads(result: ResultLike) -> list[Panel]:
    summary, one_event, optimal = result.summary, is_one_event(result), has_optimum(result)
    if not summary.movement_mw_per_s:
        return []
    against = ", against the central optimum" if optimal else ""
    costs = f"{DISUTILITY} {OPTIMUM}" if optimal else DISUTILITY
    sends_messages = bool(summary.messages_sent)
    if summary.is_long():
        caption = f"The fleet's disutility so far{against}."
        panels = [Panel("total-disutility", caption, system_figures.total_disutility, costs)]
        if sends_messages:
            caption = "How far the loads' duals disagree."
            panels.append(Panel("dual-spread", caption, system_figures.dual_spread, DUAL))
    else:
        caption = f"The fleet's disutility{against}."
        panels = [Panel("disutility", caption, system_figures.disutility, costs)]
        if (one_event or sends_messages) and result.system["dual_mean"].any():
            caption = "The band in which the loads' duals lie."
            panels.append(Panel("duals", caption, system_figures.duals, DUAL))
        if summary.recorded_loads:
            caption = "Each recorded load's relief over time."
            panels.append(Panel("heatmap", caption, load_figures.heatmap))
    if summary.is_mixed() and summary.recorded_loads == summary.loads:
        caption = "The relief of each class, with its controller."
        panels.append(Panel("classes", caption, load_figures.class_relief))
    if sends_messages:
        which = "first " if "until_s" in summary.graph else ""
        caption = f"The {which}communication graph, coloured by each load's final dual."
        panels.append(Panel("graph", caption, load_figures.graph))
    if one_event and optimal:
        caption = "Each load's final relief, against its optimal relief."
        panels.append(Panel("allocation", caption, load_figures.allocation))
    return panels
