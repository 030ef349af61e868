import json
import logging
import sys

import numpy as np
import pytest

from loadside import InputError, Scenario
from loadside.grid.network import andes_loading
from loadside.grid.network.andes_loading import bundled
from loadside.planning import assemble

andes = pytest.importorskip("andes")

# Each case's files, and a step in demand: its bus, its MW, and a time that is past its nadir.
# The larger cases are in benchmarks/bench_andes.py.
CASES = {
    "kundur": ("kundur/kundur.raw", "kundur/kundur_full.dyr", 8, 100, 5),
    "ieee14": ("ieee14/ieee14.raw", "ieee14/ieee14.dyr", 3, 10, 4),
}


def case(name="kundur", solver="andes", overrides=None):
    raw, dyr, bus, mw, duration_s = CASES[name]
    scenario = Scenario(
        duration_s=duration_s,
        grid={"case": f"andes:{raw}", "dynamics": f"andes:{dyr}", "solver": solver},
        events=[{"kind": "generation", "at_s": 1, "change_mw": -mw, "bus": bus}],
        fleet={"count": 20, "capacity_mw": 2 * mw},
        controller="none",
    )
    return Scenario.load(scenario, overrides)


def unbroken(name, changes, duration_s, constant="Ppf"):
    """ANDES alone, in one run, with its own events for changes in a bus's demand: (s, MW).

    It returns the centre of inertia's frequency and the buses' angles, every 0.1 s.
    """
    raw, dyr, bus, *_ = CASES[name]
    power = int(constant == "Ppf")
    shares = {"p2p": power, "q2q": power, "p2z": 1 - power, "q2z": 1 - power, "pq2z": 0}
    system = andes.load(
        str(bundled(raw)),
        addfile=str(bundled(dyr)),
        setup=False,
        default_config=True,
        no_output=True,
        config_option=[f"PQ.{key}={share}" for key, share in shares.items()],
    )
    system.Toggle.u.v[:] = [0] * system.Toggle.n
    load = {"model": "PQ", "dev": system.PQ.idx.v[system.PQ.bus.v.index(bus)], "src": constant}
    for at_s, mw in changes:
        system.add("Alter", load | {"t": at_s, "attr": "v", "method": "+", "amount": mw / 100})
    system.setup()
    system.PFlow.run()
    system.TDS.config.update(tf=duration_s, no_tqdm=1)
    assert system.TDS.run()
    machines, series = system.SynGen.get_all_idxes(), system.dae.ts
    inertia = system.SynGen.get("M", machines)
    speeds = series.x[:, system.SynGen.get("omega", machines, "a").astype(int)]
    time_s = np.arange(round(duration_s * 10) + 1) / 10
    angles = [np.interp(time_s, series.t, series.y[:, at]) for at in system.Bus.a.a]
    return np.interp(time_s, series.t, 60 * speeds @ inertia / inertia.sum()), np.array(angles).T


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_dip_is_that_of_an_unbroken_run_and_the_swing_network_s_is_near(name, drive):
    stepped, swing = (60 - drive(case(name, s)).frequency_hz for s in ("andes", "swing"))
    *_, mw, duration_s = CASES[name]
    whole = 60 - unbroken(name, [(1, mw)], duration_s)[0]
    assert whole.argmax() < len(whole) - 1
    assert stepped.max() == pytest.approx(whole.max(), rel=0.005)
    assert swing.max() == pytest.approx(whole.max(), rel=0.1)


@pytest.mark.slow
def test_relief_acts_and_meters_read_as_in_an_unbroken_run(drive):
    relief_mw = np.r_[np.zeros(11), np.random.default_rng(0).uniform(0, 30, 15)]
    at_8 = np.eye(10)[7]
    run = drive(case(overrides={"duration_s": 2.5}), lambda tick: relief_mw[tick] * at_8)
    steps = [(tick / 10, -mw) for tick, mw in enumerate(np.diff(relief_mw[:-1]), 1) if mw]
    hz, angles = unbroken("kundur", [(1, 100), *steps], 2.5)
    assert run.frequency_hz == pytest.approx(hz, abs=3e-4)
    assert run.bus_hz[1:] - 60 == pytest.approx(np.diff(angles, axis=0) / (0.2 * np.pi), abs=2e-3)
    assert np.ptp(run.bus_hz[:, 7] - run.frequency_hz) > 0.08


