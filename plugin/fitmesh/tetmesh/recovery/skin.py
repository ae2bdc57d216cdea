"""The surface while it is being subdivided: oriented faces, each a part of one of the input's triangles."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from fitmesh.arrays import Floats, Ints
from fitmesh.tetmesh.recovery.mesh import NONE

Face = tuple[int, int, int]


class Skin:
    """The faces with their parents, and a way to find them by their vertices."""

    def __init__(self, triangles: Ints) -> None:
        self.parents: dict[Face, int] = {}
        self._stars: defaultdict[int, set[Face]] = defaultdict(set)
        self.replace([], {(a, b, c): i for i, (a, b, c) in enumerate(triangles.tolist())})

    def arrays(self) -> tuple[Ints, Ints]:
        """Return the (f, 3) faces and their parents."""
        return np.array(list(self.parents), np.int64), np.array(list(self.parents.values()), np.int64)

    def faces_on(self, vertices: Iterable[int]) -> list[Face]:
        """Return the faces that have all these vertices."""
        return sorted(set.intersection(*(self._stars[vertex] for vertex in vertices)))

    def replace(self, old: Iterable[Face], new: dict[Face, int]) -> None:
        """Replace faces by others, given with their parents."""
        for face in old:
            del self.parents[face]
            for vertex in face:
                self._stars[vertex].remove(face)
        self.parents.update(new)
        for face in new:
            for vertex in face:
                self._stars[vertex].add(face)

    def split(self, simplex: list[int], vertex: int, points: Floats, rounding: float) -> list[Face]:
        """Put a vertex on an edge or in a face, keep each parent Delaunay, and return the faces that went."""
        gone = self.faces_on(simplex)
        fan = {renamed(face, end, vertex): self.parents[face] for face in gone for end in simplex}
        self.replace(gone, fan)
        pending = list(fan)
        while pending:
            face = pending.pop()
            a, b = (face[(face.index(vertex) + k) % 3] for k in (1, 2))
            pair, parent = self.faces_on((a, b)), self.parents[face]
            if len(pair) == 2 and self.parents[pair[0]] == self.parents[pair[1]]:
                other = pair[1 - pair.index(face)]
                far = sum(other) - a - b
                if _should_flip(points[[vertex, a, far, b]], rounding):
                    self.replace(pair, {(vertex, a, far): parent, (vertex, far, b): parent})
                    pending += [(vertex, a, far), (vertex, far, b)]
                    gone.append(other)
        return gone


def renamed(face: Face, old: int, new: int) -> Face:
    """Return the face with one vertex in place of another."""
    a, b, c = (new if vertex == old else vertex for vertex in face)
    return a, b, c


def edges_of(faces: Ints) -> Ints:
    """Return the faces' distinct edges, as rows (a, b, NONE) with a < b."""
    following = np.roll(faces, 1, axis=1)
    keys = np.unique(np.minimum(faces, following) << 32 | np.maximum(faces, following))
    return np.column_stack([keys >> 32, keys & 0xFFFFFFFF, np.full(len(keys), NONE)])


def _should_flip(quad: Floats, rounding: float) -> bool:
    """Tell whether the diagonal from corner 0 is the Delaunay one, and leaves both halves some height."""
    ahead, behind = quad[[1, 2, 3, 0]] - quad, quad[[3, 0, 1, 2]] - quad
    areas = np.linalg.norm(np.cross(ahead, behind), axis=1)
    angles = np.arctan2(areas, (ahead * behind).sum(axis=1))
    has_height = areas[[1, 3]].min() > 4 * rounding * np.linalg.norm(ahead, axis=1).max()
    return bool(has_height and angles[0] + angles[2] > np.pi + 1e-9)
