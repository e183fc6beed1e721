"""Imports point one way."""

import ast
import graphlib
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "at2ff_stream"
# From the top down. Those in one row do not import each other.
LAYERS = [
    {"__main__"},
    {"cli"},
    {"self_check", "review"},
    {"preview", "batch", "demo", "diagnosis"},
    {"pipeline"},
    {"media", "jobs"},
    {"filter"},
    {"backends"},
    {"settings"},
    {"ctrl_c", "extras", "notices", "outputs", "report", "shipped"},
    {"errors"},
]
# Those of filter/, likewise. A frame passes through its stages from the bottom up.
FILTER_LAYERS = [
    {"denoiser"},
    {"engine"},
    {"lookahead", "race", "warming"},
    {"protect", "noise"},
    {"planning", "repair"},
    {"workspace"},
    {"decision"},
    {"damage"},
    {"networks"},
    {"pictures"},
    {"motion", "timeline"},
    {"layout", "cells", "arrays"},
]
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}


def imported(module):
    """Wherever the import stands: in a function, or only for type checking."""
    for node in ast.walk(ast.parse(MODULES[module].read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (
                name if (name := f"{node.module}.{alias.name}") in MODULES else node.module for alias in node.names
            )


# The package's own `__init__` gathers the public names, which `cli` and the others use as any program would.
EDGES = [(module, target) for module in MODULES if "." in module for target in imported(module)]
OWN = [(module, target) for module, target in EDGES if target.startswith("at2ff_stream.")]


def part(module):
    return module.split(".")[1]


def test_they_go_down_the_layers():
    depth = {name: row for row, names in enumerate(LAYERS) for name in names}
    assert [(a, b) for a, b in OWN if part(a) != part(b) and depth[part(a)] >= depth[part(b)]] == []
    assert {part(a) for a, b in EDGES if b == "at2ff_stream"} <= set().union(*LAYERS[:4])


def test_no_stage_of_the_filter_imports_a_later_one():
    depth = {name: row for row, names in enumerate(FILTER_LAYERS) for name in names}
    within = {(a.split(".")[2], b.split(".")[2]) for a, b in OWN if part(a) == part(b) == "filter"}
    assert {a for a, _ in within} | {b for _, b in within} == depth.keys()
    assert [(a, b) for a, b in within if a != b and depth[a] >= depth[b]] == []


def test_there_is_no_circle():
    graph = graphlib.TopologicalSorter()
    for module, target in OWN:
        graph.add(module, target)
    assert len(list(graph.static_order())) > 50


def test_media_alone_imports_pyav_and_needs_of_the_filter_only_a_layout():
    assert {part(module) for module, target in EDGES if target.split(".")[0] == "av"} == {"media"}
    assert {b for a, b in OWN if part(a) == "media" and part(b) == "filter"} == {"at2ff_stream.filter.layout"}
    assert [(a, b) for a, b in OWN if ".sources." in a and ".sinks." in b] == []
