"""Our tetrahedra in a volume, on the triangles that its surfaces have.

No triangle changes, so volumes are filled one by one and still conform where they share a surface.
"""

from dataclasses import replace

import numpy as np

from fitmesh.arrays import Floats, Ints
from fitmesh.errors import FitmeshError, GeometryError
from fitmesh.gmsh import entities
from fitmesh.gmsh.library import gmsh
from fitmesh.gmsh.sizes import Sizes
from fitmesh.progress import Progress
from fitmesh.tetmesh.crossings import crossing_triangles
from fitmesh.tetmesh.edges import area_vectors, edges_of, lengths, side_lengths
from fitmesh.tetmesh.intake.defects import SurfaceError, require_sound
from fitmesh.tetmesh.intake.spaces import find_spaces, solid_spaces
from fitmesh.tetmesh.pipeline import Settings, mesh_regions
from fitmesh.tetmesh.types import VOID, Surface

_LEAVE = "leave the volume to gmsh with generate(entities=...)"


def require_triangles(volume: int) -> None:
    """Refuse a volume that tetrahedra can't fill as it is bounded."""
    if embedded := gmsh.model.mesh.getEmbedded(3, volume):
        names = ", ".join(entities.named(dim, [tag]) for dim, tag in embedded)
        raise GeometryError(
            f"Volume {volume} has embedded entities ({names}), which our tetrahedra can't pass through. "
            f"Split the volume there, set sizes by a field instead, or {_LEAVE}."
        )
    types = {face: entities.element_types(2, face) for face in entities.boundary_of(3, volume)}
    if faces := [face for face, found in types.items() if entities.QUADRANGLE in found]:
        raise GeometryError(
            f"Volume {volume} is to get tetrahedra, but there are quadrangles on its {entities.named(2, faces)}, "
            f"and the two can't meet. Make the volume structured too, don't recombine there, or {_LEAVE}."
        )
    if not types:
        raise GeometryError(f"Volume {volume} has no surfaces around it, so there is nothing to fill.")
    if faces := [face for face, found in types.items() if not found]:
        raise GeometryError(f"Volume {volume} is open, since there is no mesh on {entities.named(2, faces)}.")


def surface_of(volume: int) -> tuple[Surface, Ints]:
    """Return the volume's triangles, facing outward, and the node at each of their points."""
    faces = list(dict.fromkeys(entities.boundary_of(3, volume)))
    found = [gmsh.model.mesh.getNodesByElementType(entities.TRIANGLE, face, False) for face in faces]
    corners, coordinates, _ = map(np.concatenate, zip(*found, strict=True))
    nodes, first, numbers = np.unique(corners.astype(np.int64), return_index=True, return_inverse=True)
    points, triangles = coordinates.reshape(-1, 3)[first], numbers.reshape(-1, 3).astype(np.int32)
    owners = np.repeat(faces, [len(tags) // 3 for tags, _, _ in found])
    has_area = (triangles != triangles[:, [1, 2, 0]]).all(axis=1)  # Those at a pole may have none.
    triangles, owners = triangles[has_area], owners[has_area]

    edges, is_crossing = edges_of(triangles), crossing_triangles(points, triangles)
    try:
        require_sound(points, triangles, edges, is_crossing)
    except SurfaceError as error:
        is_bad = is_crossing.copy()
        is_bad[edges.uses[edges.starts[edges.counts == 1]] // 3] = True
        raise GeometryError(
            f"Volume {volume}: gmsh's mesh of {entities.named(2, np.unique(owners[is_bad]))} is faulty. "
            f"{str(error).partition(' To mesh it')[0]} A smaller size there, or healing the CAD model, may help."
        ) from None
    spaces = find_spaces(points, triangles, edges)
    behind, in_front = solid_spaces(spaces, edges, np.zeros(len(triangles), bool))[spaces.sides].T
    if (behind == in_front).any():
        inner = entities.named(2, np.unique(owners[behind == in_front]))
        raise GeometryError(f"Volume {volume} is on both sides of {inner}. Split it there, or {_LEAVE}.")
    triangles[in_front] = triangles[in_front, ::-1]
    sides = np.tile(np.array([0, VOID], np.int32), (len(triangles), 1))
    return Surface(points, triangles, sides, np.zeros(len(triangles), np.int32)), nodes


def fill_volume(volume: int, sizes: Sizes, settings: Settings, progress: Progress) -> int:
    """Add the tetrahedra and return their number."""
    surface, nodes = surface_of(volume)
    if settings.refine:
        size = sizes.within(volume, _larger_size(surface.points[surface.triangles]))
        settings = replace(settings, sizing=replace(settings.sizing, size=size))
    try:
        _, filling = mesh_regions(surface, settings, progress)
    except FitmeshError as error:
        raise type(error)(f"Volume {volume}: {error}") from None
    nodes = np.r_[nodes, entities.add_nodes(3, volume, filling.points[len(nodes) :])]
    entities.add_elements(volume, entities.TETRAHEDRON, nodes[filling.tets])
    return len(filling.tets)


def _larger_size(corners: Floats) -> float:
    """The edge length that triangles exceed on a tenth of the area."""
    areas = lengths(area_vectors(corners))
    return float(np.quantile(side_lengths(corners).mean(axis=1), 0.9, weights=areas, method="inverted_cdf"))
