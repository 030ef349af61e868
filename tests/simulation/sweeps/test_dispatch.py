"""Runs travel in batches, and every one comes back once, whatever befalls a worker."""

import pickle
import statistics
from concurrent.futures import BrokenExecutor, Future

import pytest
import threadpoolctl

from loadside import Controller, InputError, sweep
from loadside.assembly import limits
from loadside.sweeps import batch, pools
from loadside.sweeps.batch import BATCH_S, Job, Packer, Reply
from loadside.sweeps.pools import Dispatch, Task
from loadside.sweeps.store import load_sweep


class Workers:
    """A pool whose runs take the time that they are told to, and in which one may kill."""

    window = 4

    def __init__(self, seconds, killer=None):
        self.seconds, self.killer, self.batches = seconds, killer, []

    def submit(self, packed):
        tasks, future = pickle.loads(packed), Future()
        self.batches.append(tasks)
        rows, spent = [], 0.0
        for task in tasks:
            if task == self.killer:
                future.set_exception(BrokenExecutor())
                return future
            rows.append({"seed": task.seed})
            if (spent := spent + self.seconds(task)) > 2 * BATCH_S:
                break
        future.set_result(pickle.dumps(Reply(rows, spent)))
        return future

    def rows(self, count):
        batches = Dispatch(self, list).run(Task(0, seed) for seed in range(count))
        rows = sorted((task.seed, row) for done in batches for task, row in done.items())
        assert [seed for seed, _ in rows] == list(range(count))
        return [row for _, row in rows]


def test_quick_runs_travel_together_and_slow_ones_singly():
    quick, slow = Workers(lambda _: 0.003), Workers(lambda _: 1.0)
    assert quick.rows(3000) == [{"seed": seed} for seed in range(3000)]
    assert max(map(len, quick.batches)) == int(BATCH_S / 0.003)
    assert len(quick.batches) < 100
    slow.rows(50)
    assert len(slow.batches) == 50


def test_runs_that_turn_slow_are_handed_back_and_none_is_lost():
    workers = Workers(lambda task: 0.001 if task.seed < 500 else 5.0)
    assert workers.rows(1000) == [{"seed": seed} for seed in range(1000)]


def test_only_the_run_that_kills_its_worker_is_blamed():
    rows = Workers(lambda _: 0.003, killer=Task(0, 400)).rows(1000)
    assert [seed for seed, row in enumerate(rows) if "error" in row] == [400]


def test_a_worker_hands_back_what_it_has_no_time_for(tiny, monkeypatch):
    monkeypatch.setattr(batch, "BATCH_S", 0)
    packed = Packer().pack(tiny)
    assert len(batch.run_batch(batch.Batch([Job(packed, 0), Job(packed, 1)], {})).rows) == 1


def test_blas_has_one_thread_in_a_run(tiny, monkeypatch):
    def count(*_):
        raise ValueError(max(pool["num_threads"] for pool in threadpoolctl.threadpool_info()))

    monkeypatch.setattr(batch, "summarise_run", count)
    batch.thread_pools.cache_clear()
    with threadpoolctl.threadpool_limits(2):
        reply = batch.run_batch(batch.Batch([Job(Packer().pack(tiny), 0)], {}))
    assert reply.rows == [{"error": "ValueError: 1"}]


@pytest.mark.parametrize("name", ["NumPy", "SciPy", "networkx", "Loadside"])
def test_an_unfit_worker_is_named_and_loses_no_run(tiny, in_process, monkeypatch, tmp_path, name):
    ours = pools.versions()
    theirs = iter([ours, ours | {name: "0.0.1"}])
    with monkeypatch.context() as patch:
        patch.setattr(batch, "versions", lambda: next(theirs))
        with pytest.raises(InputError, match=rf"a worker has {name} 0\.0\.1, where .* are kept"):
            sweep(tiny, seeds=2, out=tmp_path)
    kept = (tmp_path / "journal.jsonl").read_bytes()
    sweep(tiny, seeds=2, out=tmp_path)
    assert (tmp_path / "journal.jsonl").read_bytes().startswith(kept)
    assert kept.count(b"\n") == 1 < len(load_sweep(tmp_path)[0])


class Compiles(Controller):
    compiled = True

    def update(self, load, mean):
        return -load.deviation_hz


class Promises(Controller):
    compiled = True

    def update(self, load, mean):
        return statistics.mean([-load.deviation_hz])


@pytest.mark.slow
def test_the_engine_is_chosen_by_the_work_of_the_whole_sweep(tiny, in_process, monkeypatch):
    monkeypatch.setattr(limits, "_COMPILING_WORK", 3 * limits.work_of(3, 20))
    variants = [{"controller": Compiles}, {"controller": Promises}]
    variants.append({"controller": Compiles, "engine": "simpy"})
    assert set(sweep(tiny, variants[:2], seeds=2).engine) == {"simpy"}
    runs = sweep(tiny, variants[:2], seeds=3)
    assert runs.engine.tolist() == ["array"] * 3 + ["simpy"] * 3
    assert runs.notes.str.contains("cannot compile Promises.update").tolist() == [0, 0, 0, 1, 1, 1]
    asked = sweep(tiny, variants[2:], seeds=3)
    assert runs.nadir_hz[:3].tolist() == pytest.approx(asked.nadir_hz.tolist(), abs=1e-9)
