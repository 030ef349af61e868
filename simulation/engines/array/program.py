"""Orders a tick's steps over the fleet's chunks, and shares the chunks among threads.

The threads take their turns through Python's own locks, which compiled code can use without the
GIL. A `ThreadPoolExecutor` made a million loads 23% slower, and 100,000 loads 65%.
"""

import ctypes
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from threading import Thread
from typing import Any, NamedTuple

import numpy as np
from llvmlite.binding import add_symbol
from numba import types

from loadside.basics.rules import rule
from loadside.engines.array.steps import Bound, Calls, Step, Work, calls, play, unpack

# A poll takes about 30 ns, and waking a thread 50 µs. To poll for much longer than that, or than
# a tenth of a tick, would waste cores that others need.
_LEAST_POLLS, _LOADS_PER_POLL = 1_500, 50
_TASK = np.dtype([(name, np.int64) for name in ("tick", "start", "stop", "dismissed", "failed")])


class Stages(NamedTuple):
    """One thread's steps for a chunk: those up to sending, and those that follow."""

    sense: Sequence[Bound]
    act: Sequence[Bound]


class Program:
    """A tick, as one table of calls. It has two phases, in which each thread takes its share.

    `local` says that a chunk hears only the two beside it. A thread then senses just one chunk
    ahead of the one that acts, and so passes over memory once rather than twice.
    """

    def __init__(
        self,
        chunks: Sequence[range],
        threads: int,
        stages: Callable[[], Stages],
        *,
        local: bool,
        between: Sequence[Bound],
        last: Bound,
    ) -> None:
        ends = [len(chunks) * k // threads for k in range(threads + 1)]
        phases = _in_one_pass if local else _in_two_passes
        own, *others = [phases(stages(), chunks[a:b]) for a, b in pairwise(ends)]
        self._helpers = [Helper(other, loads=chunks[-1].stop // threads) for other in others]

        def together(phase: int) -> Work:
            begin = [helper.begin(phase) for helper in self._helpers]
            finish = [helper.finish(phase) for helper in self._helpers]
            return [*begin, *own[phase], *finish]

        fleet = [range(chunks[-1].stop)]
        # It is kept, since it owns the memory that the table points to.
        self._work = [*together(0), *_each(between, fleet), *together(1), *_each([last], fleet)]
        self.table = calls(self._work)

    @contextmanager
    def running(self) -> Iterator[None]:
        """Keep the other threads at hand while the table is played. This can be done once."""
        threads = [
            Thread(target=h.work, name="loadside helper", daemon=True) for h in self._helpers
        ]
        try:
            for thread in threads:
                thread.start()
            yield
        except _HelperFailed:  # others may have failed too, but the first is the one that was heard
            raise next(helper.error for helper in self._helpers if helper.error) from None
        finally:
            for helper in self._helpers:
                helper.dismiss()
            for thread in filter(Thread.is_alive, threads):
                thread.join()


def _each(steps: Sequence[Bound], chunks: Sequence[range]) -> Work:
    return [(step, chunk) for chunk in chunks for step in steps]


def _in_two_passes(stages: Stages, share: Sequence[range]) -> tuple[Work, Work]:
    # The second goes backwards, to start with the chunks that are still in the cache.
    return _each(stages.sense, share), _each(stages.act, share[::-1])


def _in_one_pass(stages: Stages, share: Sequence[range]) -> tuple[Work, Work]:
    """Only the rim of a share, which another thread may need to hear, senses beforehand."""
    rim = [share[-1], share[0]] if len(share) > 1 else share
    rest: Work = []
    for number, chunk in enumerate(share):
        if number + 2 < len(share):  # the last is on the rim, and has sensed already
            rest += _each(stages.sense, [share[number + 1]])
        rest += _each(stages.act, [chunk])
    return _each(stages.sense, rim), rest


class _Handover(NamedTuple):
    """Between tasks both locks are taken. Whoever then takes `posted` does the task."""

    table: Calls
    task: Any  # one row: which of the table's calls to make, and for which tick
    posted: int  # a lock that the main thread releases, once it has written the task
    done: int  # a lock that the helper releases, and the main thread takes
    polls: int


class _HelperFailed(Exception):
    """Stops the main thread. The cause is the helper's `error`."""


class Helper:
    """Serves one run. The main thread's table holds its `begin` and `finish` steps."""

    def __init__(self, phases: Sequence[Work], loads: int) -> None:
        self._phases = phases  # keeps alive the memory that the table points to
        self._posted, self._done = _Lock(), _Lock()
        self._task = np.zeros(1, _TASK)
        handover = _Handover(
            table=calls(call for work in phases for call in work),
            task=self._task,
            posted=self._posted.address,
            done=self._done.address,
            polls=max(_LEAST_POLLS, loads // _LOADS_PER_POLL),
        )
        self._begin, self._finish = _begin.bind(handover), _finish.bind(handover)
        self._serve = _serve.bind(handover)
        self.error: BaseException | None = None

    def begin(self, phase: int) -> tuple[Bound, range]:
        """Return the call that sets the helper to work on one of its phases."""
        return self._begin, self._rows(phase)

    def finish(self, phase: int) -> tuple[Bound, range]:
        """Return the call after which that phase is done."""
        return self._finish, self._rows(phase)

    def work(self) -> None:
        """Do each task as it is posted, until dismissed. This is the helper's own thread."""
        try:
            play(calls([(self._serve, range(0))]), 0)
        except BaseException as error:
            self.error, self._task["failed"] = error, True
            self._done.signal()

    def dismiss(self) -> None:
        """Make `work` return, after any task that it has begun."""
        self._task["dismissed"] = True
        self._posted.signal()

    def _rows(self, phase: int) -> range:
        first = sum(map(len, self._phases[:phase]))
        return range(first, first + len(self._phases[phase]))


@Step
def _begin(bound: Any, tick: int, start: int, stop: int) -> None:
    handover: _Handover = unpack(bound)
    task = handover.task[0]
    task["tick"], task["start"], task["stop"] = tick, start, stop
    _compiled_release(handover.posted)


@Step
def _finish(bound: Any, tick: int, start: int, stop: int) -> None:
    handover: _Handover = unpack(bound)
    if _take_if_free(handover.posted):  # the helper has had no core, so to wait would waste ours
        play(handover.table[start:stop], tick)
        return
    _take(handover.done, handover.polls)
    if handover.task[0]["failed"]:
        raise _HelperFailed


@Step
def _serve(bound: Any, tick: int, start: int, stop: int) -> None:
    handover: _Handover = unpack(bound)
    task = handover.task[0]
    _take(handover.posted, handover.polls)
    while not task["dismissed"]:
        play(handover.table[task["start"] : task["stop"]], task["tick"])
        _compiled_release(handover.done)
        _take(handover.posted, handover.polls)


def _for_python(name: str, result: Any, *arguments: Any) -> Any:
    return ctypes.PYFUNCTYPE(result, *arguments)((name, ctypes.pythonapi))


def _for_compiled_code(name: str, signature: Any) -> Any:
    add_symbol(name, ctypes.cast(ctypes.pythonapi[name], ctypes.c_void_p).value)
    return types.ExternalFunction(name, signature)


_allocate = _for_python("PyThread_allocate_lock", ctypes.c_void_p)
_free = _for_python("PyThread_free_lock", None, ctypes.c_void_p)
_acquire = _for_python("PyThread_acquire_lock", ctypes.c_int, ctypes.c_void_p, ctypes.c_int)
_release = _for_python("PyThread_release_lock", None, ctypes.c_void_p)
_compiled_acquire = _for_compiled_code("PyThread_acquire_lock", types.intc(types.intp, types.intc))
_compiled_release = _for_compiled_code("PyThread_release_lock", types.void(types.intp))


class _Lock:
    """A lock that starts taken, so that its release is a signal. Compiled code uses `address`."""

    def __init__(self) -> None:
        self.address: int = _allocate()
        if not self.address:
            raise MemoryError
        _acquire(self.address, 0)
        weakref.finalize(self, _destroy, self.address).atexit = False  # a thread may still wait

    def signal(self) -> None:
        """Release it, whether or not it is taken."""
        _signal(self.address)


def _signal(address: int) -> None:
    _acquire(address, 0)
    _release(address)


def _destroy(address: int) -> None:
    _signal(address)
    _free(address)


@rule
def _take_if_free(lock: int) -> bool:
    """Take a lock without waiting, and say whether that was possible."""
    return bool(_compiled_acquire(lock, types.intc(0)))


@rule
def _take(lock: int, polls: int) -> None:
    """Wait for a lock, and take it. The thread tries so many times before it goes to sleep."""
    for _ in range(polls):
        if _take_if_free(lock):
            return
    _compiled_acquire(lock, types.intc(1))
