"""Faces whose meshes are copies of another's, by periodicity or extrusion, must follow when its nodes move."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from fitmesh.arrays import Floats, Ints
from fitmesh.gmsh.entities import Entity, boundary_of, elements_of, move_nodes, own_nodes, positions, tags_of
from fitmesh.gmsh.library import gmsh

_CONGRUENT = 1e-7


def master_of(face: int) -> int:
    """The face of which this one is a periodic copy, or itself."""
    return int(gmsh.model.mesh.getPeriodic(2, [face])[0])


def periodic_copies(face: int) -> list[int]:
    faces = tags_of(2)
    masters = gmsh.model.mesh.getPeriodic(2, faces)
    return [copy for copy, master in zip(faces, masters, strict=True) if master == face != copy]


@contextmanager
def following(face: int, extruded: set[Entity]) -> Iterator[None]:
    """Once the face's inner nodes have moved, move those of its copies, and of theirs, in the same way."""
    found, sources = [], [face]
    for source in sources:
        for copy, originals, nodes, transform in [*_periodic(source), *_extruded(source, extruded)]:
            if copy not in sources:
                sources.append(copy)
                found.append((source, copy, originals, nodes, transform))
    yield
    for source, copy, originals, nodes, transform in found:
        points = positions(2, source, originals) @ transform[:3, :3].T + transform[:3, 3]
        move_nodes(nodes, points, gmsh.model.getParametrization(2, copy, points.ravel()))


def _periodic(face: int) -> Iterator[tuple[int, Ints, Ints, Floats]]:
    for copy in periodic_copies(face):
        _, nodes, originals, transform = gmsh.model.mesh.getPeriodicNodes(2, copy)
        inner = np.isin(nodes, own_nodes(2, copy)[0])
        yield copy, originals[inner].astype(np.int64), nodes[inner].astype(np.int64), transform.reshape(4, 4)


def _extruded(face: int, extruded: set[Entity]) -> Iterator[tuple[int, Ints, Ints, Floats]]:
    """The far end of an extrusion has the source's nodes and elements, in their order, moved rigidly."""
    beside = {other for volume in gmsh.model.getAdjacencies(2, face)[0] for other in boundary_of(3, volume)}
    for copy in sorted(other for other in beside - {face} if (2, other) in extruded):
        originals, nodes = own_nodes(2, face)[0], own_nodes(2, copy)[0]
        if len(nodes) == len(originals) > 0:
            transform = _rigid_motion(_landmarks(face), _landmarks(copy))
            if transform is not None:
                yield copy, originals, nodes, transform


def _landmarks(face: int) -> Floats:
    centres = [positions(2, face, rows).mean(axis=1) for rows in elements_of(2, face)]
    return np.vstack([own_nodes(2, face)[1], *centres])


def _rigid_motion(source: Floats, target: Floats) -> Floats | None:
    """The 4 x 4 matrix that takes each source point to its target, by Kabsch's method, if there is one."""
    if source.shape != target.shape:
        return None
    a, b = source - source.mean(axis=0), target - target.mean(axis=0)
    left, _, right = np.linalg.svd(b.T @ a)
    rotation = left @ np.diag([1, 1, np.linalg.det(left @ right)]) @ right
    if np.abs(a @ rotation.T - b).max() > _CONGRUENT * np.abs(a).max():
        return None
    shift = target.mean(axis=0) - rotation @ source.mean(axis=0)
    return np.vstack([np.column_stack([rotation, shift]), [0, 0, 0, 1]])
