"""`read`, `write` and `convert`: pick the format, and go through the hub."""

import importlib
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

from fitmesh_io.errors import FileFormatError
from fitmesh_io.model import Block
from fitmesh_io.text import PathLike

if TYPE_CHECKING:
    import pyvista as pv

# Each is a module with read(path, **options) -> list[Block] and write(blocks, path, **options).
_EXTENSIONS = {
    "cgns.format": ".cgns",
    "msh.format": ".msh",
    "openfoam.format": ".foam",
    "plot3d.format": ".xyz .x .g .p3d .p2d .fmt .p2dfmt .p3dfmt",
    "su2": ".su2",
    "vtk": ".vtk .vtu .vts .vtp .vtm .vti .vtr",
}


def read(path: PathLike, **options: Any) -> "pv.DataSet | pv.MultiBlock":
    from fitmesh_io.datasets import to_dataset

    return to_dataset(read_blocks(path, **options))


def write(mesh: "pv.DataSet | pv.MultiBlock", path: PathLike, **options: Any) -> None:
    from fitmesh_io.datasets import to_blocks

    write_blocks(to_blocks(mesh), path, **options)


def convert(source: PathLike, target: PathLike, **options: Any) -> None:
    write_blocks(read_blocks(source), target, **options)


def read_blocks(path: PathLike, **options: Any) -> list[Block]:
    return _format_of(Path(path)).read(Path(path), **options)


def write_blocks(blocks: list[Block], path: PathLike, **options: Any) -> None:
    with staged(Path(path)) as draft:
        _format_of(Path(path)).write(blocks, draft, **options)


@contextmanager
def staged(path: Path) -> Iterator[Path]:
    """Yield a stand-in for `path`. It, and files written beside it, move into place on success."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".fitmesh-", dir=path.parent) as folder:
        yield Path(folder, path.name)
        for draft in sorted(Path(folder).rglob("*")):
            if draft.is_file():
                target = path.parent / draft.relative_to(folder)
                target.parent.mkdir(parents=True, exist_ok=True)
                draft.replace(target)


def _format_of(path: Path) -> ModuleType:
    for name, extensions in _EXTENSIONS.items():
        if path.suffix.lower() in extensions.split():
            return importlib.import_module(f"fitmesh_io.{name}")
    raise FileFormatError(f"{path}: no format is known by the extension {path.suffix!r}.")
