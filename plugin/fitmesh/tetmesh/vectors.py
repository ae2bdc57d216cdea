"""Arithmetic on points held as tuples, which kernels keep in registers."""

import math

from fitmesh.arrays import Floats, Ints
from fitmesh.jit import leaf, routine

Vector = tuple[float, float, float]
Corners = tuple[int, int, int]


@leaf
def point(points: Floats, index: int) -> Vector:
    return points[index, 0], points[index, 1], points[index, 2]


@leaf
def put(points: Floats, index: int, p: Vector) -> None:
    points[index, 0], points[index, 1], points[index, 2] = p


@leaf
def corners(triangles: Ints, index: int) -> Corners:
    return triangles[index, 0], triangles[index, 1], triangles[index, 2]


@leaf
def minus(p: Vector, q: Vector) -> Vector:
    return p[0] - q[0], p[1] - q[1], p[2] - q[2]


@leaf
def step(p: Vector, direction: Vector, amount: float) -> Vector:
    return p[0] + amount * direction[0], p[1] + amount * direction[1], p[2] + amount * direction[2]


@leaf
def between(p: Vector, q: Vector, fraction: float) -> Vector:
    return step(p, minus(q, p), fraction)


@leaf
def dot(u: Vector, v: Vector) -> float:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]


@leaf
def cross(u: Vector, v: Vector) -> Vector:
    return u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]


@leaf
def norm(u: Vector) -> float:
    return math.sqrt(dot(u, u))


@leaf
def squared_distance(p: Vector, q: Vector) -> float:
    gap = minus(p, q)
    return dot(gap, gap)


@leaf
def normal(a: Vector, b: Vector, c: Vector) -> Vector:
    """The right-hand normal of a triangle, as long as twice its area."""
    return cross(minus(b, a), minus(c, a))


@leaf
def nearest_on_segment(p: Vector, a: Vector, b: Vector) -> Vector:
    edge = minus(b, a)
    along, full = dot(minus(p, a), edge), dot(edge, edge)
    if along <= 0:
        return a
    return b if along >= full else step(a, edge, along / full)


@routine
def nearest_on_triangle(p: Vector, a: Vector, b: Vector, c: Vector) -> Vector:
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
