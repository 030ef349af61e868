"""Slips get a message that leads to the fix, and a setting that does nothing gets a note."""

import pandas as pd
import pytest

from loadside import Device, InputError, Scenario, intervals, qualify, simulate

SHORT = {"fleet.count": 4, "duration_s": 0.5, "engine": "simpy"}
RING, STAR = ({"kind": "rewire", "at_s": 0.2, "topology": name} for name in ("ring", "star"))


class Pump(Device):
    tau_s: float = 0.3

    def step(self, device, command_mw):
        return command_mw


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"fleet.classes": [{"model": Pump, "tau": 1}]}, "did you mean tau_s"),
        ({"fleet.classes": [{"model": Pump, "rho": 1}]}, "not a setting: the keys here are"),
        ({"fleet.classes": [{"model": Pump()}]}, "model takes a name or a class"),
        ({"controller.name": Pump}, "test_slips:Pump must be a subclass of loadside.Controller"),
        ({"events": [{"kind": "signal", "points": [0, 60]}]}, "points.0 is 0: it must be a list"),
    ],
)
def test_a_slip_in_a_scenario_is_explained(settings, message):
    with pytest.raises(InputError, match=message):
        Scenario.load("paper", settings)


def test_an_attribute_that_a_class_cannot_have_is_named():
    with pytest.raises(InputError, match="as in `litres: float"):

        class Untyped(Pump):
            litres = 200

    with pytest.raises(InputError, match="as in `tau_s: float"):

        class Overridden(Pump):
            tau_s = 1

    with pytest.raises(InputError, match="traits is a method"):

        class LikeAController(Pump):
            traits = Device.Traits(lag_s=1)


@pytest.mark.parametrize(
    ("settings", "note"),
    [
        ({"grid.noise_memory_s": 5, "grid.noise_mw": 0}, "grid.noise_memory_s has no effect"),
        ({"events": [RING, STAR]}, "events.0 has no effect, since events.1 rewires"),
        ({"events": [RING], "controller": "droop"}, "rewiring."),
    ],
)
def test_a_setting_that_does_nothing_is_noted(run, settings, note):
    assert note in " ".join(run(SHORT | settings).summary.notes)


def test_an_argument_of_the_wrong_kind_is_an_input_error():
    runs = pd.DataFrame({"comms.loss": [0, 0.3], "seed": 0, "loads": 4, "dip_hz": 0.1})
    with pytest.raises(InputError, match="give a name, or a list of names"):
        intervals(runs, within=True)
    with pytest.raises(InputError, match=r"did you mean comms\.loss"):
        intervals(runs, within="loss")
    with pytest.raises(InputError, match="there is no product"):
        qualify("paper", ["ffr", "fcr-n"])
    with pytest.raises(InputError, match="threads is '2'"):
        qualify("paper", "ffr", threads="2")
    with pytest.raises(InputError, match="threads is '2'"):
        simulate("paper", threads="2")


def test_a_key_of_a_rewiring_can_be_left_out_again():
    wide = Scenario.load("paper", {"events": [RING | {"reach": 2}]})
    changed = Scenario.load(wide, {"events.0.topology": "star", "events.0.reach": "none"})
    assert (changed.events[0].topology, changed.events[0].reach) == ("star", None)
