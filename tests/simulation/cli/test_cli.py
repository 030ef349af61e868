import io
import json
import os
import re
import subprocess
import sys
from contextlib import redirect_stdout

import pytest

from loadside import Result


def test_help_imports_no_numerical_library():
    started = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "loadside", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.rpartition("|")[2].strip() for line in started.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {
        "numpy",
        "scipy",
        "pandas",
        "numba",
        "matplotlib",
        "networkx",
        "pydantic",
    }


@pytest.mark.slow
@pytest.mark.usefixtures("draft_figures")
def test_init_writes_a_scenario_that_runs_and_never_overwrites(command, tmp_path):
    assert command("init")[0] == 0
    code, out, err = command(
        "run", "scenario.toml", "--set", "duration_s=12", "--out", "r", "--json"
    )
    assert (code, err) == (0, "")
    assert json.loads(out) == Result.load("r").summary
    assert (tmp_path / "r/report.html").is_file()
    assert command("init")[0] == 2


def test_run_prints_its_summary_beside_the_baselines(command):
    code, out, _ = command("run", "paper")
    assert code == 0
    assert all(words in out for words in ("generator alone", "best possible", "59.7 mHz"))


def test_a_run_is_saved_though_nobody_reads_its_output(command, monkeypatch, tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    monkeypatch.setattr(Result, "save", lambda result, out: out.mkdir())
    with os.fdopen(writer, "w", encoding="utf-8") as closed, redirect_stdout(closed):
        assert command("run", "paper", "--set", "duration_s=1", "--out", "piped")[0] == 0
    assert (tmp_path / "piped").is_dir()


def test_a_flag_shows_no_value_in_the_help(command):
    assert re.search(r"--json +Print one", command("run", "--help")[1])


def test_list_shows_what_is_built_in(command):
    words = command("list")[1].replace(",", " ").split()
    assert {"paper", "gb-2019", "ordinary-hour", "supply-curve", "ring"} <= set(words)


@pytest.mark.usefixtures("in_process")
def test_tuning_prints_only_json_though_the_controller_prints(command, tmp_path):
    (tmp_path / "loud.py").write_text(
        "from loadside import Controller\n"
        "class Loud(Controller):\n"
        "    gain: float = 1.0\n"
        "    def update(self, load, mean):\n"
        "        print('updating')\n"
        "        return 0.0\n"
    )
    (tmp_path / "loud.toml").write_text(
        'duration_s = 1\nfleet.count = 2\ncontroller.name = "loud:Loud"\n'
    )
    search = "--param controller.gain=1:2 --budget 2 --seeds 1 --test-seeds 2 --objective dip_hz"
    code, out, err = command("tune", "loud.toml", *search.split(), "--json")
    assert code == 0
    assert "updating" in err
    assert json.loads(out)["objective"] == "dip_hz"


@pytest.mark.parametrize(
    ("line", "ignored"),
    [
        ("study drift --copy mine.py --seeds 3 --out there", ["--out", "--seeds"]),
        ("check paper --set seed=1 --set seed=2 --set seed=2", ["--set seed=1"]),
        (
            "tune paper --set duration_s=1 --set fleet.count=2 --budget 2 --seeds 1 --test-seeds 2 "
            "--objective dip_hz --param controller.rho=1:2 --param controller.rho=0.001:0.002",
            ["--param controller.rho=1:2"],
        ),
    ],
    ids=["copy", "set", "param"],
)
def test_an_option_with_no_effect_is_named(command, in_process, line, ignored):
    code, _, err = command(*line.split())
    assert code == 0
    assert re.findall("Warning: (.*) has no effect", err) == ignored


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", "papr"], "did you mean paper?"),
        (["run", "paper", "--set", "seed"], "KEY=VALUE"),
        (["run", "paper", "--json", "--set", "fleet.file=bad.csv"], "min_mw"),
        (["run", "paper", "--out", "bad.csv"], "is a file"),
        (["study", "nothing"], "choose from"),
    ],
)
def test_bad_input_exits_2_with_a_message(command, tmp_path, arguments, words):
    (tmp_path / "bad.csv").write_text("load,min_mw,max_mw,q\na,2,1,1\n")
    code, out, err = command(*arguments)
    assert (code, out) == (2, "")
    assert words in err


def test_running_out_of_memory_is_a_message(command, monkeypatch):
    monkeypatch.setattr("loadside.run.run", lambda *_: bytes(2**62))
    code, out, err = command("run", "paper")
    assert (code, out) == (2, "")
    assert "memory ran out" in err


@pytest.mark.slow
@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_on_a_terminal_only(run, monkeypatch, terminal):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr("loadside.basics.text._QUIET_S", 0)
    monkeypatch.setenv("TERM", "xterm")
    run({"duration_s": 1})
    assert ("Simulating" in screen.getvalue()) == terminal
