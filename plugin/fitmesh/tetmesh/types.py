"""What the stages of tetrahedral meshing hand to each other. All arrays are C-contiguous."""

from typing import NamedTuple

from fitmesh.arrays import Floats, Ints

VOID = -1
"""The region number of space that is not meshed."""


class Surface(NamedTuple):
    """Triangles that bound one or more regions, and meet only at shared vertices and edges.

    Points are distinct and all are used. An edge may have more than two triangles.
    """

    points: Floats
    """(n, 3) float64."""
    triangles: Ints
    """(m, 3) int32."""
    sides: Ints
    """(m, 2) int32: the region behind and the region in front of each triangle, by its right-hand normal.

    Regions are numbered from 0. A triangle with `VOID` on one side has it in front.
    """
    patches: Ints
    """(m,) int32: the patch of each triangle, numbered from 0."""


class Filling(NamedTuple):
    """Tetrahedra that meet face to face and fill the regions of a `Surface`."""

    points: Floats
    """(p, 3) float64: the surface's points come first, unmoved."""
    tets: Ints
    """(k, 4) int32, exactly positive in VTK's order: the fourth point is in front of the first three."""
    regions: Ints
    """(k,) int32: the region of each tetrahedron."""
    faces: Ints
    """(f, 3) int32: the boundary and interface faces, each oriented like its parent."""
    parents: Ints
    """(f,) int32: the surface's triangle that each face is a part of."""
