"""Imports point one way, as docs/architecture.md lays out."""

import ast
import graphlib
import subprocess
import sys
from importlib.util import resolve_name

import pytest
from conftest import ROOT

LAYERS = [
    "version errors kernels",
    "core",
    "baseline",
    "io",
    "quality jobs",
    "peaks tables tracing",
    "features",
    "steps",
    "study",
    "spectrum",
    "slide",
    "preprocessor processing recipe sklearn simulation",
    "view",
    "cli __main__",
]
RANK = {name: rank for rank, names in enumerate(LAYERS) for name in names.split()}
DOORS = {"preprocessor", "processing", "recipe", "slide", "spectrum", "sklearn"}


def is_plotting_shortcut(module, target, on_loading):
    """Such as ``slide.report``: a late import and one call."""
    shown = rank(module) >= RANK["spectrum"] or module == "massflow.tables.table"
    return not on_loading and shown and rank(target) == RANK["view"]


def module_of(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


FILES = [path for path in (ROOT / "massflow").rglob("*") if path.suffix in (".py", ".pyi")]
MODULES = set(map(module_of, FILES))


def imports():
    """Each of ours: the importing module, the imported one, and whether that happens on loading."""
    for path in FILES:
        tree, package = ast.parse(path.read_text("utf-8")), module_of(path.with_name("__init__.py"))
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom):
                base = resolve_name("." * node.level + (node.module or ""), package)
                names = [f"{base}.{a.name}" for a in node.names]
                names = [name if name in MODULES else base for name in names]
            else:
                names = [a.name for a in node.names] if isinstance(node, ast.Import) else []
            yield from ((module_of(path), n, node in tree.body) for n in names if n in MODULES)


def rank(module):
    return RANK[module.split(".")[1]] if "." in module else len(LAYERS)


def test_no_module_imports_from_a_higher_layer():
    upward = [each for each in imports() if rank(each[1]) > rank(each[0])]
    assert [each for each in upward if not is_plotting_shortcut(*each)] == []
    shortcuts = {module.removeprefix("massflow.") for module, *_ in upward}
    assert shortcuts == {"processing", "slide", "spectrum", "tables.table"}


def test_there_is_no_cycle_even_through_late_imports():
    graph = graphlib.TopologicalSorter()
    for module, target, _ in imports():
        graph.add(module, target)
    assert len(list(graph.static_order())) > 100


def test_the_layers_below_the_front_doors_know_no_slide():
    for path in FILES:
        if rank(module_of(path)) < RANK["spectrum"]:
            nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
            names = {getattr(node, "id", None) or getattr(node, "attr", None) for node in nodes}
            assert not names & {"Slide", "_source", "_data"}, path


def test_the_root_holds_the_front_doors_and_nothing_else():
    names = {path.stem for path in (ROOT / "massflow").glob("*.py")}
    assert names == DOORS | {"__init__", "__main__", "errors", "version"}


@pytest.mark.slow
@pytest.mark.parametrize(
    "command", [[], ["correct"], ["features"], ["process"], ["report"], ["run"]]
)
def test_help_loads_no_heavy_library(command):
    call = [sys.executable, "-X", "importtime", "-m", "massflow", *command, "--help"]
    lines = subprocess.run(call, capture_output=True, text=True, check=True).stderr.splitlines()
    loaded = {line.rpartition("|")[2].strip().partition(".")[0] for line in lines}
    assert "click" in loaded
    assert not loaded & {"numba", "dask", "matplotlib", "scipy", "zarr", "h5py"}
