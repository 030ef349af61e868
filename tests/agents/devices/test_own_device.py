"""A device of the user's own: in both engines, in tables, files and sweeps, and its mistakes."""

import math
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pydantic import Field

from loadside import (
    ControllerError,
    Device,
    InputError,
    Result,
    Scenario,
    Simulation,
    check,
    simulate,
    sweep,
)
from loadside.agents.devices.battery import Battery

GUIDE = (Path(__file__).parents[3] / "docs/guides/own-device.md").read_text(encoding="utf-8")
TANK = re.search(r"```python\n(.*?)\nsettings = ", GUIDE, re.S)[1]
exec(TANK, guide := {"__name__": "__main__"})
Tank = guide["Tank"]

SHORT = {
    "fleet.count": 6,
    "controller.rho": 0.02,
    "events": [{"kind": "generation", "at_s": 0.2, "change_mw": -20}],
    "duration_s": 2,
}


class Lag(Device):
    """A first-order lag, with a name for its time constant that nothing could guess."""

    tau: float = Field(0.5, gt=0)
    state = {"level": 0.0}  # noqa: RUF012

    def step(self, device, command_mw):
        closed, gap = -math.expm1(-device.interval_s / self.tau), command_mw - device.level
        device.level += closed * gap
        return command_mw - gap * closed * device.tau / device.interval_s


class DeclaredLag(Lag):
    def traits(self, devices):
        return Device.Traits(lag_s=self.tau)


def by_load(result, name):
    return result.loads[name].to_numpy().reshape(-1, len(result.fleet))


@pytest.mark.slow
def test_the_guides_tank_keeps_its_energy_balance_in_both_engines(run):
    settings = {
        "fleet": {
            "count": 20,
            "capacity_mw": 0.06,
            "classes": [Tank(litres=50, draws_per_hour=90)],
        },
        "controller": {"name": "droop", "deadband_hz": 0.01, "full_hz": 0.05},
        "events": [
            {"kind": "generation", "at_s": 5, "change_mw": -5},
            {"kind": "generation", "at_s": 150, "change_mw": 5},
        ],
        "step_s": 0.5,
        "duration_s": 300,
    }
    result, array = (run(settings | {"engine": engine}) for engine in ("simpy", "array"))
    pd.testing.assert_frame_equal(result.loads, array.loads, atol=1e-9, rtol=0)

    # The draws follow from the traces, as whatever heat the element does not account for.
    mj_per_c, max_mw = 50 * 4186e-6, result.fleet.max_mw.to_numpy()
    after_c, power_mw = by_load(result, "temperature_c"), by_load(result, "power_mw")
    before_c = np.vstack([np.full(20, 55.0), after_c[:-1]])
    litres = 50 * (before_c - after_c + 0.5 * power_mw / mj_per_c) / (before_c - 10)
    drawn, expected = litres[abs(litres) > 1e-9], 20 * 601 * 90 * 0.5 / 3600
    assert abs(len(drawn) - expected) < 4 * math.sqrt(expected)
    assert 0 < drawn.min() < 1
    assert 9 < drawn.max() < 10  # which the draw that passed the test, used again, could not give

    alone_c, heat_withheld_mj = np.full(20, 55.0), 0.0
    for share, own_c in zip(litres / 50, before_c, strict=True):
        heat_withheld_mj += (mj_per_c * share * (alone_c - own_c)).sum()
        alone_c -= share * (alone_c - 10)
        alone_c += 0.5 * max_mw * np.clip((60 - alone_c) / 10, 0, 1) / mj_per_c
    heat_withheld_mj += mj_per_c * (alone_c - after_c[-1]).sum()
    totals = result.classes.iloc[0]
    assert min(totals.given_mwh, totals.paid_back_mwh) > 0
    within_the_run_mj = heat_withheld_mj - 0.5 * result.system.relief_mw.iloc[-1]
    assert 3600 * (totals.given_mwh - totals.paid_back_mwh) == pytest.approx(within_the_run_mj)
    assert 0.5 * result.system.relief_mw.sum() == pytest.approx(heat_withheld_mj)
    assert math.isnan(totals.switchings)  # it does not count them


def test_draws_depend_on_the_seed_the_load_and_the_tick_alone(run):
    class Gambler(Device):
        extra: int = 0
        state = {"first": 0.0}  # noqa: RUF012

        def step(self, device, command_mw):
            device.first = device.random()
            assert all(device.random() != device.first for _ in range(device.extra))
            return 0

    def firsts(extra, seed=0):
        return run(SHORT | {"fleet.classes": [Gambler(extra=extra)], "seed": seed}).loads["first"]

    assert firsts(0).is_unique
    assert firsts(0).equals(firsts(3))
    assert not firsts(0).equals(firsts(0, seed=1))


