"""Saved runs: whole, repeatable, and never over someone else's files."""

import errno
import json
import shutil
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from loadside import InputError, Result, simulate
from loadside.results import saving


@pytest.fixture(scope="module")
def result(run):
    fleet = pd.DataFrame({"load": ["=a", "007", "é"], "max_mw": [10.0, 20.0, 0.0]})
    graph = nx.Graph([("=a", "007", {"delay_s": 0.2}), ("007", "é")])
    settings = {"duration_s": 25, "controller.rho": "auto", "comms.loss": 0.1}
    return run(settings | {"fleet": fleet, "comms.file": graph, "record.messages": True})


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def test_a_saved_run_opens_and_repeats_exactly_wherever_it_is_moved(result, tmp_path):
    moved = result.save(tmp_path / "run", report=False).rename(tmp_path / "moved")
    for again in (Result.load(moved), simulate(moved / "scenario.toml")):
        for name in ("system", "loads", "fleet", "messages"):
            pd.testing.assert_frame_equal(
                getattr(again, name), getattr(result, name), check_exact=True
            )
        assert again.summary.nadir_hz == result.summary.nadir_hz
        assert nx.utils.graphs_equal(again.graph, result.graph)
    assert Result.load(moved).summary == result.summary


def test_a_saved_run_is_replaced(result, run, tmp_path):
    result.save(tmp_path / "run", report=False)
    run({"duration_s": 1}).save(tmp_path / "run", report=False)
    assert Result.load(tmp_path / "run").messages is None
    assert not (tmp_path / "run/inputs").exists()
    assert [path.name for path in tmp_path.iterdir()] == ["run"]


@pytest.mark.parametrize(("name", "over_a_run"), [("thesis.tex", True), ("summary.json", False)])
def test_other_files_are_never_destroyed(result, tmp_path, name, over_a_run):
    if over_a_run:
        result.save(tmp_path, report=False)
    (tmp_path / name).write_text('{"files": []}')
    before = contents(tmp_path)
    with pytest.raises(InputError, match=f"holds {name}"):
        result.save(tmp_path, report=False)
    assert contents(tmp_path) == before


def test_an_interrupted_save_leaves_the_old_run_and_nothing_else(result, tmp_path, monkeypatch):
    result.save(tmp_path / "run", report=False)
    before = contents(tmp_path)

    def interrupt(table, file):
        file.write_bytes(b"PAR1")
        raise KeyboardInterrupt

    monkeypatch.setattr(saving, "write_table", interrupt)
    with pytest.raises(KeyboardInterrupt):
        result.save(tmp_path / "run", report=False)
    assert contents(tmp_path) == before


def test_a_newer_format_asks_for_an_upgrade(result, tmp_path):
    file = result.save(tmp_path, report=False) / "summary.json"
    file.write_text(json.dumps(json.loads(file.read_bytes()) | {"format_version": 2}))
    with pytest.raises(InputError, match="upgrade Loadside"):
        Result.load(tmp_path)


@pytest.mark.parametrize("name", ["summary.json", "system.parquet", "loads.parquet"])
@pytest.mark.parametrize("damage", [lambda b: b[:-40], lambda b: b[:300] + bytes(200) + b[500:]])
def test_a_damaged_file_is_named(result, tmp_path, name, damage):
    file = result.save(tmp_path, report=False) / name
    file.write_bytes(damage(file.read_bytes()))
    with pytest.raises(InputError, match=f"{name} is damaged"):
        Result.load(tmp_path)


def test_any_flipped_bit_in_a_footer_is_found(result, tmp_path):
    file = result.save(tmp_path, report=False) / "system.parquet"
    whole = file.read_bytes()
    footer = int.from_bytes(whole[-8:-4], "little") + 8
    for bit in np.random.default_rng(0).integers(8 * footer, size=25).tolist():
        flipped = bytearray(whole)
        flipped[-1 - bit // 8] ^= 1 << bit % 8
        file.write_bytes(flipped)
        with pytest.raises(InputError, match=r"system\.parquet is damaged"):
            Result.load(tmp_path)


def test_a_renamed_column_is_found_in_a_run_saved_without_checksums(tmp_path):
    shutil.copytree(Path(__file__).parents[2] / "release/saved/run-v1", tmp_path / "run")
    file = tmp_path / "run/system.parquet"
    file.write_bytes(file.read_bytes().replace(b"dual_spread", b"dual_sprdad", 1))
    with pytest.raises(InputError, match="is damaged"):
        Result.load(tmp_path / "run")


def test_a_full_disk_is_said_and_leaves_the_old_run(result, tmp_path, monkeypatch):
    result.save(tmp_path / "run", report=False)
    before = contents(tmp_path)

    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(pd.DataFrame, "to_parquet", full)
    with pytest.raises(InputError, match="the disk is full: free some space"):
        result.save(tmp_path / "run", report=False)
    assert contents(tmp_path) == before