@pytest.mark.slow
def test_a_machine_trips_and_the_system_serves_again_as_if_it_were_new(drive):
    before = drive(case("ieee14", overrides={"duration_s": 1.5}))
    trip = {"events": [{"kind": "trip", "at_s": 1, "bus": 6}], "duration_s": 3.5}
    tripped, swing = (drive(case("ieee14", solver, trip)) for solver in ("andes", "swing"))
    assert tripped.frequency_hz.min() == pytest.approx(59.574302, abs=1e-4)
    assert 60 - swing.frequency_hz.min() == pytest.approx(60 - 59.574302, rel=0.05)
    assert tripped.shortfall_mw[-1] == pytest.approx(30)
    after = drive(case("ieee14", overrides={"duration_s": 1.5}))
    assert np.array_equal(before.bus_hz, after.bus_hz)


def test_a_tripped_line_s_flow_moves_to_its_neighbours_under_both_solvers(drive):
    cut = {"events": [{"kind": "line-trip", "at_s": 0, "line": "Line_5"}], "duration_s": 0.3}
    exact, swing = (drive(case(solver=s, overrides=cut)).line_mw[-1] for s in ("andes", "swing"))
    assert exact[4] == pytest.approx(swing[4]) == pytest.approx(-73.46, abs=0.01)
    assert exact == pytest.approx(swing, abs=12)


@pytest.mark.slow
def test_demand_may_follow_voltage_while_events_stay_constant_power(drive):
    changes = {"duration_s": 1.5, "events.0.at_s": 0.5, "grid.demand": "impedance"}
    stepped = 60 - drive(case(overrides=changes)).frequency_hz
    # An impedance that takes 100 MW at the bus's 0.954 pu, and a little less as that falls.
    whole = 60 - unbroken("kundur", [(0.5, 100 / 0.954**2)], 1.5, constant="Req")[0]
    assert stepped == pytest.approx(whole, rel=0.05, abs=1e-6)


@pytest.mark.slow
def test_a_case_is_read_once_and_quietly(drive, monkeypatch, tmp_path, capfd):
    assemble(case())
    capfd.readouterr()
    monkeypatch.chdir(tmp_path)
    loads, load = [], andes_loading.load
    monkeypatch.setattr(andes_loading, "load", lambda *files: loads.append(1) or load(*files))
    settings = np.geterr(), logging.getLogger("andes").handlers[:]
    for seed in range(3):
        drive(case(overrides={"seed": seed, "duration_s": 0.2, "grid.demand": "current"}))
    assert len(loads) == 1
    assert capfd.readouterr() == ("", "")
    assert not list(tmp_path.iterdir())
    assert (np.geterr(), logging.getLogger("andes").handlers) == settings


def test_the_case_s_own_events_are_not_played(drive):
    scenario = case(overrides={"events": [], "duration_s": 2.3})  # it opens a line at 2 s
    assert drive(scenario).bus_hz == pytest.approx(60, abs=1e-6)
    assert "events in the case itself (1) are not played" in assemble(scenario).remarks.notes[0]


@pytest.mark.slow
def test_a_case_gives_its_own_frequency_and_the_loads_model(tmp_path, drive):
    raw = bundled("kundur/kundur.raw").read_text().replace("60.00", "50.00", 1)
    (tmp_path / "Fifty.RAW").write_text(raw)
    changes = {"grid.case": tmp_path / "Fifty.RAW", "duration_s": 3}
    run = drive(case(overrides=changes))
    grid = run.system.settings
    assert (grid.nominal_hz, grid.base_mva, len(grid.governors)) == (50, 3600, 4)
    assert grid.inertia_s == pytest.approx((6.5 + 6.175) / 2)
    assert run.bus_hz[-1].mean() - 50 == pytest.approx(run.frequency_hz[-1] - 50, rel=0.05)
    with pytest.raises(InputError, match=r"Fifty.RAW is a case at 50 Hz: leave nominal_hz out"):
        assemble(case(overrides=changes | {"grid.nominal_hz": 60}))


