"""Imports point one way, as docs/architecture.md lays out."""

import ast
import graphlib
import subprocess
import sys
from importlib.util import resolve_name

import pytest
from conftest import ROOT

LAYERS = [
    "kernels",
    "version errors units limits parameters block source array_source execution grid",
    "cleaning centroids resampling reductions spectrum slide baseline",
    "io steps quality features simulation",
    "inputs jobs preprocessor assessment recipe sklearn",
    "view",
    "cli __main__",
]
RANK = {name: rank for rank, names in enumerate(LAYERS) for name in names.split()}
# Convenience methods such as `slide.save`: a late import and one call.
MAY_LOOK_UP = {"massflow.slide", "massflow.spectrum", "massflow.features.table"}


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
    upward = [
        (module, target)
        for module, target, on_loading in imports()
        if rank(target) > rank(module) and (on_loading or module not in MAY_LOOK_UP)
    ]
    assert not upward


def test_there_is_no_cycle():
    graph = graphlib.TopologicalSorter()
    for module, target, on_loading in imports():
        if on_loading or module not in MAY_LOOK_UP:
            graph.add(module, target)
    assert len(list(graph.static_order())) > 100


@pytest.mark.parametrize("command", [[], ["correct"], ["features"], ["report"], ["run"]])
def test_help_loads_no_heavy_library(command):
    call = [sys.executable, "-X", "importtime", "-m", "massflow", *command, "--help"]
    lines = subprocess.run(call, capture_output=True, text=True, check=True).stderr.splitlines()
    loaded = {line.rpartition("|")[2].strip().partition(".")[0] for line in lines}
    assert "click" in loaded
    assert not loaded & {"numba", "dask", "matplotlib", "scipy", "zarr", "h5py"}
