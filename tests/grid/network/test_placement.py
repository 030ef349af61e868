import numpy as np
import pandas as pd
import pytest

from loadside import InputError, Scenario
from loadside.planning import assemble


def capacity_by_bus(plan):
    return np.bincount(plan.loads.bus_index, plan.loads.fleet.max_mw, 11)


@pytest.mark.parametrize(
    ("bus", "shares"),
    [(None, {7: 967 / 2734, 9: 1767 / 2734}), (8, {8: 1}), (["5", 11], {5: 0.5, 11: 0.5})],
)
def test_capacity_is_spread_by_demand_or_over_the_buses_named(two_area, bus, shares):
    plan = assemble(two_area({"fleet.count": 2000, "fleet.bus": bus}))
    expected = [200 * shares.get(name, 0) for name in range(1, 12)]
    assert capacity_by_bus(plan) == pytest.approx(expected, abs=0.1)


def test_a_table_places_its_loads_and_the_rest_are_spread(two_area):
    fleet = pd.DataFrame({"max_mw": [1, 2, 4, 8], "bus": [8, 1, None, 8]})
    plan = assemble(two_area({"fleet": fleet}))
    assert plan.loads.bus_index.tolist() == [7, 0, 8, 7]
    assert "Loads with no bus (1) were spread by demand." in plan.remarks.notes
    with pytest.raises(InputError, match="load 1 is at bus 12, which is not one of 1, 2, "):
        assemble(two_area({"fleet": fleet.replace({"bus": {1: 12}})}))


def test_one_frequency_has_no_buses_to_put_loads_at():
    with pytest.raises(InputError, match=r"fleet\.bus is set, but this grid has one frequency"):
        assemble(Scenario.load("paper", {"fleet.bus": 7}))
    plan = assemble(Scenario(fleet=pd.DataFrame({"max_mw": [1, 2], "bus": [8, 8]})))
    assert "Not used: 'bus'" in plan.remarks.notes[0]
