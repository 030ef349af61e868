"""Sweeps: the same rows whatever runs them, and nothing lost or reused wrongly."""

import os
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import networkx as nx
import pandas as pd
import psutil
import pytest
from scipy import stats

from loadside import Controller, InputError, Scenario, intervals, simulate, sweep
from loadside.sweeps.identity import Identities
from loadside.sweeps.store import load_sweep

pytestmark = pytest.mark.usefixtures("draft_figures")

STEP = [{"kind": "generation", "at_s": 0.5, "change_mw": -20}]
SMALL = {"fleet.count": 6, "duration_s": 5, "controller.rho": "auto", "events": STEP}


class Fragile(Controller):
    """Works, raises, or kills the first process that runs it."""

    mode: str = "works"
    flag: str = ""

    def update(self, load, mean):
        if self.mode == "raises":
            raise ValueError("no good")
        if self.mode == "dies once" and not Path(self.flag).exists():
            with suppress(FileExistsError):  # the other worker got there first
                Path(self.flag).touch(exist_ok=False)
                os._exit(1)
        return -20 * load.deviation_hz


def small(settings=None):
    return Scenario.load(Scenario.load("paper", SMALL), settings)


def journal(folder):
    return (folder / "journal.jsonl").read_bytes().splitlines()


@pytest.mark.slow
def test_a_row_is_the_run_of_its_variant_and_seed(tmp_path):
    vary = {"comms": [nx.path_graph(6), nx.star_graph(5)], "controller.rho": ["auto", 0.01]}
    runs = sweep(small({"seed": 10}), vary, seeds=3, out=tmp_path)
    assert runs.seed.tolist() == [10, 11, 12] * 4
    assert runs.comms.nunique() == 2
    alone = simulate(small({"comms": nx.star_graph(5), "controller.rho": 0.01, "seed": 12}))
    assert runs.disutility_ratio.iloc[-1] == alone.summary.disutility_ratio
    pd.testing.assert_frame_equal(load_sweep(tmp_path)[0], runs)
    with pytest.raises(InputError, match="two runs on one seed"):
        intervals(runs, by=["comms"])
    row, values = intervals(runs).iloc[0], runs.nadir_hz[:3]
    expected = stats.t.interval(0.95, 2, values.mean(), stats.sem(values))
    assert (row.nadir_hz_low, row.nadir_hz_high) == pytest.approx(expected, abs=1e-12)


@pytest.mark.usefixtures("in_process")
def test_only_what_is_missing_or_changed_is_run_again(tmp_path):
    fleet, out = tmp_path / "fleet.csv", tmp_path / "out"
    fleet.write_text("max_mw\n20\n30\n")
    first = sweep(small({"fleet.file": fleet}), seeds=2, out=out)
    (out / "journal.jsonl").write_bytes(b"\n".join(journal(out))[:-20])  # as a crash leaves it
    pd.testing.assert_frame_equal(sweep(small({"fleet.file": fleet}), seeds=3, out=out)[:2], first)
    assert len(journal(out)) == 4
    fleet.write_text("max_mw\n2\n3\n")
    assert (
        sweep(small({"fleet.file": fleet}), seeds=2, out=out).nadir_hz.max() < first.nadir_hz.min()
    )


@pytest.mark.slow
def test_a_change_in_the_users_code_is_never_served_an_old_result(tmp_path):
    def nadir_hz(closed=2, keyword=2, private=2):
        class Own(Controller):
            _private: float = private

            def update(self, load, mean, *, keyword=keyword):
                return -(closed + keyword + self._private) * load.deviation_hz

        return sweep(small({"controller": Own()}), out=tmp_path).nadir_hz[0]

    assert (
        nadir_hz() == nadir_hz() < nadir_hz(closed=5) < nadir_hz(keyword=9) < nadir_hz(private=14)
    )
    assert len(journal(tmp_path)) == 4