def test_it_takes_columns_and_mixes_with_the_built_in_devices(run):
    def mixed(model, key, **own):
        table = pd.DataFrame(
            {"max_mw": 10.0, "class": list("aabbcc"), key: [None, 2.0, *[None] * 4]}
        )
        classes = [{"name": "a", key: 0.3}, {"name": "b", key: 0.7, "dead_time_s": 0.1}]
        classes = [kind | {"model": model} for kind in classes]
        fleet = {"file": table, "classes": [*classes, {"name": "c", "model": "battery"}]}
        return run({k: v for k, v in SHORT.items() if k != "fleet.count"} | {"fleet": fleet})

    own, built_in = mixed(DeclaredLag, "tau"), mixed("actuator", "lag_s")
    pd.testing.assert_frame_equal(own.loads.drop(columns="level"), built_in.loads, atol=1e-12)
    assert own.summary.best_nadir_hz == built_in.summary.best_nadir_hz
    assert np.isnan(by_load(own, "level")[-1]).tolist() == [False] * 4 + [True] * 2
    with pytest.raises(InputError, match=r"row 2.*tau must be above 0"):
        run({"fleet": {"file": pd.DataFrame({"max_mw": 1, "tau": [1, 0]}), "classes": [Lag]}})


@pytest.mark.parametrize("controller", [{"name": "dm-admm", "rho": "auto"}, {"name": "observer"}])
def test_a_declared_device_gets_the_advice_of_its_built_in_twin(controller):
    own, built_in = (
        check(Scenario.load("paper", {"fleet.classes": [kind], "controller": controller}))
        for kind in (DeclaredLag(tau=0.4), {"lag_s": 0.4})
    )
    assert own.stable is True
    assert own.dip_floor_hz > 0
    assert own | {"engine": ""} == built_in | {"engine": ""}


def test_nothing_is_guessed_of_a_device_that_declares_nothing(run):
    class Rewritten(DeclaredLag):
        def step(self, device, command_mw):
            return 0.0

    for kind in (Lag(), Rewritten()):
        advice = check(Scenario.load("paper", SHORT | {"fleet.classes": [kind]}))
        assert (advice.stable, advice.largest_stable_gain, advice.dip_floor_hz) == (None,) * 3
        assert f"{type(kind).__name__} declares no traits" in str(advice)
    assert run(SHORT | {"fleet.classes": [Lag()]}).summary.best_nadir_hz is None


def test_a_subclass_of_a_built_in_keeps_its_own_step(run):
    class Same(Battery):
        pass

    class Halved(Battery):
        def step(self, device, command_mw):
            return super().step(device, command_mw / 2)

    plain, same, halved = (run(SHORT | {"fleet.classes": [k()]}) for k in (Battery, Same, Halved))
    pd.testing.assert_frame_equal(plain.loads, same.loads)
    np.testing.assert_allclose(halved.loads.relief_mw, halved.loads.command_mw / 2)
    with pytest.raises(InputError, match=r"Halved.*compiled = True"):
        run(SHORT | {"fleet.classes": [Halved()], "engine": "array"})


def test_a_named_class_is_found_beside_the_scenario_and_saved_with_the_run(tmp_path):
    (tmp_path / "mine.py").write_text(TANK, "utf-8")
    (tmp_path / "s.toml").write_text(
        'duration_s = 2\n[[fleet.classes]]\nmodel = "mine:Tank"\ndraws_per_hour = 900\n'
    )
    first = simulate(tmp_path / "s.toml")
    first.save(tmp_path / "run", report=False)
    (tmp_path / "mine.py").unlink()
    pd.testing.assert_frame_equal(Result.load(tmp_path / "run").loads, first.loads)
    pd.testing.assert_frame_equal(simulate(tmp_path / "run").loads, first.loads, check_exact=True)
    with pytest.raises(
        InputError, match=r"classes\.0\.liters is not a setting: did you mean litres"
    ):
        Scenario.load(tmp_path / "run", {"fleet.classes.0.liters": 1})
    other = Scenario.load(tmp_path / "run", {"fleet.classes.0.model": "battery"})
    assert other.fleet.classes == [Battery(name="", dead_time_s=0)]


@pytest.mark.slow
@pytest.mark.usefixtures("draft_figures")
def test_a_sweep_varies_its_parameters_and_never_resumes_after_an_edit(tmp_path):
    def nadirs(factor):
        class Scaled(Device):
            gain: float = 1

            def step(self, device, command_mw):
                return factor * device.gain * command_mw

        scenario = Scenario.load("paper", SHORT | {"fleet.classes": [Scaled()]})
        vary = {"fleet.classes.0.gain": [0.5, 1]}
        return sweep(scenario, vary, seeds=1, workers=1, out=tmp_path).nadir_hz.tolist()

    half, whole = nadirs(1)
    assert half < whole
    assert nadirs(0.5)[1] == half


