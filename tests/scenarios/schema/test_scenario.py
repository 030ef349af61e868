"""Scenario files, overrides, and the messages for bad ones."""

import tomllib

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st

from loadside import InputError, Scenario
from loadside.planning import assemble
from loadside.scenarios import STARTER, builtin_files
from loadside.scenarios.schema import layout
from loadside.scenarios.schema.scenario import resolved
from loadside.scenarios.schema.tables import parse_assignments


@pytest.mark.parametrize("file", [STARTER, *builtin_files().values()], ids=lambda file: file.stem)
def test_a_shipped_scenario_resolves_to_a_file_that_means_the_same(file, tmp_path):
    scenario = Scenario.load(file)
    (tmp_path / "s.toml").write_text(tomli_w.dumps(resolved(scenario)[0]))
    assert dict(Scenario.load(tmp_path / "s.toml").grid) == dict(scenario.grid)
    assert resolved(Scenario.load(tmp_path / "s.toml")) == resolved(scenario)


@pytest.mark.parametrize(
    ("assignment", "words"),
    [
        ("comms.raech=2", "comms.raech is not a setting: did you mean reach?"),
        ("duration=5", "did you mean duration_s?"),
        ("contoller.rho=1", "did you mean controller?"),
        ("rho=1", 'belongs to controller with name = "dm-admm"'),
        ("controller.tau=1", 'belongs to controller with name = "pj-admm"'),
        ("events.1.chnage_mw=1", "events.1.chnage_mw is not a setting: did you mean change_mw?"),
        (
            "grid.governors.0.modle=1",
            "grid.governors.0.modle is not a setting: did you mean model?",
        ),
        ("controller.name=dm_admm", "did you mean dm-admm?"),
        ("controller=admm", "did you mean dm-admm or pj-admm?"),
        (f"grid.governors=[{'{},' * 201}]", "grid.governors has 201 items: the limit is 200"),
        ("comms.topology=rign", "did you mean ring?"),
        ("events.0.kind=genration", "did you mean generation?"),
        (
            "fleet.disutility=kniked",
            "fleet.disutility is 'kniked': it must be 'quadratic', 'kinked'",
        ),
        ("grid.inertia_s=-1", "grid.inertia_s is -1: it must be greater than 0"),
        ("controller.rho=-1", "controller.rho is -1: it must be greater than 0, or 'auto'"),
        ("sensor.noise_hz=nan", "sensor.noise_hz is nan: it must be a finite number"),
        ("events.0.change_mw=-inf", "events.0.change_mw is -inf: it must be a finite number"),
        ("fleet.count=2.5", "fleet.count is 2.5"),
        ("fleet.count=1e9", "less than or equal to 20000000"),
        ("comms.loss=true", "comms.loss is true: it must be a number"),
        ("events.5.at_s=1", "events has 2 entries"),
        ("seed.x=1", "seed is a value, not a table"),
        ("fleet.file=absent.csv", "fleet.file: absent.csv does not exist"),
        ("controller.name=absent:Class", "absent cannot be imported"),
        ("duration_s=10.05", "between two ticks"),
        ("duration_s=1e9", "past the limit"),
        ("controller.initial_dual=[1,2]", "2 values for 100 loads"),
        ("comms.quantum.price=1", "not a value that this controller sends"),
    ],
)
def test_a_bad_setting_is_named_with_its_mend(assignment, words):
    with pytest.raises(InputError) as caught:
        assemble(Scenario.load("paper", parse_assignments([assignment])))
    assert words in str(caught.value)


def test_a_new_variant_drops_only_the_keys_that_it_lacks():
    assert Scenario.load("paper", {"controller.name": "pj-admm"}).controller.rho == 0.0025
    changed = {"controller.step": 0.1, "controller.name": "dual", "comms.topology": "star"}
    scenario = Scenario.load(Scenario.load("paper", {"comms.loss": 0.2}), changed)
    assert (scenario.controller.step, scenario.comms.loss) == (0.1, 0.2)
    with pytest.raises(InputError, match=r"comms\.reach is not a setting"):
        Scenario.load("paper", {"comms.reach": 2, "comms.topology": "star"})


def test_none_gives_a_key_its_default():
    limited = Scenario.load("paper", {"controller.dual_limit": 2})
    changes = {"controller.dual_limit": "none", "controller.rho": None}
    controller = Scenario.load(limited, changes).controller
    assert (controller.dual_limit, controller.rho) == (None, "auto")


