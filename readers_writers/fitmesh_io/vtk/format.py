"""Read and write VTK files. Names travel as the field arrays of labels.py."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fitmesh_io import labels, links
from fitmesh_io.cell_types import WEDGE, WEDGE_15, WEDGE_18
from fitmesh_io.errors import FileFormatError, blaming, warn
from fitmesh_io.flatten import flatten
from fitmesh_io.formats import FORMATS
from fitmesh_io.model import Block
from fitmesh_io.orientation import mirrored, mostly_inside_out
from fitmesh_io.text import decode
from fitmesh_io.validation import validate
from fitmesh_io.vtk import legacy_reader, legacy_writer
from fitmesh_io.vtk.plain_cells import simplified

_PRISMS = WEDGE, WEDGE_15, WEDGE_18
_PYVISTA_BOOLEANS = {"_PYVISTA_BITARRAY_POINT_": "point_data", "_PYVISTA_BITARRAY_CELL_": "cell_data"}


def read(path: Path) -> list[Block]:
    with path.open("rb") as file:
        is_legacy = decode(file.read(64)).lower().startswith("# vtk")
    if is_legacy:
        blocks = _read_legacy(path)
    else:
        from fitmesh_io.vtk import xml

        blocks = xml.read(path)
    return [_with_current_prisms(_with_booleans(block)) for block in blocks]


def _read_legacy(path: Path) -> list[Block]:
    with blaming(path, "VTK"):
        block = legacy_reader.read(path.read_bytes())
    if block.shape is None:
        cells, sources = simplified(block.cells)
        fields = {name: values[sources] for name, values in block.cell_data.items()}
        block = replace(block, layout=cells, cell_data=fields)
    validate([block])
    return links.verified([labels.decode(block)])


def holds_surfaces(path: Path) -> bool:
    """Whether the file is PolyData, or a collection of nothing else."""
    with path.open("rb") as file:
        start = file.read(1 << 16)
    parts = set(re.findall(rb'file="[^"]*\.(\w+)"', start))
    return parts == {b"vtp"} or bool(re.search(rb'(?i)type="P?PolyData"|DATASET\s+POLYDATA', start[:1024]))


def write(blocks: list[Block], path: Path, *, binary: bool = True) -> None:
    suffix = path.suffix.lower()
    if suffix.startswith(".pvt"):
        raise FileFormatError(f"partitioned files are only read. Write a .{suffix[2:]} file")
    if suffix != ".vtk" and suffix in FORMATS["vtk"].extensions.split():
        from fitmesh_io.vtk import xml

        xml.write(blocks, path, binary)
    else:
        structured = len(blocks) == 1 and blocks[0].shape is not None
        legacy_writer.write(blocks[0] if structured else flatten(blocks), path, binary)


def _with_booleans(block: Block) -> Block:
    """PyVista saves boolean arrays as bytes, with a list of their names."""
    for mark, attribute in _PYVISTA_BOOLEANS.items():
        if mark in block.field_data:
            others = dict(block.field_data)
            names, fields = others.pop(mark), getattr(block, attribute)
            changed: Any = {attribute: fields | {name: fields[name] != 0 for name in names if name in fields}}
            block = replace(block, field_data=others, **changed)
    return block


def _with_current_prisms(block: Block) -> Block:
    """Before release 9.7, VTK ordered prisms the other way round, and a file doesn't say which it follows."""
    if block.shape is not None or not block.cells.counts.keys() & set(_PRISMS):
        return block
    points, cells = block.points, block.cells
    prisms = np.isin(cells.types, _PRISMS)
    # A mesh that is inside out as a whole is left so.
    if not mostly_inside_out(points, cells, prisms) or mostly_inside_out(points, cells, ~prisms):
        return block
    warn("Reordered the prisms' nodes: they follow the convention of VTK before release 9.7.")
    return replace(block, layout=mirrored(cells, prisms))
