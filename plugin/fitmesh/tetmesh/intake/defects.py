"""The defects that can't be mended, and the refusal that names them."""

from typing import Any

import numpy as np

from fitmesh.arrays import Bools, Floats, Ints
from fitmesh.errors import GeometryError, place
from fitmesh.tetmesh.edges import Edges, connected_parts, lengths

OPEN, CROSSING = 1, 2


class SurfaceError(GeometryError):
    """A surface has holes or crosses itself. The filters set `faces` to the offending triangles."""

    corners: Floats
    """(n, 3, 3): the offending triangles."""
    defects: Ints
    """(n,): `OPEN`, `CROSSING`, or their sum."""
    faces: Any = None
    """The same as PolyData, with the cell array "defect"."""


def require_sound(points: Floats, triangles: Ints, edges: Edges, is_crossing: Bools) -> None:
    """Refuse a surface that has open edges or crossing triangles."""
    is_open = edges.counts == 1
    defects = CROSSING * is_crossing
    defects[edges.uses[edges.starts[is_open]] // 3] |= OPEN
    if not defects.any():
        return
    causes, cures = [], []
    if is_open.any():
        causes.append(_describe_holes(points, edges.ends[is_open]))
        cures.append("close the holes")
    if is_crossing.any():
        causes.append(_describe_crossings(points[triangles[is_crossing]]))
        cures.append("unite or separate the parts that intersect")
    error = SurfaceError(
        f"The surface {', and it '.join(causes)}. To mesh it, {' and '.join(cures)}. "
        "The offending triangles are in this error's `faces`; at the command line, --plot draws them."
    )
    error.corners, error.defects = points[triangles[defects > 0]], defects[defects > 0]
    raise error


def _describe_holes(points: Floats, ends: Ints) -> str:
    holes = connected_parts(len(points), ends[:, 0], ends[:, 1])[ends[:, 0]]
    rim = ends[holes == np.bincount(holes, lengths(points[ends[:, 0]] - points[ends[:, 1]])).argmax()]
    return (
        f"is not closed: {len(ends)} open edges border {len(np.unique(holes))} hole(s), "
        f"the largest with its rim at {place(points[rim[0]].mean(axis=0))}"
    )


def _describe_crossings(corners: Floats) -> str:
    smallest = corners[lengths(np.ptp(corners, axis=1)).argmin()]
    return (
        f"intersects itself: {len(corners)} triangles cross, touch or overlap others, "
        f"one of them at {place(smallest.mean(axis=0))}"
    )
