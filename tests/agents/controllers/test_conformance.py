"""A built-in controller has no privilege: a user's copy of it is treated in the same way."""

import ast
import importlib.util
import sys
from pathlib import Path
from typing import ClassVar

import pandas as pd
import pytest

import loadside
from loadside import Controller, InputError, Scenario, check, controllers, tune
from loadside.agents.controllers.builtin import CONTROLLERS
from loadside.controllers import DMADMM, Traits
from loadside.sweeps.tuning import _default_ranges

ROOT = Path(__file__).parents[3]
SMALL = {"fleet.count": 6, "duration_s": 30, "sensor.resolution_hz": 0.001}
OVERLOAD = SMALL | {
    "engine": "simpy",
    "events": [
        {"kind": "generation", "at_s": 1, "change_mw": -90},
        {"kind": "generation", "at_s": 15, "change_mw": 80},
    ],
}


def subclass(kind):
    return type("Copy", (kind,), {"__module__": __name__})


def retyped(kind):
    """Run a built-in's file again as a user's own, so that the class is no relation of ours."""
    name = f"users_{kind.__module__.rpartition('.')[2]}"
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, sys.modules[kind.__module__].__file__)
        sys.modules[name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules[name])
    return getattr(sys.modules[name], kind.__name__)


def scenario(controller, overrides=SMALL):
    return Scenario.load("paper", overrides | {"controller": controller})


every_built_in = pytest.mark.parametrize("kind", CONTROLLERS.values(), ids=CONTROLLERS)
copies = pytest.mark.parametrize("copy", [subclass, retyped])


def test_every_built_in_is_published():
    assert {kind.__name__ for kind in CONTROLLERS.values()} <= set(controllers.__all__)
    assert loadside.controllers.DMADMM is CONTROLLERS["dm-admm"]


@pytest.mark.slow
@every_built_in
@copies
def test_a_copy_gets_the_same_advice_and_ranges(kind, copy):
    ours, theirs = scenario(kind()), scenario(copy(kind)())
    assert dict(check(theirs)) == dict(check(ours))
    assert _default_ranges(theirs) == _default_ranges(ours)


@pytest.mark.slow
@every_built_in
def test_a_copy_gets_the_same_run_and_warnings(run, kind):
    ours, theirs = (run(OVERLOAD | {"controller": k()}) for k in (kind, retyped(kind)))
    pd.testing.assert_frame_equal(theirs.loads, ours.loads)
    assert theirs.summary.controller.pop("name") != ours.summary.controller.pop("name")
    assert dict(theirs.summary) == dict(ours.summary)


def test_a_subclass_that_changes_nothing_gets_the_same_engine():
    ours, theirs = (check(scenario(kind(), {})).engine for kind in (DMADMM, subclass(DMADMM)))
    assert ours == theirs == "array"


class Ascent(Controller):
    """Dual ascent, with a step that is worked out from its gain."""

    gain: float = 0.04
    sends = ("estimate_mw", "dual")
    traits = Traits(main_gain="gain", integrates=True, dual_step=lambda self, tick: self.step)

    def prepare(self, setup):
        return {"step": self.gain / 2}

    def update(self, load, mean):
        load.dual = mean.dual + self.step * mean.estimate_mw
        return load.prox(load.dual)


def test_a_users_gain_has_the_limit_of_its_closed_form(run):
    # The residual is multiplied by 1 − step × Σ 1/q at each tick.
    settings = {"fleet.count": 6, "duration_s": 1, "controller": Ascent()}
    slope = (1 / run(settings).fleet.q).sum()
    advice = check(Scenario.load("paper", settings))
    assert advice.gain_key == "controller.gain"
    assert advice.largest_stable_gain == pytest.approx(2 * 2 / slope, rel=0.01)


def test_a_users_controller_is_warned_of_wind_up(run):
    warnings = run(OVERLOAD | {"controller": Ascent()}).summary.warnings
    (wound,) = (text for text in warnings if "wound up" in text)
    assert "dual_limit" not in wound


@pytest.mark.usefixtures("in_process")
def test_a_users_controller_is_tuned_without_ranges():
    brief = SMALL | {"duration_s": 21}
    options = {"budget": 3, "seeds": 1, "test_seeds": 1, "workers": 1, "progress": False}
    tried = tune(scenario(Ascent(), brief), objective="dip_hz", **options).search
    assert tried["controller.gain"].dropna().between(0.02, 0.32).sum() == 2


def test_a_rule_of_its_own_does_not_inherit_the_traits():
    class Halved(DMADMM):
        def update(self, load, mean):
            return super().update(load, mean) / 2

    class Declared(Halved):
        traits = DMADMM.traits

    assert check(scenario(Halved())).theorem_bound is None
    assert check(scenario(Declared())).gain_key == "controller.rho"


def test_traits_is_still_free_as_the_name_of_a_parameter_or_method(run):
    class Parameter(Controller):
        traits: float = 0.3

        def update(self, load, mean):
            return self.traits * load.max_mw

    class Method(Controller):
        def traits(self, load):
            return 0.3 * load.max_mw

        def update(self, load, mean):
            return self.traits(load)

    for kind in (Parameter, Method):
        result = run(SMALL | {"duration_s": 0.5, "controller": kind()})
        assert result.system.relief_mw.iloc[-1] == pytest.approx(18)


def test_slips_in_traits_are_refused():
    class Misspelt(Ascent):
        traits: ClassVar = Traits(main_gain="gian")

    class Typed(Controller):
        traits: Traits = Traits()
        update = Ascent.update

    class Misnamed(Ascent):
        trait = Traits()

    for kind, words in ((Misspelt, "'gian'.*gain"), (Typed, "no type"), (Misnamed, "'trait'")):
        with pytest.raises(InputError, match=words):
            scenario(kind)


@pytest.mark.slow
def test_no_other_room_knows_a_controllers_class_or_name():
    classes = {kind.__name__ for kind in CONTROLLERS.values()}
    allowed = {
        "simulation/controllers.py": classes,
        "scenarios/schema/scenario.py": {"DMADMM", "CONTROLLERS"},  # the default, and the choices
        "scenarios/schema/layout.py": {"CONTROLLERS"},  # these two turn a name into a class
        "scenarios/schema/classes.py": {"CONTROLLERS"},
        "simulation/cli/commands.py": {"CONTROLLERS"},  # these two list the names for a reader
        "simulation/assembly/open_loop.py": {"CONTROLLERS"},
    }
    names = set(CONTROLLERS) - {"none", "dual", "curve"}  # words that mean other things too
    for room in ("agents", "basics", "comms", "grid", "scenarios", "simulation"):
        for file in (ROOT / room).rglob("*.py"):
            place = file.relative_to(ROOT).as_posix()
            if place.startswith(("agents/controllers/", "scenarios/studies/")):
                continue
            for node in ast.walk(ast.parse(file.read_bytes())):
                if isinstance(node, ast.ImportFrom) and "controllers" in str(node.module):
                    known = {alias.name for alias in node.names} & {*classes, "CONTROLLERS"}
                    assert known <= allowed.get(place, set()), place
                if isinstance(node, ast.Compare):
                    texts = {n.value for n in ast.walk(node) if isinstance(n, ast.Constant)}
                    assert not texts & names, place
