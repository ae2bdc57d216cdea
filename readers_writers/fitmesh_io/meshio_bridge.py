"""meshio's formats for us, ours for meshio, and meshes passed between the two."""

import importlib
import re
import warnings
from collections import Counter
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import meshio
import numpy as np

from fitmesh_io import files
from fitmesh_io.cell_types import CELL_TYPES
from fitmesh_io.collapse import with_pinched_hexahedra
from fitmesh_io.errors import FileFormatError, FitmeshError, warn
from fitmesh_io.flatten import flatten
from fitmesh_io.meshio_meshes import NUMBERED, SET_PREFIX, from_mesh, to_mesh
from fitmesh_io.model import Block
from fitmesh_io.names import legal_names, listed
from fitmesh_io.reduction import warn_dropped
from fitmesh_io.text import PathLike, read_bytes

if TYPE_CHECKING:
    import pyvista as pv

_OURS = {
    "cgns": [".cgns"],
    "plot3d": [".xyz", ".x", ".p3d", ".p2dfmt", ".p3dfmt", ".fmt"],
    "openfoam": [".foam"],
}
# meshio's writers fail or garble the file when given what they can't hold, so they get only what they can.
_WITH_SETS = ("abaqus", "med")
_WITH_CELL_FIELDS = ("xdmf", "hmf", "tecplot", "med", "dolfin-xml")
_WITH_PATCHES = ("abaqus", "med", "xdmf", "exodus", "medit", "nastran", "netgen", "avsucd", "ugrid")
# These readers wait for ever at the end of a file that is cut short. Each is given with the mode it reads in.
_ENDLESS = {"mdpa": "rb", "ansys": "rb", "tecplot": "r"}


def to_meshio(mesh: "pv.DataSet | pv.MultiBlock") -> meshio.Mesh:
    """Convert a dataset to a `meshio.Mesh`, with its named boundaries and regions as `cell_sets`.

    Blocks are merged into one mesh. Boundaries become cells of lower dimension, on which cell fields are NaN
    (zero for integers), and groups of points become `point_sets`.

    >>> import pyvista as pv
    >>> len(to_meshio(pv.Cube()).points)
    8
    """
    from fitmesh_io.datasets import to_blocks

    return _to_meshio(to_blocks(mesh))


def from_meshio(mesh: meshio.Mesh) -> "pv.UnstructuredGrid":
    """Convert a `meshio.Mesh` to a dataset, with its sets and physical groups as boundaries and regions.

    >>> import meshio
    >>> from_meshio(meshio.Mesh([[0, 0], [1, 0], [0, 1]], {"triangle": [[0, 1, 2]]})).area
    0.5
    """
    from fitmesh_io.datasets import to_dataset

    return to_dataset(from_mesh(mesh))


@cache
def register_meshio() -> None:
    """Make `meshio.read` and `meshio.write` handle real CGNS, Plot3D and OpenFOAM, with names as sets.

    This replaces meshio's own "cgns", whose files no other program reads. Since Plot3D holds only structured
    grids, it takes only meshes that were read from one; their points may have moved since.
    """
    for name, suffixes in _OURS.items():
        new = [suffix for suffix in suffixes if name not in meshio.extension_to_filetypes.get(suffix, ())]
        meshio.register_format(
            name, new, partial(_read_for_meshio, name), {name: partial(_write_for_meshio, name)}
        )


def extensions() -> dict[str, str]:
    """meshio's name for the format of each extension that it knows."""
    return {
        suffix: names[0] for suffix, names in meshio.extension_to_filetypes.items() if names[0] not in _OURS
    }


def read(path: Path, *, format: str | None = None) -> list[Block]:
    name = format or _format_of(path)
    for part in [path.with_suffix(".node"), path.with_suffix(".ele")] if name == "tetgen" else [path]:
        if not re.search(rb"^\s*[^#\s]", read_bytes(part), re.MULTILINE):
            raise FileFormatError(f"{part} holds nothing but comments and blank lines.")
    try:
        # meshio.read would end the process on a file that it can't read.
        if name not in _ENDLESS:
            return [from_mesh(_module(name).read(str(path)))]
        with path.open(_ENDLESS[name]) as file:
            return [from_mesh(_module(name).read(_Finite(file)))]
    except FitmeshError:
        raise
    except (Exception, SystemExit) as error:
        raise FileFormatError(f"meshio can't read {path} as {name}: {_cause(error)}.") from None


def write(blocks: list[Block], path: Path, *, format: str | None = None) -> None:
    """meshio's writers skip what they can't hold, so the file is read back to see what it has."""
    name = format or _format_of(path)
    block = with_pinched_hexahedra(flatten(blocks), name)
    if name in (*_WITH_SETS, *_WITH_CELL_FIELDS):
        legal = legal_names((g.name for g in block.groups), name, illegal=r"[^A-Za-z0-9_.+-]", limit=64)
        block = replace(block, groups=tuple(replace(g, name=legal[g.name]) for g in block.groups))
    groups = block.groups if name in _WITH_PATCHES else tuple(group for group, _ in block.regions)
    mesh = to_mesh(
        replace(block, groups=groups, cell_data=block.cell_data if name in _WITH_CELL_FIELDS else {})
    )
    numbered = _store_sets(mesh, name)
    try:
        with np.printoptions(legacy="1.25"):  # Some writers spell numbers with repr.
            meshio.write(path, mesh, file_format=name)
    except (Exception, SystemExit) as error:
        raise FileFormatError(f"meshio can't write this mesh as {name}: {_cause(error)}.") from None
    if hasattr(_module(name), "read"):
        with warnings.catch_warnings(action="ignore"):
            (written,) = read(path, format=name)
        _report_losses(block, written, name, numbered)


