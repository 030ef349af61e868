from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from loadside import Scenario
from loadside.sweeps import sweeping
from loadside.sweeps.pools import Pool


@pytest.fixture
def tiny():
    """A scenario that runs in a moment."""
    step = {"kind": "generation", "at_s": 0.5, "change_mw": -20}
    settings = {"fleet.count": 3, "duration_s": 2, "controller.rho": "auto", "events": [step]}
    return Scenario.load("paper", settings)


@pytest.fixture
def in_process(monkeypatch):
    """Have a thread of this process stand for the workers."""

    @contextmanager
    def pool(*_):
        with ThreadPoolExecutor(1) as executor:
            yield Pool(lambda: executor, window=1)

    monkeypatch.setattr(sweeping, "pool", pool)
