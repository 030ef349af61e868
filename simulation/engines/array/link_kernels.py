"""The array engine's loops over links. Each applies rules from `comms`."""

from functools import cache
from typing import Any

import numpy as np

from loadside.basics.compiler import kernel
from loadside.basics.rules import round_to
from loadside.basics.time import INSTANTS_PER_TICK
from loadside.comms.averaging import normaliser, same_age_damping, trimmed_mean
from loadside.comms.links import LOST, Faults, bursting, fate


@kernel
def encode(own: Any, lie: Any, quantum: float, sent: Any) -> None:
    for i in range(len(own)):
        sent[i] = round_to(own[i] if lie[i] != lie[i] else lie[i], quantum)


@kernel
def average_line(columns: Any, before: Any, after: Any, means: Any) -> None:
    """Average a chunk with one neighbour on each side.

    `before` and `after` hold the values of the loads next to it: one row, or none at an end.
    """
    for k in range(len(columns)):
        own, mean, size = columns[k], means[k], len(columns[k])
        centre, right, inner = own[1:], own[2:], mean[1:]
        for i in range(size - 2):
            pull = (own[i] - centre[i]) + (right[i] - centre[i])
            inner[i] = centre[i] + pull * normaliser(2.0, False)
        for i in (0, size - 1):
            pull = count = 0.0
            if i > 0 or len(before):
                pull, count = (own[i - 1] if i > 0 else before[0, k]) - own[i], 1.0
            if i < size - 1 or len(after):
                pull, count = (
                    pull + ((own[i + 1] if i < size - 1 else after[0, k]) - own[i]),
                    count + 1,
                )
            mean[i] = own[i] + pull * normaliser(count, False)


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
    faults: Faults, message: int, first: int, in_burst: Any, delay: Any, loss: Any, travel: Any
) -> int:
    """Draw each link's time of travel for one message, and return how many are lost."""
    lost = 0
    if faults.burst_loss:
        for e in range(len(travel)):
            in_burst[e] = bursting(faults, message, first + e, in_burst[e])
    for e in range(len(travel)):
        travel[e] = instants = fate(faults, message, first + e, in_burst[e], delay[e], loss[e])
        lost += instants == LOST
    return lost


@kernel
def gather(travel: Any, age: int, first: int, arrived: Any) -> int:
    """List the links whose message of `age` ticks ago arrives now, and return how many."""
    soonest = max((age - 1) * INSTANTS_PER_TICK + 1, 0)
    count, span = np.uint32(0), np.uint32(age * INSTANTS_PER_TICK - soonest)
    for e in range(len(travel)):
        # Writing always, and counting only on arrival, avoids a branch that losses would defeat.
        arrived[count] = first + e
        count = np.uint32(count + np.uint32(np.uint32(travel[e] - soonest) <= span))
    return int(count)


@cache
def accumulating(fields: int) -> Any:
    """Return the sums over arrivals of one age: each field's pull, their count and weight."""

    def accumulate(arrived: Any, links: Any, sent: Any, base: Any, how: Any, sums: Any) -> None:
        (source, target, weight), (first, damping, metropolis) = links, how
        for m in range(len(arrived)):
            link = np.uint32(arrived[m])
            load, neighbour = np.uint32(target[link]), np.uint32(source[link])
            i, share = np.uint32(load - first), damping
            sums[fields, i] += 1.0
            if metropolis:
                sums[fields + 1, i] += weight[link]
                share *= weight[link]
            for k in range(fields):
                sums[k, i] += share * (sent[k, neighbour] - base[k, load])

    return kernel(accumulate, fields)


@kernel
def finish_means(own: Any, first: int, size: int, metropolis: bool, sums: Any) -> None:
    """Turn `accumulate`'s sums into each field's mean, and the count of values in it."""
    counts, scales = sums[len(own)], sums[len(own) + 1]
    for i in range(size):
        scales[i] = normaliser(scales[i] if metropolis else counts[i], metropolis)
        counts[i] += 1.0
    for k in range(len(own)):
        values, means = own[k, first:], sums[k]
        for i in range(size):
            means[i] = values[i] + means[i] * scales[i]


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
