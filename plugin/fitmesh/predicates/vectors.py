"""Float arithmetic on tuples, for kernels."""

from fitmesh.jit import leaf
from fitmesh.predicates.signs import Point


@leaf
def dot(p: Point, q: Point) -> float:
    """Return the scalar product."""
    return p[0] * q[0] + p[1] * q[1] + p[2] * q[2]


@leaf
def cross(p: Point, q: Point) -> Point:
    """Return the vector product."""
    return p[1] * q[2] - p[2] * q[1], p[2] * q[0] - p[0] * q[2], p[0] * q[1] - p[1] * q[0]


@leaf
def plus(p: Point, q: Point) -> Point:
    """Return the sum."""
    return p[0] + q[0], p[1] + q[1], p[2] + q[2]


@leaf
def times(p: Point, factor: float) -> Point:
    """Return the vector scaled."""
    return p[0] * factor, p[1] * factor, p[2] * factor