class _Finite:
    """A file that objects to being read at its end again and again."""

    def __init__(self, file: IO[Any]) -> None:
        self._file, self._tries = file, 0

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)

    def read(self, size: int = -1) -> Any:
        return self._counted(self._file.read(size))

    def readline(self) -> Any:
        return self._counted(self._file.readline())

    def _counted(self, content: Any) -> Any:
        self._tries += not content
        if self._tries > 100:
            raise EOFError("the file is cut short")
        return content


def _to_meshio(blocks: list[Block]) -> meshio.Mesh:
    mesh = to_mesh(merged := flatten(blocks))
    if all(block.shape for block in blocks):
        mesh.info["structured"] = blocks, merged.points
    return mesh


def _read_for_meshio(name: str, path: PathLike) -> meshio.Mesh:
    return _to_meshio(files.read_blocks(path, format=name))


def _write_for_meshio(name: str, path: PathLike, mesh: meshio.Mesh, **options: Any) -> None:
    blocks = [from_mesh(mesh)]
    if name == "plot3d" and isinstance(mesh.info, dict) and "structured" in mesh.info:
        blocks = _restructured(blocks[0], *mesh.info["structured"])
    files.write_blocks(blocks, path, format=name, **options)


def _restructured(now: Block, sources: list[Block], merged_points: np.ndarray) -> list[Block]:
    """The structured blocks that a mesh came from, with its points as they are now."""
    from scipy.spatial import KDTree

    with warnings.catch_warnings(action="ignore"):
        same_cells = np.array_equal(
            from_mesh(to_mesh(flatten(sources))).cells.connectivity, now.cells.connectivity
        )
    if not same_cells or len(now.points) != len(merged_points):
        return [now]
    if np.array_equal(now.points, merged_points):
        return sources
    tree = KDTree(merged_points)
    return [replace(block, points=now.points[tree.query(block.points)[1]]) for block in sources]


def _format_of(path: Path) -> str:
    for suffix, name in extensions().items():
        if path.name.lower().endswith(suffix):
            return name
    raise FileFormatError(f"{path}: meshio knows no format by the extension {path.suffix!r}.")


def _module(name: str) -> Any:
    return importlib.import_module(f"meshio.{name.removesuffix('-xml')}")


def _cause(error: BaseException) -> str:
    if isinstance(error, ImportError):
        return f"it needs the package {error.name}"
    return f"{type(error).__name__} {str(error)[:200]}".strip().rstrip(".")


def _store_sets(mesh: meshio.Mesh, name: str) -> dict[str, int]:
    """Put the sets where the format's writer looks for them, and return any numbers that replace names."""
    if name == "abaqus" or not mesh.cell_sets:
        return {}
    sets, mesh.cell_sets = mesh.cell_sets, {}
    sizes = [len(piece) for piece in mesh.cells]
    inside = {
        title: np.concatenate([np.isin(np.arange(size), ids) for size, ids in zip(sizes, parts, strict=True)])
        for title, parts in sets.items()
    }
    arrays, numbers = {}, {}
    if name == "med":  # A family for each combination of groups, numbered downward.
        families, labels = np.unique(np.column_stack(list(inside.values())), axis=0, return_inverse=True)
        arrays = {
            "cell_tags": np.where(families.any(axis=1), -1 - np.arange(len(families)), 0)[labels.ravel()]
        }
        mesh.cell_tags = {
            -1 - n: np.array(list(inside))[row].tolist() for n, row in enumerate(families) if row.any()
        }
    elif name in _WITH_CELL_FIELDS:
        arrays = {SET_PREFIX + title: flags.astype(np.int32) for title, flags in inside.items()}
    elif key := next((key for key in NUMBERED if key.startswith(f"{name}:") and name != "ugrid"), None):
        numbers = {title: number for number, title in enumerate(inside, 1)}
        arrays = {key: np.zeros(sum(sizes), np.int32)}
        for title in sorted(inside, key=lambda title: -inside[title].sum()):
            arrays[key][inside[title]] = numbers[title]
    stored = {key: np.split(values, np.cumsum(sizes)[:-1]) for key, values in arrays.items()}
    mesh.cell_data = stored | mesh.cell_data
    return numbers


def _report_losses(block: Block, written: Block, name: str, numbered: dict[str, int]) -> None:
    if lost := Counter(block.cells.counts) - Counter(written.cells.counts):
        kinds = listed(CELL_TYPES[number].name for number in lost)
        raise FileFormatError(f"meshio's writer for {name} loses these cells of the mesh: {kinds}.")
    if not np.array_equal(block.points, written.points):
        warn(f"meshio's writer for {name} doesn't keep the points exactly: it rounds or renumbers them.")
    sizes = {group.name: len(group.members) for group in written.groups}
    tags = {int(title.rpartition("_")[2]) for title in sizes if title.rpartition("_")[2].isdecimal()}
    if numbered := {title: number for title, number in numbered.items() if number in tags}:
        numbers = listed((f"{title} is {number}" for title, number in numbered.items()), most=50)
        warn(f"{name} holds one number for each cell in place of names: {numbers}.")
    changed = (g.name for g in block.groups if sizes.get(g.name) != len(g.members) and g.name not in numbered)
    warn_dropped(f"meshio's {name}", "groups", changed)
    kept = [*written.point_data, *written.cell_data, *written.field_data]
    fields = [*block.point_data, *block.cell_data, *block.field_data]
    warn_dropped(f"meshio's {name}", "fields", (field for field in fields if field not in kept))