def test_a_simulation_shows_its_state():
    sim = Simulation(Scenario.load("paper", SHORT | {"fleet.classes": [Lag(share=0.5)]}))
    sim.run(1)
    assert sorted(math.isnan(load.level) for load in sim.loads) == [False] * 3 + [True] * 3


class Faulty(Device):
    fault: int = 0
    table: list[float] = [0.0]  # noqa: RUF012
    state = {"heat": 0.0}  # noqa: RUF012
    compiled = True

    def step(self, device, command_mw):
        fault = device.fault if device.index == 4 and device.time_s > 0.25 else 0
        if fault == 1:
            return None
        if fault == 2:
            return 1000 * device.max_mw
        if fault == 3:
            device.heat = math.inf
        return self.table[1 if fault == 4 else 0]


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["simpy", "array"])
@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (1, "returned no finite number: return the mean relief"),
        (2, "and its max_mw is .*: return the relief in MW"),
        (3, "set device.heat to inf: keep its state to finite numbers"),
        (4, r"raised IndexError.*: (fix line \d+ of test_own_device.py|set engine)"),
    ],
)
def test_a_failure_names_the_class_the_load_the_time_and_the_mend(run, engine, fault, words):
    with pytest.raises(ControllerError, match=rf"in load 4 at 0.3 s, Faulty.step .*{words}"):
        run(SHORT | {"fleet.classes": [Faulty(fault=fault)], "engine": engine})


@pytest.mark.parametrize("engine", ["simpy", "array"])
@pytest.mark.parametrize("writes", [False, True])
def test_a_misspelt_name_gets_a_suggestion(run, engine, writes):
    def reading(self, device, command_mw):
        return device.temperature

    def writing(self, device, command_mw):
        device.temperature = 1.0
        return 0.0

    class Slip(Device):
        state = {"temperature_c": 0.0}  # noqa: RUF012
        compiled = True
        step = writing if writes else reading

    with pytest.raises((ControllerError, InputError), match=r"Slip.step.*mean temperature_c\?"):
        run(SHORT | {"fleet.classes": [Slip()], "engine": engine})


def sets_a_parameter(self, device, command_mw):
    device.tau = 1


@pytest.mark.parametrize(
    ("members", "words"),
    [
        ({"step": Device.step}, "has no step"),
        ({"step": lambda self, command_mw: 0}, r"has no step\(self, device, command_mw\)"),
        ({"step": sets_a_parameter}, "sets device.tau, which is only to be read"),
        ({"state": {"level": "full"}}, "dict of finite numbers"),
        ({"state": {"tau": 1}}, "cannot have a state called 'tau'"),
        ({"state": {"relief_mw": 1}}, "cannot have a state called 'relief_mw'"),
        ({"state": {"disutility": 1}}, "cannot have a state called 'disutility'"),
        ({"untraced": ("levle",)}, "names that are in its state"),
        ({"litres": 200}, "give each parameter a type"),
        ({"__annotations__": {"max_mw": float}, "max_mw": 1}, "a parameter called 'max_mw'"),
        ({"start": lambda self, d: {"levle": 1}}, "start returned 'levle': declare it"),
        ({"start": lambda self, d: {"level": [1, 2]}}, "one for each of the 6 devices"),
        ({"prepare": lambda self, d: {"k": math.exp(d.tau)}}, "prepare raised TypeError"),
        ({"available_mw": lambda self, d: d.max_mw}, r"return \(least, most\)"),
        ({"traits": lambda self, d: {"lag_s": 1}}, "return Device.Traits"),
        ({"traits": lambda self, d: Device.Traits(lag_s=-1)}, "wrong lag_s"),
    ],
)
def test_a_wrong_declaration_is_refused_with_its_mend(run, members, words):
    with pytest.raises(InputError, match=f"Mine.*{words}"):
        run(SHORT | {"fleet.classes": [type("Mine", (Lag,), {"__module__": __name__} | members)()]})


@pytest.mark.parametrize("method", ["parameter_errors", "size_errors", "parameter_warnings"])
@pytest.mark.parametrize("answer", [None, [], [("share", False, "It is never so")]])
def test_a_check_may_return_in_place_of_yielding(run, method, answer):
    class Checked(Device):
        def step(self, device, command_mw):
            return command_mw

    setattr(Checked, method, lambda self, devices: answer)
    fleet = {"count": 2, "classes": [Checked()]}
    assert not run({"fleet": fleet, "events": [], "duration_s": 0.2}).summary.warnings
