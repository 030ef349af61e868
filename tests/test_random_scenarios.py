"""The random scenarios reach every kind of part, and every fault of a meter, clock or link."""

import pytest

from loadside import Scenario
from loadside.agents.clock import ClockSettings
from loadside.agents.sensing import SensorSettings
from loadside.comms.links import LinkSettings
from loadside.scenarios.schema import layout

IMPLIED = {"actuator", "file"}  # by a table that has no tag
FIX = "add a @feature for it to tests/random_scenarios.py"


def tags_under(model):
    """Yield the values that choose among the variants of any table within a class."""
    for key in model.model_fields:
        options = layout.options_for(model, key)
        for option in options:
            if tag_key := layout.tag_key(options):
                yield layout.tag_of(option, tag_key)
            yield from tags_under(option)


def tags_in(value):
    if isinstance(value, dict):
        yield from (value[key] for key in layout.TAGS if key in value)
        value = list(value.values())
    if isinstance(value, list):
        for inner in value:
            yield from tags_in(inner)


@pytest.fixture(scope="module")
def drawn(random_settings):
    choices = {"add": ["noise", "open loop", "simpy"], "ticks": 20, "density": 1}
    return [random_settings(seed, **choices) for seed in range(700)]


@pytest.mark.slow
def test_every_kind_of_event_unit_device_controller_and_topology_is_drawn(drawn):
    assert set(tags_under(Scenario)) - set(tags_in(drawn)) == IMPLIED, FIX


@pytest.mark.parametrize(
    ("table", "model"),
    [("sensor", SensorSettings), ("clock", ClockSettings), ("comms", LinkSettings)],
)
def test_every_fault_is_drawn(drawn, table, model):
    assert not set(model.model_fields) - {key for each in drawn for key in each[table]}, FIX
