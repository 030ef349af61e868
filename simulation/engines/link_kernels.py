"""The array engine's loops over links. Each applies rules from `comms`.

`own` and `sent` are rings of [tick, field, load]: what loads held, and what they put on the wire.
"""

from functools import cache
from typing import Any

import numpy as np

from loadside.comms.averaging import normaliser, same_age_damping, trimmed_mean
from loadside.comms.links import LOST, Faults, bursting, fate
from loadside.comms.rules import round_to
from loadside.engines.compiler import kernel
from loadside.grid.settings import INSTANTS_PER_TICK

NOT_SENT = -2


@kernel
def encode(own: Any, lie: Any, quantum: float, sent: Any) -> None:
    for i in range(len(own)):
        sent[i] = round_to(own[i] if lie[i] != lie[i] else lie[i], quantum)


@kernel
def average_line(
    sent: Any, base: Any, own: Any, first: int, wraps: bool, damping: float, mean: Any
) -> None:
    """Average with one neighbour on each side. `base` and `own` start at load `first`."""
    count, size = len(sent), len(mean)
    low, high = max(0, 1 - first), min(size, count - 1 - first)
    left, right = sent[first + low - 1 :], sent[first + low + 1 :]
    bases, owns, means, scale = base[low:], own[low:], mean[low:], damping * normaliser(2.0, False)
    for i in range(high - low):
        means[i] = owns[i] + ((left[i] - bases[i]) + (right[i] - bases[i])) * scale
    scale = damping * normaliser(1.0 + wraps, False)
    if first == 0:
        mean[0] = own[0] + (sent[1] - base[0] + wraps * (sent[-1] - base[0])) * scale
    if first + size == count:
        mean[-1] = own[-1] + (sent[-2] - base[-1] + wraps * (sent[0] - base[-1])) * scale


@kernel
def average_band(
    sent: Any, base: Any, own: Any, reach: int, wraps: bool, damping: float, mean: Any
) -> None:
    """Average over any reach with a sliding sum, of offsets so that agreement stays exact."""
    count, anchor = len(sent), sent[0]
    window, inside = 0.0, 0
    for j in range(-reach - 1 if wraps else 0, reach):
        window, inside = window + (sent[j] - anchor), inside + 1
    for i in range(count):
        change, enters, leaves = 0.0, i + reach, i - reach - 1
        if enters < count or wraps:
            change, inside = sent[enters - count] - anchor, inside + 1
        if leaves >= 0 or wraps:
            change, inside = change - (sent[leaves] - anchor), inside - 1
        window += change
        pull = window - (sent[i] - anchor) - (inside - 1) * (base[i] - anchor)
        mean[i] = own[i] + pull * damping * normaliser(inside - 1.0, False)


@kernel
def transmit(
    faults: Faults, message: int, first: int, in_burst: Any, delay: Any, travel: Any
) -> int:
    """Draw each link's time of travel for one message, and return how many are lost."""
    lost = 0
    if faults.burst_loss:
        for e in range(len(travel)):
            in_burst[e] = bursting(faults, message, first + e, in_burst[e])
    for e in range(len(travel)):
        travel[e] = instants = fate(faults, message, first + e, in_burst[e], delay[e])
        lost += instants == LOST
    return lost


@kernel
def gather(
    travel: Any, tick: int, first: int, delay: Any, spread: int, arrived: Any, ages: Any
) -> int:
    """List the links on which a message arrives now, with its age in ticks; return how many."""
    count, depth = 0, len(travel)
    now = tick % depth
    for extra in range(spread + 1):
        for e in range(len(delay)):
            age = (delay[e] + INSTANTS_PER_TICK - 1) // INSTANTS_PER_TICK + extra
            instants = travel[now - min(age, depth - 1), first + e]
            # Writing always and counting only on arrival avoids a branch that losses would defeat.
            arrived[count], ages[count] = first + e, age
            due = (instants - 1) // INSTANTS_PER_TICK + 1 == age
            count += due & (instants >= 0) & (age < depth)
    return count


@cache
def averaging(fields: int) -> Any:
    """Return the weighted mean of each load's own values and those in a list of arrivals."""

    def average(
        own: Any, sent: Any, tick: int, first: int, arrivals: Any, links: Any, how: Any, mean: Any
    ) -> None:
        """`mean` has a row for each field, then the count of values, then the sum of weights."""
        (arrived, ages), (source, target, weight), (same_age, metropolis, size) = (
            arrivals,
            links,
            how,
        )
        now = tick % len(own)
        for k in range(fields + 2):
            cleared = mean[k]
            for i in range(size):
                cleared[i] = 0.0
        for m in range(len(arrived)):
            link, then = np.uint32(arrived[m]), now - ages[m]
            load, neighbour = np.uint32(target[link]), np.uint32(source[link])
            place, share = np.uint32(load - first), weight[link] if metropolis else 1.0
            mean[fields, place] += 1.0
            mean[fields + 1, place] += share
            if same_age:
                share *= same_age_damping(ages[m])
            for k in range(fields):
                base = own[then if same_age else now, k, load]
                mean[k, place] += share * (sent[then, k, neighbour] - base)
        counts, scales = mean[fields], mean[fields + 1]
        for i in range(size):
            counts[i] += 1.0
            scales[i] = normaliser(scales[i], metropolis)
        for k in range(fields):
            values, means = own[now, k, first:], mean[k]
            for i in range(size):
                means[i] = values[i] + means[i] * scales[i]

    return kernel(average, fields)


@kernel
def average_trimmed(
    own: Any, sent: Any, tick: int, first: int, arrivals: Any, links: Any, how: Any, mean: Any
) -> None:
    """The trimmed mean, of arrivals that are listed in the order of their loads."""
    (arrived, ages), (source, target, gaps), (same_age, trim, size) = arrivals, links, how
    now, fields, end = tick % len(own), own.shape[1], 0
    for load in range(first, first + size):
        start = end
        while end < len(arrived) and target[arrived[end]] == load:
            end += 1
        mean[fields, load - first] = count = end - start + 1
        for k in range(fields):
            gaps[0] = 0.0
            for m in range(start, end):
                then = now - ages[m]
                gap = sent[then, k, source[arrived[m]]] - own[then if same_age else now, k, load]
                gaps[1 + m - start] = gap * (same_age_damping(ages[m]) if same_age else 1.0)
            mean[k, load - first] = own[now, k, load] + trimmed_mean(gaps, count, trim)
