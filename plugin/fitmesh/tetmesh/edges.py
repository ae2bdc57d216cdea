"""Edges, shapes and connected parts of a set of triangles, on whole arrays."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from fitmesh.arrays import Floats, Ints


class Edges(NamedTuple):
    """Each edge once. A use, 3 * t + i, is the side of triangle t from its corner i to the next."""

    ends: Ints
    """(e, 2): the lower vertex, then the higher."""
    counts: Ints
    """(e,): how many triangles have the edge."""
    uses: Ints
    """(3 * m,): all uses, those of one edge together and in the order of the edges."""
    starts: Ints
    """(e,): where each edge's uses begin."""

    def of_triangles(self) -> Ints:
        """Return the (m, 3) edges of each triangle."""
        edges = np.empty_like(self.uses)
        edges[self.uses] = np.repeat(np.arange(len(self.ends)), self.counts)
        return edges.reshape(-1, 3)


def edges_of(triangles: Ints) -> Edges:
    tails, heads = triangles.ravel(), triangles[:, [1, 2, 0]].ravel()
    keys = np.minimum(tails, heads).astype(np.int64) << 32 | np.maximum(tails, heads)
    uses = np.argsort(keys)
    starts = np.flatnonzero(np.diff(keys[uses], prepend=-1))
    distinct = keys[uses[starts]]
    ends = np.column_stack([distinct >> 32, distinct & 0xFFFFFFFF])
    return Edges(ends, np.diff(starts, append=len(uses)), uses, starts)


def connected_parts(count: int, first: Ints, second: Ints) -> Ints:
    """Number the parts into which links from `first` to `second` gather `count` things."""
    links = coo_array((np.ones(len(first), bool), (first, second)), shape=(count, count))
    return connected_components(links, directed=False)[1]


def area_vectors(corners: Floats) -> Floats:
    """Return the right-hand normals of (m, 3, 3) triangles, as long as their areas."""
    return np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) / 2


def lengths(vectors: Floats) -> Floats:
    return np.sqrt(np.einsum("...i,...i", vectors, vectors))


def side_lengths(corners: Floats) -> Floats:
    """Return the (m, 3) lengths of (m, 3, 3) triangles, from each corner to the next."""
    return lengths(corners[:, [1, 2, 0]] - corners)


def heights(corners: Floats) -> Floats:
    """Return the least height of each of (m, 3, 3) triangles."""
    return 2 * lengths(area_vectors(corners)) / side_lengths(corners).max(axis=1)


def diagonal(points: Floats) -> float:
    """Return the diagonal of the bounding box."""
    return float(lengths(np.ptp(points, axis=0)))


def enclosed_volumes(corners: Floats, sides: Ints) -> Floats:
    """Return the volume of each of the cells, numbered from 0, that lie behind and in front of triangles.

    Each cell is measured from a point of its own, so that a small one far from the rest loses no digits.
    """
    triangles, in_front = np.nonzero(sides >= 0)
    cells = sides[triangles, in_front]
    origins = np.zeros((cells.max() + 1, 3))
    origins[cells] = corners[triangles, 0]
    cones = (
        np.einsum("ij,ij->i", corners[triangles, 0] - origins[cells], area_vectors(corners)[triangles]) / 3
    )
    return np.bincount(cells, np.where(in_front, -cones, cones)).astype(np.float64)


def unit_vectors(vectors: Floats) -> Floats:
    """Return the vectors scaled to length 1, but for those of length 0."""
    sizes = lengths(vectors)[..., None]
    return vectors / np.where(sizes > 0, sizes, 1)


def spread(counts: Ints) -> tuple[Ints, Ints]:
    """Return each index as often as its count says, and beside it the numbers from 0 up to that count."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]
