"""VTK's own files. Names travel as the field arrays of labels.py."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

import numpy as np
import pyvista as pv
from vtkmodules import vtkIOLegacy, vtkIOXML

from fitmesh_io import labels, links, vtk_guards, vtk_legacy
from fitmesh_io.arrays import Array
from fitmesh_io.cell_types import CELL_TYPES, DIMENSIONS, PYRAMID, WEDGE, WEDGE_15, WEDGE_18
from fitmesh_io.cells import Cells
from fitmesh_io.datasets import attach_labels, to_blocks, to_dataset
from fitmesh_io.errors import FileFormatError, warn
from fitmesh_io.flatten import flatten
from fitmesh_io.model import Block
from fitmesh_io.names import legal_names
from fitmesh_io.numerals import blaming
from fitmesh_io.orientation import signed_volumes
from fitmesh_io.validation import validate
from fitmesh_io.vtk_cells import fits_polydata, simplified

_XML_TYPES = {
    ".vtu": "UnstructuredGrid",
    ".vts": "StructuredGrid",
    ".vtp": "PolyData",
    ".vtr": "RectilinearGrid",
    ".vti": "ImageData",
    ".vtm": "MultiBlockData",
    ".vtmb": "MultiBlockData",
}
_MIRRORED_PRISM = [0, 2, 1, 3, 5, 4, 8, 7, 6, 11, 10, 9, 12, 14, 13, 17, 16, 15]
_PYVISTA_BOOLEANS = {"_PYVISTA_BITARRAY_POINT_": "point_data", "_PYVISTA_BITARRAY_CELL_": "cell_data"}


def read(path: Path) -> list[Block]:
    with path.open("rb") as file:
        is_legacy = b"# vtk datafile" in file.read(20).lower()
    blocks = _read_legacy(path) if is_legacy else _read_xml(path)
    return [_with_current_prisms(_with_booleans(block)) for block in blocks]


def _read_legacy(path: Path) -> list[Block]:
    with blaming(path, "VTK"):
        block = vtk_legacy.read(path.read_bytes())
    if block.shape is None:
        cells, sources = simplified(block.cells)
        fields = {name: values[sources] for name, values in block.cell_data.items()}
        block = replace(block, layout=cells, cell_data=fields)
    validate([block])
    return links.verified([labels.decode(block)])


def _read_xml(path: Path) -> list[Block]:
    reader = getattr(vtkIOXML, f"vtkXML{vtk_guards.checked_type(path)}Reader")()
    reader.SetFileName(str(path))
    with vtk_guards.raising_errors():
        reader.Update()
    output = reader.GetOutputDataObject(0)
    vtk_guards.check_cells(output)
    blocks = to_blocks(pv.wrap(output, validate=False))
    validate(blocks)
    return blocks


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
    if suffix in _XML_TYPES:
        dataset = _dataset([_with_escaped_fields(block) for block in blocks], suffix)
        writer = getattr(vtkIOXML, f"vtkXML{_XML_TYPES[suffix]}Writer")()
        writer.SetDataModeToBinary() if binary else writer.SetDataModeToAscii()
        writer.SetCompressorTypeToNone()  # zlib would take several times as long as all the rest.
        writer.SetHeaderTypeToUInt64()
    else:
        dataset = _dataset(blocks, suffix)
        writer = getattr(vtkIOLegacy, f"vtk{type(dataset).__name__}Writer")()
        writer.SetFileVersion(42)  # Many programs read no later one.
        writer.SetFileTypeToBinary() if binary else writer.SetFileTypeToASCII()
        writer.SetPrecision(17)
        writer.WriteArrayMetaDataOff()
    writer.SetFileName(str(path))
    writer.SetInputData(dataset)
    with vtk_guards.raising_errors():
        writer.Write()


def _dataset(blocks: list[Block], suffix: str) -> Any:
    """The mesh as the kind of dataset that the extension stands for."""
    if suffix in (".vtm", ".vtmb"):
        names = [block.name or f"block{n}" for n, block in enumerate(blocks, 1)]
        return pv.MultiBlock({name: _leaf(block) for name, block in zip(names, blocks, strict=True)})
    structured = len(blocks) == 1 and blocks[0].shape is not None
    if suffix in (".vts", ".vtr", ".vti"):
        if not structured:
            raise FileFormatError(
                f"a {suffix} file holds one structured block. Use .vtm for several, or .vtu for any mesh"
            )
        return _leaf(blocks[0]) if suffix == ".vts" else _aligned_grid(blocks[0], suffix)
    block = blocks[0] if structured and suffix not in _XML_TYPES else flatten(blocks)
    if suffix == ".vtp":
        block = _sorted_by_dimension(block)
        if not fits_polydata(block.cells):
            raise FileFormatError("a .vtp file holds no solid or quadratic cells. Use .vtu")
    return _leaf(block, polydata=suffix == ".vtp")


def _leaf(block: Block, polydata: bool = False) -> Any:
    dataset = to_dataset(block, polydata=polydata)
    for arrays in dataset.point_data, dataset.cell_data:
        if "Normals" in arrays and arrays["Normals"].shape[1:] == (3,):
            arrays.active_normals_name = "Normals"
    if isinstance(dataset, pv.UnstructuredGrid) and dataset.n_cells:
        dataset.GetCells().ConvertToSmallestStorage()
    return dataset


def _aligned_grid(block: Block, suffix: str) -> Any:
    ids = block.point_ids
    axes = [block.points[line, axis] for axis, line in enumerate([ids[0, 0], ids[0, :, 0], ids[:, 0, 0]])]
    if suffix == ".vtr":
        grid = pv.RectilinearGrid(*axes)
    else:
        spacing = [(axis[-1] - axis[0]) / (len(axis) - 1) if len(axis) > 1 else 1 for axis in axes]
        grid = pv.ImageData(dimensions=block.shape, origin=block.points[0], spacing=np.abs(spacing))
    if np.abs(grid.points - block.points).max() > 4 * np.spacing(np.abs(block.points).max()):
        shape = "evenly spaced lines" if suffix == ".vti" else "lines"
        raise FileFormatError(f"a {suffix} file holds only grids of {shape} along x, y and z. Use .vts")
    grid.copy_attributes(_leaf(block))
    attach_labels(grid, block)
    return grid


def _sorted_by_dimension(block: Block) -> Block:
    if len(block.cells.counts) < 2:
        return block
    order = np.argsort(DIMENSIONS[block.cells.types], kind="stable")
    places = np.argsort(order)
    groups = (
        group if isinstance(group.members, Cells) else replace(group, members=places[group.members])
        for group in block.groups
    )
    fields = {name: values[order] for name, values in block.cell_data.items()}
    return replace(block, layout=block.cells.take(order), groups=tuple(groups), cell_data=fields)


def _with_escaped_fields(block: Block) -> Block:
    """VTK's XML writers copy the names of arrays into the file as they are."""

    def escaped(fields: Mapping[str, Array]) -> dict[str, Array]:
        names = legal_names(fields, "XML")
        return {escape(names[name], {'"': "&quot;"}): values for name, values in fields.items()}

    return replace(
        block,
        point_data=escaped(block.point_data),
        cell_data=escaped(block.cell_data),
        field_data=escaped(block.field_data),
    )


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
    if block.shape is not None or not block.cells.counts.keys() & {WEDGE, WEDGE_15, WEDGE_18}:
        return block
    cells, prisms, others = block.cells, 0.0, 0.0
    for number, _, rows in cells.by_type():
        linear = CELL_TYPES[number].linear
        if CELL_TYPES[number].dimension == 3 and linear <= PYRAMID:
            sample = Cells.uniform(linear, rows[:: len(rows) // 1000 + 1, : CELL_TYPES[linear].nodes])
            votes = np.sign(signed_volumes(block.points, sample)).sum()
            prisms, others = (prisms + votes, others) if linear == WEDGE else (prisms, others + votes)
    if prisms >= 0 or others < 0:  # A mesh that is inside out as a whole is left so.
        return block
    connectivity = cells.connectivity.copy()
    for number, ids, rows in cells.by_type():
        if CELL_TYPES[number].linear == WEDGE:
            size = rows.shape[1]
            connectivity[cells.offsets[ids, None] + np.arange(size)] = rows[:, _MIRRORED_PRISM[:size]]
    warn("Reordered the prisms' nodes: they follow the convention of VTK before release 9.7.")
    return replace(block, layout=replace(cells, connectivity=connectivity))
