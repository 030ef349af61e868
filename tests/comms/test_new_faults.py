"""A fault that is added to `LinkSettings`, and nowhere else, must turn every short cut off."""

import pytest
from pydantic import Field

from loadside import InputError, Scenario, check
from loadside.comms.links import LinkSettings
from loadside.engines.array import engine
from loadside.engines.array.exchange.line import LineExchange
from loadside.engines.array.exchange.links import LinkExchange
from loadside.engines.recorder import Recorder
from loadside.planning import assemble


@pytest.fixture
def add_fault(monkeypatch):
    def add():
        monkeypatch.setitem(LinkSettings.model_fields, "duplicates", Field(0.0))
        monkeypatch.setattr(LinkSettings, "duplicates", 0.1, raising=False)

    return add


def test_the_array_engine_carries_each_message_by_itself(add_fault):
    paper = Scenario.load("paper", {"engine": "array"})

    def exchange_and_ideal():
        plan = assemble(paper)
        recorder = Recorder(plan.grid, plan.tracing, plan.timing.ticks, print, print)
        return type(engine.ArrayEngine(plan, recorder).exchange), plan.comms.links.ideal

    assert exchange_and_ideal() == (LineExchange, True)
    add_fault()
    assert exchange_and_ideal() == (LinkExchange, False)


def test_the_memory_limit_counts_every_link(add_fault):
    dense = Scenario.load("paper", {"fleet.count": 20_000, "comms.topology": "complete"})
    assemble(dense)
    add_fault()
    with pytest.raises(InputError, match="can be simulated one by one"):
        assemble(dense)


def test_check_cannot_tell(add_fault):
    paper = Scenario.load("paper")
    assert check(paper).stable is True
    add_fault()
    advice = check(paper, trials=False)
    assert advice.stable is None
    assert "comms.duplicates" in str(advice)
