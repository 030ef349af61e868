"""Threads share a fleet without changing a bit of the result, and none outlives its run."""

import threading

import pandas as pd
import pytest

from loadside import Controller, ControllerError, Scenario, simulate
from loadside.engines.array import columns, engine
from loadside.engines.array.program import Helper
from loadside.engines.recorder import Recorder

TRIP = {"kind": "generation", "at_s": 0, "change_mw": -20}
SMALL = {"fleet.count": 300, "controller.rho": "auto", "duration_s": 20, "events": [TRIP]}


@pytest.fixture(autouse=True)
def _share_even_a_small_fleet(monkeypatch):
    monkeypatch.setattr(columns, "CHUNK", 16)
    monkeypatch.setattr(engine, "LOADS_PER_THREAD", 32)
    yield
    assert "loadside helper" not in [thread.name for thread in threading.enumerate()]


def assert_identical(one, other):
    for name in ("system", "loads", "fleet"):
        pd.testing.assert_frame_equal(getattr(one, name), getattr(other, name), check_exact=True)
    assert one.summary == other.summary


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"comms.reach": 40},
        {"comms.topology": "small-world"},
        {"comms.reach": 2, "comms.loss": 0.2, "comms.jitter_s": 0.1},
        {"events": [TRIP, {"kind": "leave", "at_s": 3, "share": 0.5}]},
    ],
)
def test_threads_change_nothing(run, settings):
    alone = run(SMALL | settings, threads=1)
    for threads in (2, 5.0):  # as `cpu_count() / 2` gives
        assert_identical(run(SMALL | settings, threads=threads), alone)


@pytest.mark.parametrize("count", [130, 391])
def test_fetching_ahead_changes_nothing(run, count, monkeypatch):
    monkeypatch.setattr(columns, "CHUNK", 260)  # two strips and a bit
    settings = SMALL | {"fleet.count": count, "comms.topology": "ring"}
    in_one_strip = run(settings)
    monkeypatch.setattr(columns, "PREFETCH_FROM_LOADS", 1)
    assert_identical(run(settings), in_one_strip)


def test_threads_change_nothing_on_a_network():
    scenario = Scenario.load("two-area", {"duration_s": 5, "engine": "array", "fleet.count": 100})
    assert_identical(simulate(scenario, threads=3), simulate(scenario, threads=1))


def test_the_main_thread_does_the_work_of_one_that_never_gets_a_core(run, monkeypatch):
    alone = run(SMALL, threads=1)
    monkeypatch.setattr(Helper, "work", lambda self: None)
    assert_identical(run(SMALL, threads=3), alone)


class FailsInTwoLoads(Controller):
    first: int = 0
    compiled = True

    def update(self, load, mean):
        if load.updates == 150 and load.index == self.first:
            raise ValueError("no good")
        if load.updates == 150 and load.index == 19_999:
            raise KeyError("no better")
        return 0.0


@pytest.mark.slow
@pytest.mark.parametrize("first", [0, 6000, 12_000, 19_998])
def test_an_error_in_any_threads_share_names_its_own_load(run, first):
    settings = {"fleet.count": 20_000, "duration_s": 20, "engine": "array"}
    for _ in range(3):  # which thread fails sooner is a matter of chance
        with pytest.raises(ControllerError, match=f"load {first} at 15 s: ValueError: no good"):
            run(settings | {"controller": FailsInTwoLoads(first=first)}, threads=4)


def test_ctrl_c_dismisses_the_helpers(run, monkeypatch):
    def interrupt(self, tick):
        assert "loadside helper" in [thread.name for thread in threading.enumerate()]
        raise KeyboardInterrupt

    monkeypatch.setattr(Recorder, "written", interrupt)
    with pytest.raises(KeyboardInterrupt):
        run(SMALL, threads=3)
