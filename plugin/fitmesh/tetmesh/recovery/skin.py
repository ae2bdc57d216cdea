"""The surface while it is being subdivided, with a record of each split so that it can be undone."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from fitmesh.arrays import Ints
from fitmesh.tetmesh.recovery.mesh import NONE

Triangle = tuple[int, int, int]


class Split(NamedTuple):
    """A vertex that was put on an edge or in a triangle, and the faces it divided."""

    vertex: int
    faces: list[Triangle]
    parents: list[int]


class Skin:
    """Oriented faces, each a part of one of the input's triangles."""

    def __init__(self, triangles: Ints) -> None:
        self.parents: dict[Triangle, int] = {(a, b, c): i for i, (a, b, c) in enumerate(triangles.tolist())}
        self.splits: list[Split] = []
        self._stars: defaultdict[int, set[Triangle]] = defaultdict(set)
        for face in self.parents:
            self._link(face)

    def arrays(self) -> tuple[Ints, Ints]:
        """Return the (f, 3) faces and their parents."""
        return np.array(list(self.parents), np.int64), np.array(list(self.parents.values()), np.int64)

    def faces_on(self, simplex: list[int]) -> list[Triangle]:
        """Return the faces that have all these vertices."""
        return sorted(set.intersection(*(self._stars[vertex] for vertex in simplex)))

    def split(self, simplex: list[int], vertex: int) -> list[Triangle]:
        """Put a vertex on an edge or in a face, and return the new faces."""
        faces = self.faces_on(simplex)
        self.splits.append(Split(vertex, faces, [self.parents[face] for face in faces]))
        made = []
        for face in faces:
            parent = self._remove(face)
            for dropped in simplex:
                a, b, c = (vertex if corner == dropped else corner for corner in face)
                made.append((a, b, c))
                self.parents[a, b, c] = parent
                self._link((a, b, c))
        return made

    def _link(self, face: Triangle) -> None:
        for vertex in face:
            self._stars[vertex].add(face)

    def _remove(self, face: Triangle) -> int:
        for vertex in face:
            self._stars[vertex].remove(face)
        return self.parents.pop(face)


def edges_of(faces: Ints) -> Ints:
    """Return the faces' distinct edges, as rows (a, b, NONE)."""
    following = np.roll(faces, 1, axis=1)
    keys = np.unique(np.minimum(faces, following) << 32 | np.maximum(faces, following))
    return np.column_stack([keys >> 32, keys & 0xFFFFFFFF, np.full(len(keys), NONE)])
