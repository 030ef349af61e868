import numpy as np
import pandas as pd
import pytest

from loadside import InputError, Scenario
from loadside.planning import assemble
from loadside.scenarios.schema.scenario import scenario_files

BUSES = "name,demand_mw,area\nA,0,north\nB,90,north\nC,60,south\n"
LINES = "from_bus,to_bus,reactance_pu\nA,B,0.1\nB,C,0.2\n"
MACHINES = (
    "bus,rating_mva,dispatch_mw,inertia_s,reactance_pu,governor,r,droop_pu,ramp_mw_per_s\n"
    "A,200,100,5,0.25,TGOV1,0.04,,\n"
    "C,100,30,4,0.3,hydro,,0.06,2\n"
    "C,50,20,3,0.3,,,,\n"
)


@pytest.fixture
def scenario(tmp_path):
    def scenario(**tables):
        for name, text in ({"buses": BUSES, "lines": LINES, "machines": MACHINES} | tables).items():
            (tmp_path / f"{name}.csv").write_text(text, encoding="utf-8")
        (tmp_path / "s.toml").write_text(
            '[grid]\nbuses = "buses.csv"\nlines = { file = "lines.csv" }\n'
            '[[grid.machines]]\nfile = "machines.csv"\n'
        )
        return Scenario.load(tmp_path / "s.toml")

    return scenario


def test_tables_give_the_parts_and_their_governors(scenario):
    grid = assemble(scenario()).grid
    network, (steam, hydro) = grid.network, grid.settings.governors
    assert network.machines.labels == ["GA", "GC/1", "GC/2"]
    assert network.is_tie.tolist() == [False, True]
    assert network.line_mw_per_rad.tolist() == [1000, 500]
    assert (steam.model, steam.r, steam.rating_mva, steam.dispatch_mw) == ("tgov1", 0.04, 200, 100)
    assert (hydro.droop_pu, hydro.ramp_mw_per_s) == (0.06, 2)
    assert grid.settings.inertia_s * grid.settings.base_mva == pytest.approx(1550)
    assert grid.disturbances.flow_mw == pytest.approx([100, 10])


def test_other_programs_headings_units_and_marks_are_understood(scenario):
    plan = assemble(
        scenario(
            buses="Bus ID;Name;Load (kW);Area\n1;Abel;0;1\n2;Bach;90000;1\n3;Cole;60000;2\n",
            lines="UID,From Bus,To Bus,R,X,status\n"
            "L1,1,2,0,0.1,1\nL2,2.0,3,0,0.2,1\nL3,1,3,0,1,0\n",
            machines="Bus,MVA,Pg,H (s)\n1,200,150,5\n",
        )
    )
    network = plan.grid.network
    assert (network.buses.labels, network.lines.labels) == ([1, 2, 3], ["L1", "L2"])
    assert network.demand_mw.tolist() == [0, 90, 60]
    notes = " ".join(plan.remarks.notes)
    assert all(
        said in notes for said in ("out of service", "Not used: 'R'", "each machine's is 0.3")
    )


def test_a_table_mixes_with_rows_and_is_saved_with_the_scenario(scenario, tmp_path):
    frame = pd.DataFrame({"name": list("ABC"), "demand_mw": [0, 1, 2]})
    extra = {"from_bus": "A", "to_bus": "C", "reactance_pu": 0.5}
    changed = Scenario.load(scenario(), {"grid.buses": frame, "grid.lines.1": extra})
    for name, content in scenario_files(changed).items():
        (tmp_path / "saved" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "saved" / name).write_bytes(content)
    network = assemble(Scenario.load(tmp_path / "saved")).grid.network
    assert network.lines.labels == ["A-B", "B-C", "A-C"]
    assert network.demand_mw.tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    ("table", "old", "new", "message"),
    [
        ("lines", "0.2", "0", "lines.csv, line 3: the line from bus B to bus C has zero reactance"),
        ("lines", "B,C", "B,D", "line B-D is at bus D, which is not one of A, B, C"),
        ("lines", "reactance_pu", "X (ohm)", "'X \\(ohm\\)' is not in the unit of reactance_pu"),
        (
            "lines",
            "reactance_pu\n",
            "x\n,,ohm\n",
            "'x \\(ohm\\)' is not in the unit of reactance_pu",
        ),
        ("machines", "inertia_s", "Inertia (MWs)", "is not in the unit of inertia_s"),
        ("machines", "rating_mva", "Rating (kW)", "is not in the unit of rating_mva"),
        ("buses", "demand_mw", "size", "set grid.buses.0.columns.demand_mw to one of"),
        ("buses", "C,60", "B,60", "bus B is listed twice"),
        ("machines", "200,100,5", "200,100,", "line 2: inertia_s is empty"),
        ("machines", "200,100,5", "200,100,-5", "inertia_s is -5.0: it must be greater than"),
        ("machines", "hydro", "gas", "line 3: governor is 'gas': choose from 'reheat'"),
        ("machines", "hydro,,", "hydro,0.05,", "line 3: its governor has no r"),
        ("machines", "TGOV1", "", "line 2 has a governor's r"),
    ],
)
def test_a_fault_is_named_with_its_place(scenario, table, old, new, message):
    text = {"buses": BUSES, "lines": LINES, "machines": MACHINES}[table]
    with pytest.raises(InputError, match=message):
        assemble(scenario(**{table: text.replace(old, new)}))


