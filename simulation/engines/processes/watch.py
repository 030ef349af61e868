"""A process that looks at the user's conditions once a tick."""

from collections.abc import Callable

import simpy

from loadside.basics.errors import InputError
from loadside.basics.moments import Moment, Phase, Process
from loadside.basics.time import INSTANTS_PER_TICK


class Watch:
    """Looks when the grid has reached a tick, and before the loads act on it."""

    def __init__(self, env: simpy.Environment, ticks: int) -> None:
        self._env = env
        self._waiting: list[tuple[Callable[[], object], simpy.Event]] = []
        env.process(self._run(ticks * INSTANTS_PER_TICK))

    def until(self, condition: Callable[[], object]) -> simpy.Event:
        """Return an event that happens at the first look at which a condition holds."""
        event = self._env.event()
        self._waiting.append((condition, event))
        return event

    def _run(self, end: int) -> Process:
        for instant in range(0, end + 1, INSTANTS_PER_TICK):
            yield Moment(self._env, instant, Phase.WATCH)
            waiting, self._waiting = self._waiting, []
            for condition, event in waiting:
                try:
                    if condition():
                        event.succeed()
                    else:
                        self._waiting.append((condition, event))
                except Exception as error:  # it is raised in the process that waits
                    event.fail(error)
        # Only `env.run` gets this far, and the loads would keep it going for ever.
        yield self._env.timeout(1)
        raise InputError("env.run has passed the end of the run: use sim.run, which stops there")
