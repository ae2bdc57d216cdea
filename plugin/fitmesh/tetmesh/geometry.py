"""Distances and normals of single segments and triangles, for kernels."""

import math

from fitmesh.arrays import Floats, Ints
from fitmesh.jit import leaf, routine
from fitmesh.predicates.signs import Point, minus
from fitmesh.predicates.vectors import cross, dot

Corners = tuple[int, int, int]


@leaf
def put(points: Floats, index: int, p: Point) -> None:
    points[index, 0], points[index, 1], points[index, 2] = p


@leaf
def corners(triangles: Ints, index: int) -> Corners:
    return triangles[index, 0], triangles[index, 1], triangles[index, 2]


@leaf
def step(p: Point, direction: Point, amount: float) -> Point:
    return p[0] + amount * direction[0], p[1] + amount * direction[1], p[2] + amount * direction[2]


@leaf
def between(p: Point, q: Point, fraction: float) -> Point:
    return step(p, minus(q, p), fraction)


@leaf
def norm(u: Point) -> float:
    return math.sqrt(dot(u, u))


@leaf
def squared_distance(p: Point, q: Point) -> float:
    gap = minus(p, q)
    return dot(gap, gap)


@leaf
def normal(a: Point, b: Point, c: Point) -> Point:
    """The right-hand normal of a triangle, as long as twice its area."""
    return cross(minus(b, a), minus(c, a))


@leaf
def nearest_on_segment(p: Point, a: Point, b: Point) -> Point:
    edge = minus(b, a)
    along, full = dot(minus(p, a), edge), dot(edge, edge)
    if along <= 0:
        return a
    return b if along >= full else step(a, edge, along / full)


@routine
def nearest_on_triangle(p: Point, a: Point, b: Point, c: Point) -> Point:
    """The point of a triangle that is nearest to `p`. The triangle may be a mere segment."""
    up = normal(a, b, c)
    best, least = p, math.inf
    for _ in range(3):
        if dot(normal(a, b, p), up) <= 0:
            candidate = nearest_on_segment(p, a, b)
            if squared_distance(p, candidate) < least:
                best, least = candidate, squared_distance(p, candidate)
        a, b, c = b, c, a
    return best if least < math.inf else step(p, up, dot(minus(a, p), up) / dot(up, up))
