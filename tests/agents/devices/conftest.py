from typing import ClassVar

import pytest

from loadside import Controller


class Schedule(Controller):
    """Asks for a share of each load's range from 0 s, and for another from `until_s`."""

    compiled: ClassVar[bool] = False
    share: float = 1
    until_s: float = 1e9
    then: float = 0

    def update(self, load, mean):
        share = self.share if load.time_s < self.until_s - 1e-9 else self.then
        return share * (load.max_mw if share > 0 else -load.min_mw)


@pytest.fixture(scope="session")
def commanded(run):
    """Run some devices of 1 MW in all under a `Schedule`, on a grid too large to notice."""

    def commanded(device, *, duration_s, step_s=1, count=1, down_mw=None, **schedule):
        fleet = {"count": count, "capacity_mw": 1, "down_capacity_mw": down_mw}
        settings = {
            "fleet": fleet | {"classes": [device]},
            "controller": Schedule(**schedule),
            "comms": {"topology": "none"},
            "events": [],
            "step_s": step_s,
            "duration_s": duration_s,
        }
        return run(settings, quiet=True)

    return commanded