def test_objects_stand_for_files():
    fleet = pd.DataFrame({"max_mw": [1.0, 2.0, 3.0]}, index=["a", "b", "c"])
    plan = assemble(
        Scenario(fleet=fleet, comms=nx.Graph([("c", "a"), ("c", "b")]), seed=np.int64(3))
    )
    assert plan.loads.fleet.names == ["a", "b", "c"]
    assert plan.comms.graph.edges.tolist() == [[0, 2], [1, 2]]


def test_paths_are_relative_to_the_scenario_file(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/loads.csv").write_text("name,Power (kW)\na,500\nb,0\n")
    (tmp_path / "s.toml").write_text(
        "[fleet]\nfile = 'data\\loads.csv'\nflexible_share = 0.2\ncolumns.max_mw = 'Power (kW)'\n"
    )
    plan = assemble(Scenario.load(tmp_path / "s.toml"))
    assert plan.loads.fleet.max_mw.tolist() == pytest.approx([0.1, 0])
    assert "no costs, so they were drawn" in " ".join(plan.remarks.notes)


def test_setting_a_key_in_place_points_to_overrides():
    scenario = Scenario()
    for table, key in ((scenario, "seed"), (scenario.comms, "loss")):
        with pytest.raises(InputError, match=rf"{key} cannot be set.*Scenario\.load"):
            setattr(table, key, 1)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_reads_the_same(tmp_path, encoding):
    (tmp_path / "s.toml").write_bytes("# Réseau d'été\r\nseed\xa0=\xa07\r\n".encode(encoding))
    assert Scenario.load(tmp_path / "s.toml").seed == 7


@pytest.mark.parametrize(
    ("text", "words"),
    [("seed = 1\n[grid\n", "line 2"), ("engine = “auto”", "plain"), ("", "loadside init")],
)
def test_a_broken_file_is_named(tmp_path, text, words):
    (tmp_path / "s.toml").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=rf"s\.toml.*{words}"):
        Scenario.load(tmp_path / "s.toml")


def dotted_keys(model, prefix=""):
    for name, field in model.model_fields.items():
        yield prefix + name
        index = "0." if "list[" in str(field.annotation) else ""
        for option in layout.options_for(model, name):
            yield from dotted_keys(option, f"{prefix}{name}.{index}")


scalars = st.one_of(
    st.floats(),
    st.sampled_from(
        [0, 1, -1, 3, 0.5, 10**30, 1e-300, 1e300, True, "auto", "none", "ring", "dual", "cut"]
    ),
    st.text("ab.\\\0é ", max_size=3),
)
values = st.recursive(
    scalars,
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(st.sampled_from([*layout.TAGS, "file"]), inner)
    ),
    max_leaves=3,
)


def plan_or_refusal(source, overrides=None):
    try:
        return assemble(Scenario.load(source, overrides)).timing.ticks
    except InputError as error:
        return len(str(error))


@pytest.mark.slow
@settings(max_examples=500)
@given(st.dictionaries(st.sampled_from(sorted(set(dotted_keys(Scenario)))), values, max_size=2))
def test_any_override_gives_a_plan_or_our_own_error(overrides):
    assert plan_or_refusal("paper", overrides) > 0


@pytest.mark.slow
@settings(max_examples=200)
@given(st.data())
def test_any_damage_to_a_file_gives_a_plan_or_our_own_error(tmp_path_factory, data):
    text = tomli_w.dumps(tomllib.loads(STARTER.read_text(encoding="utf-8"))).encode()
    start = data.draw(st.integers(0, len(text)))
    file = tmp_path_factory.getbasetemp() / "damaged.toml"
    file.write_bytes(
        text[:start]
        + data.draw(st.binary(max_size=3))
        + text[start + data.draw(st.integers(0, 30)) :]
    )
    assert plan_or_refusal(file) > 0


def test_a_name_with_its_accent_stored_apart_is_the_same_name():
    fleet = pd.DataFrame({"load": ["Cafe\u0301", "kiln"], "max_mw": [1.0, 2.0]})
    assert assemble(Scenario(fleet=fleet, record={"loads": ["Café"]})).tracing.loads.tolist() == [0]


def test_a_key_that_means_something_else_elsewhere_is_not_sent_there():
    def advice(**settings):
        with pytest.raises(InputError) as caught:
            Scenario(**settings)
        return str(caught.value)

    step = {"kind": "generation", "at_s": 1, "change_mw": -1, "duration_s": 5}
    assert 'belongs to events with kind = "ramp"' in advice(events=[step])
    assert "the whole run's duration_s goes at the top level" in advice(events=[step])
    assert "top level" not in advice(events=[step], duration_s=20)
    assert "there is another loss in comms;" in advice(sensor={"loss": 0.1})
