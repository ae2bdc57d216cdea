"""VTK's cell storage to and from `Cells`."""

from typing import Any

import numpy as np
import pyvista as pv
from vtkmodules.util.numpy_support import numpy_to_vtk, numpy_to_vtkIdTypeArray, vtk_to_numpy
from vtkmodules.vtkCommonDataModel import vtkCellArray

from fitmesh_io.arrays import Array, Ints
from fitmesh_io.cell_types import CELL_TYPES, DIMENSIONS, HEXAHEDRON, POLYHEDRON, QUAD, TRIANGLE
from fitmesh_io.cells import Cells, spans

_STRIP, _PIXEL, _VOXEL = 6, 8, 11


def from_dataset(dataset: pv.DataSet) -> tuple[Cells, Array | slice]:
    """The dataset's cells, and which of its own each came from (a triangle strip gives several)."""
    if not dataset.n_cells:
        return Cells.concatenate([]), slice(None)
    if isinstance(dataset, pv.PolyData) and dataset.GetNumberOfPolys() == dataset.n_cells:
        return Cells.polygons(*_arrays(dataset.GetPolys())), slice(None)
    grid = dataset if isinstance(dataset, pv.UnstructuredGrid) else dataset.cast_to_unstructured_grid()
    cells = Cells(np.asarray(grid.celltypes), *_arrays(grid.GetCells()))
    if POLYHEDRON in cells.counts:
        face_offsets, face_ids = _arrays(grid.GetPolyhedronFaceLocations())
        faces = Cells.polygons(*_arrays(grid.GetPolyhedronFaces())).take(face_ids)
        cells = Cells(cells.types, cells.offsets, cells.connectivity, faces, face_offsets)
    return simplified(cells)


def simplified(cells: Cells) -> tuple[Cells, Array | slice]:
    """The cells with ordinary ones for pixels, voxels and strips, and which of the given each came from."""
    if _PIXEL in cells.counts or _VOXEL in cells.counts:
        cells = _without_voxels(cells)
    return _without_strips(cells) if _STRIP in cells.counts else (cells, slice(None))


def to_unstructured(cells: Cells) -> pv.UnstructuredGrid:
    grid = pv.UnstructuredGrid()
    types = numpy_to_vtk(np.asarray(cells.types, np.uint8), deep=True)
    points = _cell_array(cells.offsets, cells.connectivity)
    if cells.faces is None or cells.face_offsets is None:
        grid.SetCells(types, points)
    else:
        locations = _cell_array(cells.face_offsets, np.arange(len(cells.faces)))
        grid.SetPolyhedralCells(
            types, points, locations, _cell_array(cells.faces.offsets, cells.faces.connectivity)
        )
    return grid


def fits_polydata(cells: Cells) -> bool:
    """PolyData sorts its cells by dimension, so they must be sorted already."""
    linear = all(CELL_TYPES[number].linear == number for number in cells.counts)
    return linear and cells.dimension < 3 and bool((np.diff(DIMENSIONS[cells.types]) >= 0).all())


def to_polydata(cells: Cells) -> pv.PolyData:
    surface = pv.PolyData()
    ends = np.searchsorted(DIMENSIONS[cells.types], [0, 1, 2, 3])
    for dimension, setter in enumerate([surface.SetVerts, surface.SetLines, surface.SetPolys]):
        offsets = cells.offsets[ends[dimension] : ends[dimension + 1] + 1]
        setter(_cell_array(offsets - offsets[0], cells.connectivity[offsets[0] : offsets[-1]]))
    return surface


def _arrays(cell_array: Any) -> tuple[Ints, Ints]:
    offsets, connectivity = cell_array.GetOffsetsArray(), cell_array.GetConnectivityArray()
    return np.asarray(vtk_to_numpy(offsets), np.int64), np.asarray(vtk_to_numpy(connectivity), np.int64)


def _cell_array(offsets: Ints, connectivity: Ints) -> Any:
    cell_array = vtkCellArray()
    # Copies, since a shallow copy of the dataset may outlive NumPy's arrays.
    arrays = (np.ascontiguousarray(array, np.int64) for array in (offsets, connectivity))
    cell_array.SetData(*(numpy_to_vtkIdTypeArray(array, deep=True) for array in arrays))
    return cell_array


def _without_voxels(cells: Cells) -> Cells:
    types, connectivity = cells.types.copy(), cells.connectivity.copy()
    for old, new, order in (_PIXEL, QUAD, [0, 1, 3, 2]), (_VOXEL, HEXAHEDRON, [0, 1, 3, 2, 4, 5, 7, 6]):
        starts = cells.offsets[:-1][types == old, None]
        connectivity[starts + np.arange(len(order))] = cells.connectivity[starts + order]
        types[types == old] = new
    return Cells(types, cells.offsets, connectivity, cells.faces, cells.face_offsets)


def _without_strips(cells: Cells) -> tuple[Cells, Ints]:
    strips, others = np.flatnonzero(cells.types == _STRIP), np.flatnonzero(cells.types != _STRIP)
    counts = cells.sizes[strips] - 2
    starts, sources = spans(cells.offsets[strips], counts), np.repeat(strips, counts)
    odd = (starts - cells.offsets[sources]) % 2
    triangles = cells.connectivity[np.column_stack([starts + odd, starts + 1 - odd, starts + 2])]
    return Cells.concatenate([cells.take(others), Cells.uniform(TRIANGLE, triangles)]), np.r_[others, sources]
