"""Which way cells face, and their mirror images."""

import numpy as np

from fitmesh_io.arrays import Bools, Floats, Ints
from fitmesh_io.cell_types import CELL_TYPES, HEXAHEDRON, POLYGON, PYRAMID, QUAD, TETRA, TRIANGLE, WEDGE
from fitmesh_io.cells import Cells

_MIRRORS = {
    TETRA: [0, 2, 1, 3],
    PYRAMID: [0, 3, 2, 1, 4],
    WEDGE: [0, 2, 1, 3, 5, 4],
    HEXAHEDRON: [0, 3, 2, 1, 4, 7, 6, 5],
}
_CHUNK = 16384  # Temporaries of this length stay in the processor's cache.


def area_vectors(points: Floats, faces: Cells) -> Floats:
    """The right-hand normal of each linear face, as long as its area."""
    vectors = np.zeros((len(faces), 3))
    for _, ids, rows in faces.by_type():
        spokes = points[rows[:, 1:]] - points[rows[:, :1]]
        vectors[ids] = np.cross(spokes[:, :-1], spokes[:, 1:]).sum(axis=1) / 2
    return vectors


def signed_volumes(points: Floats, cells: Cells) -> Floats:
    """The volume of each linear solid. It is negative for one that is inside out, and 0 for other cells."""
    volumes = np.zeros(len(cells))
    coordinates = np.ascontiguousarray(points.T)
    for number, ids, rows in cells.by_type():
        if number in _MIRRORS:
            for start in range(0, len(ids), _CHUNK):
                part = slice(start, start + _CHUNK)
                volumes[ids[part]] = _volumes(coordinates, rows[part], number)
    if cells.faces is not None:
        owners = np.repeat(np.arange(len(cells)), cells.face_counts)
        centres = np.add.reduceat(points[cells.faces.connectivity], cells.faces.offsets[:-1])
        heights = centres / cells.faces.sizes[:, None] - points[cells.connectivity[cells.offsets[owners]]]
        cones = (heights * area_vectors(points, cells.faces)).sum(axis=1) / 3
        volumes += np.bincount(owners, cones, len(cells))
    return volumes


def mirrored(cells: Cells, chosen: Bools) -> Cells:
    """The same linear cells, with the chosen ones facing the other way. Each keeps its first point."""
    if not chosen.any():
        return cells
    connectivity = cells.connectivity.copy()
    for number, ids, rows in cells.by_type():
        size, turned = rows.shape[1], chosen[ids]
        order = -np.arange(size) if number in (TRIANGLE, QUAD, POLYGON) else _MIRRORS.get(number)
        if order is not None:
            connectivity[cells.offsets[ids[turned], None] + np.arange(size)] = rows[turned][:, order]
    faces = None if cells.faces is None else mirrored(cells.faces, np.repeat(chosen, cells.face_counts))
    return Cells(cells.types, cells.offsets, connectivity, faces, cells.face_offsets)


def _volumes(coordinates: Floats, rows: Ints, cell_type: int) -> Floats:
    """Sum the cones from node 0 to each face. This is exact for bilinear faces too."""
    corners = coordinates.take(rows.T, axis=1)
    corners -= corners[:, :1].copy()
    total = np.zeros(len(rows))
    for facet in CELL_TYPES[cell_type].facets:
        if len(facet) == 4:
            a, b, c, d = (corners[:, node] for node in facet)
            total += _triple(a + b + c + d, c - a, d - b) / 4
        elif 0 not in facet:
            total += _triple(*(corners[:, node] for node in facet))
    return total / 6


def _triple(a: Floats, b: Floats, c: Floats) -> Floats:
    return sum(a[i] * (b[i - 2] * c[i - 1] - b[i - 1] * c[i - 2]) for i in range(3))  # type: ignore[return-value]
