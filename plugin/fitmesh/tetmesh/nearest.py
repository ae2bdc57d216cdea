"""The nearest point of a set of triangles, and the proof that one set stays near another."""

import math
from typing import NamedTuple

import numpy as np

from fitmesh.arrays import Floats, Ints
from fitmesh.jit import kernel, leaf, lean
from fitmesh.predicates.signs import Point, point3
from fitmesh.predicates.vectors import dot
from fitmesh.tetmesh.boxtree import BoxTree, box_at, boxes_around, build_tree, squared_gap
from fitmesh.tetmesh.edges import area_vectors, heights, side_lengths, spread, unit_vectors
from fitmesh.tetmesh.geometry import between, nearest_on_triangle, norm, put, squared_distance

ANY_WAY: Point = (0.0, 0.0, 0.0)

_LEAST_COSINE = 0.6
_SPARE_SLICES = 100_000
_QUERIES_PER_CALL = 20_000
_DEEPEST = 256


class Finder(NamedTuple):
    shapes: Floats
    """(4 * m, 3): for each triangle its three corners and then its unit normal."""
    tree: BoxTree
    """Its items are triangles, and a long one is in several leaves."""


def finder_of(corners: Floats) -> Finder:
    """Index (m, 3, 3) triangles, which may be segments. Needles are boxed slice by slice, to fit closely."""
    sides = side_lengths(corners)
    longest = sides.max(axis=1)
    step = longest.sum() / (len(corners) + min(_SPARE_SLICES, 16 * len(corners)))
    counts = np.ceil(longest / np.maximum(step, 3 * heights(corners))).astype(np.int64)
    owners, numbers = spread(counts)
    tip, left, right = corners[owners, (sides.argmin(axis=1)[owners] + np.array([[2], [0], [1]])) % 3]
    cuts = [((numbers + end) / counts[owners])[:, None] for end in (0, 1)]
    slices = np.stack([tip + cut * (base - tip) for cut in cuts for base in (left, right)], axis=1)
    tree = build_tree(boxes_around(slices))
    tree.items[: len(owners)] = owners[tree.items[: len(owners)]]
    shapes = np.concatenate([corners, unit_vectors(area_vectors(corners))[:, None]], axis=1)
    return Finder(shapes.reshape(-1, 3), tree)


def nearest_points(finder: Finder, points: Floats) -> tuple[Ints, Floats]:
    """Return the nearest triangle to each point, and the nearest point on it."""
    triangles, feet = np.empty(len(points), np.int64), np.empty(points.shape)
    for start in range(0, len(points), _QUERIES_PER_CALL):
        part = slice(start, start + _QUERIES_PER_CALL)
        _find_all(finder, points[part], triangles[part], feet[part])
    return triangles, feet


def stays_within(corners: Floats, finder: Finder, distance: float) -> bool:
    """Prove that every point of (m, 3, 3) triangles is within `distance` of the finder's.

    It may fail to prove this of triangles that come within a tenth of the limit.
    """
    order = (side_lengths(corners).argmin(axis=1)[:, None] + [2, 2, 0, 1]) % 3
    quads = np.take_along_axis(corners, order[..., None], axis=1).reshape(-1, 3)
    stack, step = np.empty((4 * _DEEPEST, 3)), _QUERIES_PER_CALL // 5 * 4
    return all(_all_within(quads[i : i + step], finder, distance, stack) for i in range(0, len(quads), step))


@leaf
def _foot(shapes: Floats, t: int, p: Point) -> Point:
    return nearest_on_triangle(p, point3(shapes, 4 * t), point3(shapes, 4 * t + 1), point3(shapes, 4 * t + 2))


@lean
def nearest(finder: Finder, p: Point, facing: Point, reach: float, enough: float) -> tuple[int, Point]:
    """The nearest triangle within `reach` that faces roughly as given, or -1, and the nearest point on it.

    The search stops at the first that is closer than `enough`.
    """
    boxes, leaves = finder.tree.boxes, len(finder.tree.items)
    found, foot, least = -1, p, reach * reach
    cosine = _LEAST_COSINE * norm(facing)
    # Each bit of the trail says whether the sibling at that level is still to be visited.
    node, trail = 1, 0
    while True:
        while node < leaves:
            left, right = squared_gap(box_at(boxes, 2 * node), p), squared_gap(box_at(boxes, 2 * node + 1), p)
            if min(left, right) >= least:
                break
            node, trail = 2 * node + (right < left), 2 * trail + (max(left, right) < least)
        if node >= leaves and squared_gap(box_at(boxes, node), p) < least:
            t = finder.tree.items[node - leaves]
            if dot(point3(finder.shapes, 4 * t + 3), facing) >= cosine:
                candidate = _foot(finder.shapes, t, p)
                if squared_distance(p, candidate) < least:
                    found, foot, least = t, candidate, squared_distance(p, candidate)
        if trail == 0 or (found >= 0 and least <= enough * enough):
            return found, foot
        while not trail & 1:
            node, trail = node >> 1, trail >> 1
        node, trail = node ^ 1, trail ^ 1


@kernel
def _find_all(finder: Finder, points: Floats, triangles: Ints, feet: Floats) -> None:
    for i in range(len(points)):
        triangles[i], foot = nearest(finder, point3(points, i), ANY_WAY, math.inf, 0.0)
        put(feet, i, foot)


@kernel
def _all_within(quads: Floats, finder: Finder, distance: float, stack: Floats) -> bool:
    """Halve each piece until its corners are all near one triangle: distance to a triangle is convex.

    A piece has the sides ab and cd, and ac and bd. Unlike a triangle, a needle of this kind halves neatly.
    """
    t = -1
    for start in range(0, len(quads), 4):
        for i in range(4):
            put(stack, i, point3(quads, start + i))
        top = 0
        while top >= 0:
            a, b, c, d = (
                point3(stack, top),
                point3(stack, top + 1),
                point3(stack, top + 2),
                point3(stack, top + 3),
            )
            centre = between(between(a, b, 0.5), between(c, d, 0.5), 0.5)
            if t < 0 or squared_distance(centre, _foot(finder.shapes, t, centre)) > 0.1 * distance * distance:
                t = nearest(finder, centre, ANY_WAY, 0.9 * distance, 0.5 * distance)[0]
            if t < 0 or top + 8 > len(stack):
                return False
            is_near = True
            for p in (a, b, c, d):
                is_near = is_near and squared_distance(p, _foot(finder.shapes, t, p)) <= distance * distance
            if is_near:
                top -= 4
                continue
            if squared_distance(a, b) + squared_distance(c, d) > squared_distance(a, c) + squared_distance(
                b, d
            ):
                b, c = c, b
            left, right = between(a, c, 0.5), between(b, d, 0.5)
            halves = a, b, left, right, left, right, c, d
            for i in range(8):
                put(stack, top + i, halves[i])
            top += 4
    return True
