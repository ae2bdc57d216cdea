"""Limits how fast the size grows from vertex to vertex."""

from fitmesh.arrays import Ints
from fitmesh.jit import kernel
from fitmesh.tetmesh.refinement.cavity import CELLS, Cavity, gather, truncate
from fitmesh.tetmesh.refinement.geometry import distance
from fitmesh.tetmesh.refinement.storage import NONE, TRIES, Mesh, at, borrowed, position, size_at


@kernel
def grade(stored: Mesh, scratch: Cavity, vertices: Ints, lowered: Ints) -> None:
    """Make the sizes of `vertices` and their neighbours agree, and flag the neighbours that are lowered."""
    mesh, cavity = borrowed(stored), borrowed(scratch)
    for k in range(len(vertices)):
        vertex = vertices[k]
        if mesh.homes[vertex] == NONE:
            continue
        lowered[vertex] = 0
        gather(mesh, cavity, at(mesh.homes, vertex), vertex, vertex)
        point, size = position(mesh, vertex), size_at(mesh, vertex)
        for i in range(4 * cavity.state[CELLS]):
            other = at(mesh.cells, cavity.cells[i >> 2] + (i & 3))
            cavity.scores[i] = mesh.slope * distance(point, position(mesh, other))
            size = min(size, size_at(mesh, other) + cavity.scores[i])
        mesh.points[4 * vertex + 3] = size
        for i in range(4 * cavity.state[CELLS]):
            other = at(mesh.cells, cavity.cells[i >> 2] + (i & 3))
            mesh.cells[cavity.cells[i >> 2] + TRIES] = 0
            if size_at(mesh, other) > 1.03 * (size + cavity.scores[i]):
                mesh.points[4 * other + 3] = size + cavity.scores[i]
                lowered[other] = 1
    truncate(mesh, cavity, 0)
