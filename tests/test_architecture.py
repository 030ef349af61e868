"""Imports run one way, and the studies use the public API alone."""

import ast
from pathlib import Path

import networkx as nx
import pytest

import loadside

ROOT = Path(__file__).parents[1]
LAYERS = {
    "grid": {"grid"},
    "comms": {"comms"},
    "agents": {"agents", "grid", "comms"},
    "scenarios": {"scenarios", "agents", "grid", "comms"},
}
STUDIES = set((ROOT / "scenarios/studies").glob("*.py"))


def ours(nodes):
    """Yield the modules of ours that some statements import."""
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (a.name for a in node.names if a.name.partition(".")[0] == "loadside")
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            if node.module.partition(".")[0] == "loadside":
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


def parse(file):
    return ast.parse(file.read_bytes())


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_those_below_it(layer):
    files = set((ROOT / layer).rglob("*.py")) - STUDIES
    used = {f"{name}.".split(".")[1] for file in files for name in ours(ast.walk(parse(file)))}
    assert layer in used
    assert used <= LAYERS[layer]


def test_studies_use_public_names_only():
    used = {name for file in STUDIES for name in ours(ast.walk(parse(file)))}
    assert used
    assert used <= {"loadside", *(f"loadside.{name}" for name in loadside.__all__)}


def test_modules_have_no_cycle_of_imports():
    modules = {
        ".".join(["loadside", *file.relative_to(ROOT).with_suffix("").parts]).replace(
            ".simulation", ""
        ): file
        for folder in (*LAYERS, "simulation")
        for file in (ROOT / folder).rglob("*.py")
    }
    graph = nx.DiGraph()
    for module, file in modules.items():
        for name in ours(parse(file).body):
            graph.add_edge(module, name if name in modules else name.rpartition(".")[0])
    assert len(graph) > 50
    assert not list(nx.simple_cycles(graph))


def test_every_public_name_exists_and_has_a_docstring():
    assert all(getattr(loadside, name).__doc__ for name in loadside.__all__)
