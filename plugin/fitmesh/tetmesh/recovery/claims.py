"""Clearing an edge's way by giving the cells on either side of it to one apex each."""

import numpy as np

from fitmesh.arrays import Floats, Ints
from fitmesh.tetmesh.edges import area_vectors, unit_vectors
from fitmesh.tetmesh.recovery.energy import cost_of_aspect
from fitmesh.tetmesh.recovery.mesh import ROW, UNKNOWN
from fitmesh.tetmesh.recovery.skin import Skin
from fitmesh.tetmesh.recovery.workspace import Workspace

_FLAT = cost_of_aspect(1e-9)
_OLD_APEXES = 4
_NEW_APEXES = 6


def claim(space: Workspace, skin: Skin, edge: Ints, *, may_add: bool) -> bool:
    """Try for one apex on each side of a missing edge, and tell whether anything changed."""
    faces = skin.faces_on(edge[:2].tolist())[:2]
    normals = unit_vectors(area_vectors(space.points[np.array(faces)]))
    normal = normals[0] + np.copysign(1, normals[0] @ normals[-1]) * normals[-1]
    return any([_claim_side(space, edge, sign * normal, may_add) for sign in (1, -1)])  # noqa: C419


def _claim_side(space: Workspace, edge: Ints, normal: Floats, may_add: bool) -> bool:
    space.make_room()
    rows = space.rows_in_the_way(edge)
    cells = space.mesh.cells.reshape(-1, ROW)[rows, :4]
    heights = (space.points[cells] - space.points[edge[0]]) @ normal
    above = heights.sum(axis=1) > 0
    rows, cells, heights = rows[above], cells[above], heights[above]
    if not len(rows):
        return False
    apexes, counts = np.unique(cells[heights > 0.1 * heights.max(axis=1, keepdims=True)], return_counts=True)
    if counts.max() == len(rows):
        return False
    is_free = space.mesh.banks[apexes] != UNKNOWN
    for apex in apexes[np.lexsort([-counts, ~is_free])][:_OLD_APEXES].tolist():
        if space.cone(apex, rows, _FLAT):
            return True
    if may_add:
        corners = space.points[cells]
        volumes = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) + 1e-300
        start, end = space.points[edge[:2]]
        for attempt, i in enumerate(space.random.choice(len(rows), _NEW_APEXES, p=volumes / volumes.sum())):
            inside = space.random.dirichlet([20] * 4) @ (corners[i] - start)
            foot = (end - start) * np.clip(inside @ (end - start) / ((end - start) @ (end - start)), 0.2, 0.8)
            point = start + (foot + (inside - foot) * 0.5**attempt)
            if space.cone_at(point, rows, _FLAT):
                return True
    return False
