"""Which loads are present, stuck or lying, and which links are up, as a run goes on."""

import numpy as np

from loadside.agents.events import Heal, Join, Leave, Lie, Stuck
from loadside.agents.script import Script
from loadside.basics.arrays import Floats, Places


class Conditions:
    """Plays a script. Both engines read its arrays, which are changed in place.

    An array that no event of the script would change is left empty.
    """

    def __init__(self, script: Script) -> None:
        self.script, count = script, len(script.fleet)
        self.present = script.present_at_first.copy()
        self.lies = {name: np.full(count, np.nan) for name in script.lied_about}  # NaN: the truth
        self.edge_up = np.ones(script.graph.edge_count if script.blocks_messages else 0, dtype=bool)
        self._stuck_mw = np.full(count if script.forces_relief else 0, np.nan)
        self.forced_mw = self._stuck_mw.copy()  # NaN where a load's controller has its way
        self._force()

    def apply(self, tick: int, command_mw: Floats) -> Places:
        """Play a tick's events, and return the loads that have just joined."""
        was_present = self.present.copy()
        for event, rows in self.script.due[tick]:
            if isinstance(event, Leave | Join):
                self.present[rows] = isinstance(event, Join)
            elif isinstance(event, Stuck):
                self._stuck_mw[rows] = command_mw[rows]
            elif isinstance(event, Lie):
                for name, value in event.sends.items():
                    self.lies[name][rows] = value
            else:
                self.edge_up[rows] = isinstance(event, Heal)
        self._force()
        return np.flatnonzero(self.present & ~was_present)

    def _force(self) -> None:
        if self.script.forces_relief:
            self.forced_mw[:] = np.where(self.present, self._stuck_mw, 0.0)
