"""The points of a dataset that holds one curve, in the order in which the curve passes them."""

from collections import defaultdict

import numpy as np
import pyvista as pv

from fitmesh.arrays import Floats, Ints, as_floats
from fitmesh.errors import GeometryError, InputError, LimitError, place
from fitmesh.filters.elements import simplices
from fitmesh_io.datasets import to_blocks
from fitmesh_io.topology import boundary

_MOST_OUTLINE_POINTS = 100_000


def ordered_points(outline: pv.DataSet) -> Floats:
    """Return the outline's (n, 3) points in order."""
    if not isinstance(outline, pv.DataSet):
        raise InputError(
            f"outline must be a PyVista dataset, not {type(outline).__name__}. Use fitmesh.read_airfoil for "
            "a file or a NACA code, and pyvista.PolyData for an array of points."
        )
    if outline.n_points > _MOST_OUTLINE_POINTS:
        raise LimitError(f"An outline may have {_MOST_OUTLINE_POINTS:,} points, not {outline.n_points:,}.")
    block = to_blocks(outline)[0]
    points, cells = as_floats(block.points, "outline"), block.cells
    if len(points) < 3 or cells.dimension > 2:
        raise GeometryError("The outline must be a curve of three or more points, or a face that it bounds.")
    if not cells.dimension:
        return points
    segments, _ = simplices(boundary(cells).elements if cells.dimension == 2 else cells)
    if np.array_equal(segments[1:, 0], segments[:-1, 1]):
        return points[np.r_[segments[0, 0], segments[:, 1]]]
    # Lines may meet at points that are equal without being shared.
    _, firsts, same = np.unique(points + 0.0, axis=0, return_index=True, return_inverse=True)
    segments = firsts[same.ravel()][segments]
    return points[_walk(segments[segments[:, 0] != segments[:, 1]], points)]


def _walk(segments: Ints, points: Floats) -> list[int]:
    """Return the points of the one open or closed chain that the segments form."""
    neighbours = defaultdict(list)
    for a, b in segments.tolist():
        neighbours[a].append(b)
        neighbours[b].append(a)
    for point, others in neighbours.items():
        if len(others) > 2:
            raise GeometryError(f"The outline branches at {place(points[point])}. Give one simple curve.")
    chain = [min(neighbours, key=lambda point: len(neighbours[point]), default=0)]
    while neighbours[chain[-1]]:
        chain.append(neighbours[chain[-1]].pop())
        neighbours[chain[-1]].remove(chain[-2])
    for point, others in neighbours.items():
        if others:
            raise GeometryError(
                f"The outline has a separate piece at {place(points[point])}. An airfoil grid goes round one "
                "body, given as one curve."
            )
    return chain