@pytest.mark.slow
def test_code_beside_a_controller_is_watched_sent_and_saved(tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(
        "import loadside\nfrom laws import LAW, scale\nclass C(loadside.Controller):\n"
        "    def update(s, load, m): return -scale() * LAW.gain() * load.deviation_hz\n"
    )

    def scenario(gain):
        (tmp_path / "laws.py").write_text(
            f"import functools\nclass Law:\n    def gain(self): return {gain}\nLAW = Law()\n"
            "@functools.cache\ndef scale(): return 1\n"
        )
        return small({"controller.name": "mine:C"})

    monkeypatch.chdir(tmp_path)
    weak, strong = (sweep(scenario(gain), out="out").nadir_hz[0] for gain in (1, 20))
    assert weak < strong
    simulate(scenario(20)).save("run", report=False)
    scenario(1)
    assert simulate("run").summary.nadir_hz == strong
    assert not (tmp_path / "run/__pycache__").exists()


def test_the_code_of_an_object_that_a_controller_holds_is_part_of_its_identity():
    def digest(law):
        class Own(Controller):
            def update(self, load, mean):
                return law.gain()

        return Identities().of(small({"controller": Own()}))

    one, two = (type("Law", (), {"gain": gain}) for gain in (lambda _: 1, lambda _: 2))
    assert digest(one()) == digest(one()) != digest(two())


@pytest.mark.slow
@pytest.mark.usefixtures("in_process")
def test_a_fixed_key_goes_to_the_variants_that_have_it(command, tmp_path):
    words = ["sweep", "paper", "--set", "duration_s=1", "--out", "out", "--vary"]
    assert command(*words, "comms.topology=small-world,star", "--set", "comms.degree=6")[0] == 0
    assert load_sweep(tmp_path / "out")[0].graph_edges.tolist() == [300, 99]
    code, _, err = command(*words, "comms.topology=small-world,star", "--set", "comms.reach=5")
    assert code == 2
    assert "comms.reach is not a setting of any" in err


@pytest.mark.slow
def test_a_failed_run_is_a_row_and_a_lost_worker_loses_none(tmp_path):
    modes = [
        Fragile(mode="raises"),
        Fragile(mode="dies once", flag=str(tmp_path / "flag")),
        Fragile(),
    ]
    runs = sweep(small(), {"controller": modes}, seeds=2)
    assert runs.error.notna().tolist() == [True, True, False, False, False, False]
    assert "load 0 at 0 s: ValueError: no good" in runs.error[0]
    assert runs.nadir_hz[2:4].tolist() == runs.nadir_hz[4:].tolist()
    assert intervals(runs).failed.tolist() == [2, 0, 0]


@pytest.mark.parametrize(
    ("vary", "seeds", "words"),
    [
        ({"comms.reach": [1, -1]}, 1, "with comms.reach=-1: comms.reach is -1"),
        ({"comms.reach": [1, 1]}, 1, "comes twice"),
        ({"seed": [1, 2]}, 1, "use seeds"),
        ({"comms.reach": 3}, 1, "list of values"),
        ({"comms.reach": range(2000)}, 1000, "past the limit"),
        (None, [4, 4], "all differ"),
    ],
)
def test_everything_is_checked_before_anything_starts(tmp_path, vary, seeds, words):
    with pytest.raises(InputError, match=words):
        sweep(small(), vary, seeds=seeds, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_someone_elses_folder_is_refused(tmp_path):
    (tmp_path / "scenario.toml").write_text("seed = 1")
    with pytest.raises(InputError, match="not a sweep"):
        sweep(small(), out=tmp_path)


def wait_until(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.slow
def test_the_same_command_finishes_a_sweep_that_was_killed(command, tmp_path):
    words = ["sweep", "paper", "--set", "fleet.count=8", "--set", "duration_s=30", "--seeds", "10"]
    words += ["--vary", "record.loads=[0,1],none", "--out", "out"]
    with subprocess.Popen([sys.executable, "-m", "loadside", *words, "--workers", "1"]) as process:
        wait_until(lambda: (tmp_path / "out/journal.jsonl").exists() and journal(tmp_path / "out"))
        workers = psutil.Process(process.pid).children()
        process.kill()
    assert 0 < len(journal(tmp_path / "out")) < 20
    code, out, err = command(*words)
    assert (code, len(journal(tmp_path / "out"))) == (0, 20)
    assert "done already" in err
    assert "±" in out
    wait_until(lambda: all(not w.is_running() or w.status() == "zombie" for w in workers))


@pytest.mark.slow
@pytest.mark.usefixtures("in_process")
def test_a_failed_run_makes_the_command_fail(command, tmp_path):
    (tmp_path / "bad.py").write_text(
        "import loadside\nclass C(loadside.Controller):\n    def update(s, l, m): return 1 / 0\n"
    )
    code, _, err = command("sweep", "paper", "--set", "controller.name=bad:C", "--out", "out")
    assert code == 1
    assert "ZeroDivisionError" in err
    assert "ZeroDivisionError" in (tmp_path / "out/report.html").read_text()


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_rows_though_a_worker_dies(tmp_path):
    distributed = pytest.importorskip("distributed")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address, local = f"tcp://127.0.0.1:{port}", ["--host", "127.0.0.1", "--no-dashboard"]
    local += ["--dashboard-address", "127.0.0.1:0"]
    worker = ["worker", address, "--nthreads", "1", "--no-nanny", *local]
    (fleet := tmp_path / "fleet.csv").write_text("max_mw\n20\n30\n")
    scenario = small({"fleet.file": fleet})
    fleet.unlink()  # workers need neither this file, nor the module that holds the controller
    vary = {
        "controller": [Fragile(mode="dies once", flag=str(tmp_path / "flag")), {"name": "dual"}]
    }
    (bare := tmp_path / "bare").mkdir()  # where Loadside cannot be imported
    (bare / "loadside.py").write_text("raise ImportError('not installed')")
    with ExitStack() as stack:

        def start(words, folder):
            process = subprocess.Popen(
                [sys.executable, "-m", "dask", *words], cwd=folder, stderr=subprocess.DEVNULL
            )
            stack.enter_context(process)
            stack.callback(process.kill)

        start(["scheduler", "--port", str(port), *local], bare)
        start(worker, tmp_path)
        start(worker, tmp_path)
        client = stack.enter_context(distributed.Client(address, timeout=60))
        client.wait_for_workers(2, timeout=60)
        remote = sweep(scenario, vary, seeds=3, scheduler=address)
        assert len(client.nthreads()) == 1
        pd.testing.assert_frame_equal(sweep(scenario, vary, seeds=3, scheduler=client), remote)
        start(worker, bare)
        client.wait_for_workers(2, timeout=60)
        with pytest.raises(InputError, match=r"Dask worker tcp://\S+ has no Loadside"):
            sweep(scenario, vary, scheduler=client)
    assert remote.error.isna().all()
    pd.testing.assert_frame_equal(remote, sweep(scenario, vary, seeds=3), check_exact=True)
