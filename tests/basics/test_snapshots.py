"""A compiled controller follows every edit that a notebook allows."""

import json
import os
import subprocess
import sys
from types import ModuleType

import pytest
from numba.extending import overload

from loadside import Scenario, simulate, sweep
from loadside.basics.compiler import compilable

NOTEBOOK = """
from typing import ClassVar, NamedTuple
import numba, numpy as np, loadside, laws
from numba.extending import register_jitable

class Pair(NamedTuple):
    table: np.ndarray
    spare: float

class Tuning:
    GAIN = 1.0

def closing(value):
    def read():
        return value
    def write(new):
        nonlocal value
        value = new
    return read, write

CONSTANT = PLAIN = JITTED = JITABLE = 1.0
TABLE, PAIR = np.ones(2), Pair(np.ones(2), 0.0)
closed, reclose = closing(1.0)

def plain(scale=1.0):
    return PLAIN * scale

@numba.njit
def inner():
    return JITTED

@numba.njit
def jitted():
    return inner()

@register_jitable
def jitable():
    return JITABLE

def gain():
    values = CONSTANT * TABLE[1] * PAIR.table[0] * Tuning.GAIN * laws.GAIN
    return values * closed() * plain() * jitted() * jitable() * laws.law()

class Base(loadside.Controller):
    SCALE: ClassVar[float] = 1.0
    compiled = True

    def update(self, load, mean):
        return -self.SCALE * gain() * load.deviation_hz

class Mine(Base):
    SCALE: ClassVar[float] = 0.5
"""
EDITS = [
    "CONSTANT = 2.0",
    "TABLE[1] = 2",
    "PAIR.table[0] = 2",
    "Tuning.GAIN = 2.0",
    "laws.GAIN = 2.0",
    "laws.OTHER = 2.0",
    "reclose(2.0)",
    "PLAIN = 2.0",
    "plain.__defaults__ = (2.0,)",
    "JITTED = 2.0",
    "JITABLE = 2.0",
    "def plain(): return 2.0",
]


@pytest.fixture
def cell(monkeypatch):
    """Run some code in a fresh notebook, and return its variables."""
    laws, notebook = ModuleType("laws"), {"__name__": "__main__"}
    laws.__file__ = "laws.py"
    monkeypatch.setitem(sys.modules, "laws", laws)
    exec("GAIN = OTHER = 1.0\ndef law(): return OTHER", vars(laws))

    def cell(source):
        exec(source, notebook)
        return notebook

    cell(NOTEBOOK)
    return cell


@pytest.mark.slow
@pytest.mark.parametrize("edit", EDITS)
def test_a_snapshot_is_kept_until_an_edit_and_then_has_the_new_value(cell, edit):
    before = compilable(cell("")["gain"])
    assert compilable(cell("unread = 3")["gain"]) is before
    assert before() == 1
    after = compilable(cell(edit)["gain"])
    assert after is not before
    assert after() == 2


def test_an_array_that_is_changed_and_replaced_leaves_the_old_snapshot_true(cell):
    first = compilable(cell("")["gain"])
    assert compilable(cell("TABLE[1] = 5; TABLE = np.ones(2)")["gain"]) is first
    assert first() == 1


def test_a_function_with_an_overload_of_its_own_keeps_it():
    def python_only():
        return sum(1.0 for _ in range(1))

    overload(python_only)(lambda: lambda: 1.0)
    assert compilable(python_only) is python_only


@pytest.mark.slow
def test_runs_and_sweeps_give_the_answer_of_the_edited_code(cell):
    step = {"kind": "generation", "at_s": 0.5, "change_mw": -20}
    small = {"fleet.count": 3, "duration_s": 2, "events": [step], "engine": "array"}

    def nadirs(gain):
        mine = Scenario.load("paper", small | {"controller": cell("")["Mine"]})
        cell(
            f"class Fixed(Base):\n def update(self, load, mean): return {-gain} * load.deviation_hz"
        )
        fixed = Scenario.load(mine, {"controller": cell("")["Fixed"], "engine": "simpy"})
        found = [simulate(mine).summary.nadir_hz, sweep(mine, workers=1).nadir_hz[0]]
        assert found == pytest.approx([simulate(fixed).summary.nadir_hz] * 2, abs=1e-9)

    nadirs(0.5)
    cell(
        "\n".join(EDITS[:-1]).replace("2.0", "2").replace("2", "1.25")
        + "\ndel Mine.SCALE; Base.SCALE = 0.75"
    )
    nadirs(0.75 * 1.25**11)


@pytest.mark.slow
def test_a_jitted_disutility_follows_an_edit(cell):
    cost = cell("@numba.njit\ndef cost(relief_mw): return CONSTANT * relief_mw**2")["cost"]
    step = {"kind": "generation", "at_s": 0.1, "change_mw": -5}
    small = {"fleet.count": 2, "fleet.disutility": cost, "duration_s": 0.5, "events": [step]}
    scenario = Scenario.load("paper", small)
    for constant in (1.0, 3.0):
        cell(f"CONSTANT = {constant}")
        loads = simulate(scenario).loads
        assert loads.relief_mw.max() > 0
        assert loads.disutility.tolist() == pytest.approx(constant * loads.relief_mw**2)


@pytest.mark.slow
def test_a_run_needs_no_compiler(run):
    settings = {"fleet.count": 100, "duration_s": 21, "comms.loss": 0.1, "sensor.dropout": 0.1}
    changes = [f"--set={key}={value}" for key, value in settings.items()]
    plain = subprocess.run(
        [sys.executable, "-m", "loadside", "run", "paper", "--json", *changes],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        capture_output=True,
        text=True,
    )
    assert (plain.returncode, plain.stderr) == (0, "")
    summary, compiled = json.loads(plain.stdout), run(settings).summary
    assert (summary["engine"], compiled.engine) == ("simpy", "array")
    assert summary["nadir_hz"] == pytest.approx(compiled.nadir_hz, abs=1e-9)
