"""Closed polygons in the plane, as (k, 2) arrays whose last vertex is joined to the first."""

import numpy as np

from fitmesh.arrays import Bools, Floats


def signed_area(polygon: Floats) -> float:
    """Positive if the polygon runs anticlockwise."""
    x, y = (polygon - polygon[0]).T
    return float(x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2


def divide(polygon: Floats, spacing: float) -> tuple[Floats, Bools]:
    """Divide each side evenly into pieces of about `spacing`. Also mark the polygon's own vertices."""
    sides = np.roll(polygon, -1, axis=0) - polygon
    counts = np.maximum(np.rint(np.hypot(*sides.T) / spacing), 1).astype(int)
    side = np.repeat(np.arange(len(polygon)), counts)
    number = np.arange(len(side)) - (np.cumsum(counts) - counts)[side]
    return polygon[side] + sides[side] * (number / counts[side])[:, None], number == 0


def simplify(polygon: Floats, tolerance: float) -> Floats:
    """Drop the vertices that lie within `tolerance` of a side between those kept (Douglas and Peucker)."""
    points = polygon @ np.array([1, 1j])
    # The vertex farthest from any place is a true corner, so it is safe to start from.
    start = int(np.abs(points - points.mean()).argmax())
    points = np.roll(points, -start)
    points = np.append(points, points[0])
    opposite = int(np.abs(points - points[0]).argmax())
    kept, pending = [0, opposite], [(0, opposite), (opposite, len(polygon))]
    while pending:
        first, last = pending.pop()
        side, offsets = points[last] - points[first], points[first:last] - points[first]
        gaps = np.abs(offsets - side * np.clip((offsets / side).real, 0, 1))
        if gaps.max() > tolerance:
            kept.append(middle := first + int(gaps.argmax()))
            pending += [(first, middle), (middle, last)]
    return np.roll(polygon, -start, axis=0)[np.sort(kept)] if len(kept) > 2 else polygon