@pytest.mark.slow
def test_a_step_that_moves_the_losses_much_is_warned_of():
    grid = {"case": "andes:wecc/wecc.raw", "dynamics": "andes:wecc/wecc_full.dyr"}
    step = {"kind": "generation", "at_s": 1, "change_mw": -100}
    plan = assemble(Scenario(grid=grid, events=[step, step | {"bus": 118}]))
    [warning] = plan.remarks.warnings
    assert "Where events.1 is, a change in power moves the case's losses by 11%" in warning


@pytest.mark.parametrize(
    ("solver", "dip_hz"),
    [
        ("swing", pytest.approx(0.0705, abs=1e-4)),
        ("linear", pytest.approx(0.0843, rel=0.02)),  # the dip with ANDES in the loop
    ],
)
@pytest.mark.slow
def test_wecc_s_valves_move_at_the_rates_of_their_own_machines(drive, solver, dip_hz):
    grid = {"case": "andes:wecc/wecc.raw", "dynamics": "andes:wecc/wecc_full.dyr"}
    step = {"kind": "generation", "at_s": 0, "change_mw": -1000, "bus": 118}
    run = drive(Scenario(duration_s=6, grid=grid | {"solver": solver}, events=[step]))
    assert run.frequency_hz.argmin() < len(run.frequency_hz) - 1
    assert 60 - run.frequency_hz.min() == dip_hz


@pytest.mark.slow
def test_an_approximated_governor_is_named():
    scenario = Scenario(grid={"case": "andes:ieee14/ieee14_hygov.xlsx"})
    [warning] = assemble(scenario).remarks.warnings
    assert "the governor HYGOV with a linear water column" in warning
    assert not assemble(case("ieee14")).remarks.warnings


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "key", "value", "message"),
    [
        ("PQ", "p0", 90, r"the power flow of .*case.json does not converge: lighten its demand"),
        ("Line", "bus2", 77, r"ANDES cannot read .*case.json .*77"),
        ("GENROU", "u", 0, "the source at bus 1 lacks a machine's inertia"),
    ],
)
def test_a_case_s_fault_is_named(tmp_path, model, key, value, message):
    data = json.loads(bundled("kundur/kundur_full.json").read_text())
    data[model][0][key] = value
    (tmp_path / "case.json").write_text(json.dumps(data))
    with pytest.raises(InputError, match=message):
        assemble(Scenario(grid={"case": tmp_path / "case.json"}))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"grid.dynamics": None}, "no machine with a dynamic model: give its DYR"),
        ({"grid.case": __file__}, "is not a case: give a file ending in .raw"),
        ({"grid.case": "andes:kundur/nothing.raw"}, "grid.case: .*nothing.raw does not exist"),
        ({"grid.inertia_s": 5}, "grid.inertia_s is not a setting"),
        ({"grid.agc.time_s": 9}, 'agc would not act: leave it out, or set solver = "swing"'),
        ({"grid.solver": "swing", "grid.demand": "current"}, "has no voltages"),
        ({"clock.period_s": 0.2}, "ANDES would have to stop for each one"),
    ],
)
def test_what_cannot_be_run_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        assemble(case(overrides=changes))


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    (tmp_path / "mine.raw").write_text("0, 100.0, 33")
    monkeypatch.setitem(sys.modules, "andes", None)
    for name in (tmp_path / "mine.raw", "andes:kundur/kundur.raw"):
        with pytest.raises(InputError, match="its `andes` extra"):
            assemble(Scenario(grid={"case": name}))
