"""A thread that plays part of each tick, and is given its turns without a return to Python."""

import threading
from collections.abc import Sequence
from types import TracebackType
from typing import Any, NamedTuple

import numpy as np

from loadside.engines.array.locks import Lock, release, take, take_if_free
from loadside.engines.array.steps import Bound, Calls, Step, Work, calls, play, unpack

# A poll takes about 30 ns, and waking a thread 50 µs. To poll for much longer than that, or than
# a tenth of a tick, would waste cores that others need.
_LEAST_POLLS, _LOADS_PER_POLL = 1_500, 50
_ORDER = np.dtype([(name, np.int64) for name in ("tick", "start", "stop", "dismissed", "failed")])


class _Desk(NamedTuple):
    table: Calls
    order: Any  # one row: which of the table's calls to make, and for which tick
    ordered: int  # a lock, released once the order is written
    done: int
    polls: int


class _HelperFailed(Exception):
    """Stops the main thread, which then raises the helper's own exception."""


class Helper:
    """Works while it is entered. The main thread's table holds its `begin` and `finish` steps."""

    def __init__(self, phases: Sequence[Work], loads: int) -> None:
        self._phases = phases  # keeps alive the memory that the table points to
        self._ordered, self._done = Lock(), Lock()
        self._order = np.zeros(1, _ORDER)
        desk = _Desk(
            table=calls(call for work in phases for call in work),
            order=self._order,
            ordered=self._ordered.address,
            done=self._done.address,
            polls=max(_LEAST_POLLS, loads // _LOADS_PER_POLL),
        )
        self._begin, self._finish = _begin.bind(desk), _finish.bind(desk)
        self._serve = _serve.bind(desk)
        self._error: BaseException | None = None

    def begin(self, phase: int) -> tuple[Bound, range]:
        """Return the call that sets the helper to work on one of its phases."""
        return self._begin, self._rows(phase)

    def finish(self, phase: int) -> tuple[Bound, range]:
        """Return the call after which that phase is done."""
        return self._finish, self._rows(phase)

    def __enter__(self) -> None:
        self._order["dismissed"] = False
        self._thread = threading.Thread(target=self._work, name="loadside helper", daemon=True)
        self._thread.start()

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        self._order["dismissed"] = True
        self._ordered.open()
        self._thread.join()
        if self._error and isinstance(error, _HelperFailed):
            raise self._error from None

    def _rows(self, phase: int) -> range:
        first = sum(map(len, self._phases[:phase]))
        return range(first, first + len(self._phases[phase]))

    def _work(self) -> None:
        try:
            play(calls([(self._serve, range(0))]), 0)
        except BaseException as error:
            self._error, self._order["failed"] = error, True
            self._done.open()


@Step
def _begin(bound: Any, tick: int, start: int, stop: int) -> None:
    desk: _Desk = unpack(bound)
    order = desk.order[0]
    order["tick"], order["start"], order["stop"] = tick, start, stop
    release(desk.ordered)


@Step
def _finish(bound: Any, tick: int, start: int, stop: int) -> None:
    desk: _Desk = unpack(bound)
    if take_if_free(desk.ordered):  # the helper has had no core, so waiting would only waste ours
        play(desk.table[start:stop], tick)
        return
    take(desk.done, desk.polls)
    if desk.order[0]["failed"]:
        raise _HelperFailed


@Step
def _serve(bound: Any, tick: int, start: int, stop: int) -> None:
    desk: _Desk = unpack(bound)
    order = desk.order[0]
    take(desk.ordered, desk.polls)
    while not order["dismissed"]:
        play(desk.table[order["start"] : order["stop"]], order["tick"])
        release(desk.done)
        take(desk.ordered, desk.polls)
