"""Links the loads' radios, and tells them of events."""

import math
from collections.abc import Iterator, Sequence

from loadside.agents.conditions import Conditions
from loadside.agents.controllers.base import Controller
from loadside.agents.load import Load
from loadside.agents.script import Script
from loadside.assembly.timing import Timing
from loadside.assembly.tracing import Tracing
from loadside.comms.links import Links, Traffic
from loadside.comms.radio import Channel, Link, Radio
from loadside.engines.processes.streams import fates


def open_channel(
    links: Links, controller: Controller, script: Script, timing: Timing, tracing: Tracing
) -> Channel:
    """Return what all radios share."""
    eventful = script.lied_about or script.blocks_messages
    return Channel(
        links=links,
        fields=controller.sends,
        same_age=controller.same_age,
        memory_ticks=2 + math.ceil((links.oldest + 4) * timing.most_wakes_per_tick),
        direct=links.ideal and not (eventful or tracing.messages or timing.own_clocks),
        traffic=Traffic(),
        log=[] if tracing.messages else None,
    )


def connect(radios: Sequence[Radio], channel: Channel) -> None:
    """Give each radio the links that lead from it."""
    links = channel.links
    for number in range(links.count):
        drawn: Iterator[int] = iter(())
        if not channel.direct:
            drawn = fates(links.faults, number, links.delay.item(number), links.loss.item(number))
        link = Link(
            number=number,
            to=radios[links.target.item(number)],
            weight=links.weight.item(number),
            fates=drawn,
        )
        radios[links.source.item(number)].connect(link)


def tell_conditions(loads: Sequence[Load], channel: Channel, conditions: Conditions) -> None:
    """Bring every load and link into line with the events so far."""
    script = conditions.script
    for index, load in enumerate(loads):
        radio = load.radio
        radio.present = conditions.present.item(index)
        if script.forces_relief:
            load.forced_mw = conditions.forced_mw.item(index)
        radio.lies = {
            channel.fields.index(name): lie.item(index)
            for name, lie in conditions.lies.items()
            if not math.isnan(lie.item(index))
        }
        if script.blocks_messages:
            for link in radio.links:
                link.up = conditions.edge_up.item(channel.links.edge[link.number])
