"""Chatter and standing offset: loads that move, or hold relief, only for their meters' noise."""

import numpy as np

from loadside.basics.text import megawatts
from loadside.basics.time import tick_from
from loadside.engines.recorder import Block
from loadside.results.final import Final

_AT_REST_AFTER_S = 60
_LEAST_REST_S = 10
_MOST_HELD_SHARE = 0.025  # of the fleet's range
_MOST_JUMP_SHARE = 0.1
_LEAST_JUMPS = 20


class StandingOffset:
    """Sums the loads' relief at the ticks that have no imbalance."""

    def __init__(self, span_mw: float, step_s: float, rounding_mw: float) -> None:
        """`span_mw` is the whole fleet's range."""
        self._span_mw, self._step_s, self._rounding_mw = span_mw, step_s, rounding_mw
        self._held_mw_ticks, self._rest_ticks = 0.0, 0
        self._rest_from = 0  # the first tick that can count as rest

    def add(self, block: Block) -> None:
        """Take the next ticks."""
        busy = abs(block.traces["shortfall_mw"]) > self._rounding_mw
        wait = tick_from(_AT_REST_AFTER_S, self._step_s)
        if busy.all():
            self._rest_from = block.ticks[-1] + wait
            return
        ticks = np.arange(block.ticks.start, block.ticks.stop)
        rest_from = np.maximum.accumulate(np.where(busy, ticks + wait, self._rest_from))
        at_rest = ticks >= rest_from
        self._held_mw_ticks += float(block.traces["relief_mw"][at_rest].sum())
        self._rest_ticks += int(np.count_nonzero(at_rest))
        self._rest_from = int(rest_from[-1])

    def warnings(self) -> list[str]:
        """Tell of relief that no imbalance asked for."""
        if self._rest_ticks < max(_LEAST_REST_S / self._step_s, _LEAST_JUMPS):
            return []
        held_mw = self._held_mw_ticks / self._rest_ticks
        if not abs(held_mw) > _MOST_HELD_SHARE * self._span_mw:
            return []
        held = "of relief" if held_mw > 0 else "of extra demand"
        return [
            f"With no imbalance the loads hold {megawatts(abs(held_mw))} {held} on average, "
            f"{abs(held_mw) / self._span_mw:.1%} of their range. Noise or bias in their meters "
            "does that: lower the controller's gain, or give them better meters."
        ]


def chatter_warnings(final: Final, moved_mw: float, span_mw: float) -> list[str]:
    """Tell of loads that cross much of their range at every tick, at the end or on average."""
    ticks = final.ticks[-1]
    if ticks < _LEAST_JUMPS:
        return []
    jump_mw = moved_mw / ticks
    if len(final.ticks) >= _LEAST_JUMPS:
        jump_mw = max(jump_mw, float(final.moved_mw.mean()))
    if not jump_mw > _MOST_JUMP_SHARE * span_mw:
        return []
    return [
        f"The loads jump {jump_mw / span_mw:.0%} of their range at each tick, which few "
        "devices could bear: lower the controller's gain, or set sensor.filter_s."
    ]
