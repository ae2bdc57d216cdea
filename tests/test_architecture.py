"""Imports run one way: front ends, then filters, then numerical packages."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
NUMERICAL = ["predicates", "triangulation", "tetmesh", "grids", "surfaces", "quality"]
FRONT_ENDS = ["fitmesh.cli", "fitmesh.gmsh", "fitmesh._accessor", "gmsh"]
ABOVE_NUMERICAL = [
    *FRONT_ENDS,
    "fitmesh.filters",
    "fitmesh.tables",
    "fitmesh_io",
    "pyvista",
    "vtkmodules",
    "h5py",
]
FORBIDDEN = {
    "readers_writers/fitmesh_io": ["fitmesh", "numba", "gmsh"],
    "plugin/fitmesh/filters": FRONT_ENDS,
    "plugin/fitmesh/gmsh": ["fitmesh.cli"],
    "plugin": ["tetgen", "scipy.spatial.Delaunay", "scipy.spatial.ConvexHull"],
    **{f"plugin/fitmesh/{package}": ABOVE_NUMERICAL for package in NUMERICAL},
}


def imported_names(file):
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("folder", FORBIDDEN)
def test_imports_run_one_way(folder):
    files = list((ROOT / folder).rglob("*.py"))
    prefixes = tuple(f"{name}." for name in FORBIDDEN[folder])
    assert files
    assert not [
        (file.name, name)
        for file in files
        for name in imported_names(file)
        if f"{name}.".startswith(prefixes)
    ]


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("import fitmesh, fitmesh_io", "numpy pyvista numba"),
        ("from fitmesh.cli.main import _parser; _parser()", "numpy pyvista numba"),
        ("import pyvista; pyvista.Sphere().area", "fitmesh fitmesh_io numba"),
    ],
)
def test_slow_libraries_load_only_when_needed(code, absent):
    script = f"{code}; import sys; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert not set(loaded.split()) & set(absent.split())