def test_the_tables_of_the_rts_gmlc_read_as_they_are(shared):
    machine = {"bus": 113, "rating_mva": 1e4, "dispatch_mw": 8550, "inertia_s": 4}
    grid = {
        "buses": shared / "real/fleets/rts_gmlc_bus.csv",
        "lines": shared / "real/graphs/rts_gmlc_branch.csv",
        "machines": [machine],
    }
    network = assemble(Scenario(grid=grid)).grid.network
    assert (len(network.buses), len(network.lines), len(network.areas)) == (73, 120, 3)
    assert (network.demand_mw.sum(), np.sum(network.is_tie)) == (8550, 5)


def machine(scenario, headings, cells):
    text = f"bus,rating_mva,dispatch_mw,{headings}\n" + cells.replace("*", "A,500,150")
    return assemble(scenario(machines=text)).grid


@pytest.mark.parametrize(
    "heading",
    [
        "H",
        "h",
        "Inertia H",
        "H (pu)",
        "H [p.u.]",
        "Inertia (MJ/MVA)",
        "Inertia MJ/MW",
        "H (MWs/MVA)",
    ],
)
def test_h_is_in_seconds_however_it_is_headed(scenario, heading):
    assert machine(scenario, heading, "*,4").network.stored_mws.tolist() == [2000]


@pytest.mark.parametrize(
    ("headings", "cells", "limits"),
    [
        ("Pmax,Pmin", "reheat,450,100", {"max_mw": 450, "min_mw": 100}),
        ("PMax MW", "hydro,450", {"max_mw": 450}),
        ("Pmax,Pmin", "ieeeg1,450,0", {"pmax": 0.9, "pmin": 0}),
        ("Pmax (kW)", "tgov1,450000", {"vmax": 0.9}),
        ("pmax,pmin", "ieeeg1,0.9,0.1", {"pmax": 0.9, "pmin": 0.1}),
        ("Pmax,max_mw", "reheat,450,400\n*,4,,450,", {"max_mw": 400}),
    ],
)
def test_a_machines_pmax_limits_its_governor(scenario, headings, cells, limits):
    (unit,) = machine(scenario, f"H,governor,{headings}", f"*,4,{cells}").settings.governors
    assert unit.model_dump(include=set(limits)) == limits


def test_a_row_of_units_is_read(scenario):
    rows = ",MVA,MW,MJ/MVA,per unit,kV rms\n*,4,0.25,20"
    network = machine(scenario, "H,reactance,voltage", rows).network
    assert (network.stored_mws.item(), network.machine_mw_per_rad.item()) == (2000, 2000)
    dashed = assemble(scenario(buses=BUSES.replace("area\n", "area\n,-,\n"))).grid.network
    assert dashed.demand_mw.tolist() == [0, 90, 60]


def test_a_missing_cell_that_takes_a_default_is_noted(scenario):
    notes = assemble(scenario(buses=BUSES.replace("A,0", "A,n/a"))).remarks.notes
    assert any(
        "'demand_mw' was taken as 0 where it is missing: 1, first at line 2" in n for n in notes
    )


@pytest.mark.parametrize(("reactance", "warnings"), [("0.1", 0), ("25", 1)])
def test_reactances_in_ohms_are_warned_of(scenario, reactance, warnings):
    said = assemble(scenario(lines=LINES.replace("0.1", reactance))).remarks.warnings
    assert sum("Line A-B needs an angle of 1,432°" in w and "ohms" in w for w in said) == warnings
    assert len(said) == warnings


def test_a_line_to_a_bus_that_is_out_of_service_names_that_cause(scenario):
    with pytest.raises(InputError, match=r"bus C, which is out of service \(.*buses.csv, line 4"):
        assemble(scenario(buses="name,demand_mw,status\nA,0,1\nB,150,1\nC,0,0\n"))
