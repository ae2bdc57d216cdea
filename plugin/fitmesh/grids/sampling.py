"""From a map to a grid: lines through the kinks, a set height for the first cell, and no inverted cell."""

import math
import numbers
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from fitmesh.arrays import Floats, Ints
from fitmesh.errors import InputError, LimitError, MeshingError, place, require_choice, warn
from fitmesh.grids.basis import kinks_of
from fitmesh.grids.cells import inverted_cells, untangle_nodes
from fitmesh.grids.spacing import Spacing, spread, through_kinks, with_end_steps

Walls = str | Iterable[str]
FirstCell = float | Mapping[str, float] | None
Evaluate = Callable[..., Floats]

SIDES = {"bottom": (1, 0), "right": (0, -1), "top": (1, -1), "left": (0, 0), "back": (2, 0), "front": (2, -1)}
"""For each side, the direction that leaves it and its index in that direction."""
MAX_POINTS = 50_000_000


def point_counts(points: Sequence[int], dim: int, name: str = "points") -> tuple[int, ...]:
    """Check the size of a grid."""
    try:
        counts = tuple(map(operator.index, points))
    except TypeError:
        counts = ()
    if len(counts) != dim or min(counts) < 2:
        raise InputError(f"{name} must be {dim} whole numbers, each at least 2, not {points!r}.")
    if math.prod(counts) > MAX_POINTS:
        raise LimitError(f"A grid may have {MAX_POINTS:,} points, not {math.prod(counts):,}.")
    return counts


def wall_names(walls: Walls, dim: int) -> list[str]:
    """Check a side's name, or several."""
    names = list(walls) if isinstance(walls, Iterable) and not isinstance(walls, str) else [walls]
    for name in names:
        require_choice("A wall", name, list(SIDES)[: 2 * dim])
    return names


def positive_length(value: object, name: str) -> float:
    """Check a length."""
    if not isinstance(value, numbers.Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be a positive length, not {value!r}.")
    return float(value)


def wall_heights(first_cell: FirstCell, walls: Walls, dim: int) -> dict[str, float]:
    """Return the first cell's height for each side that has one."""
    names = wall_names(walls, dim)
    if first_cell is None:
        return {}
    heights = first_cell if isinstance(first_cell, Mapping) else dict.fromkeys(names, first_cell)
    if not heights:
        raise InputError("first_cell needs at least one wall.")
    return {name: positive_length(heights[name], "first_cell") for name in wall_names(heights, dim)}


def sample_map(
    evaluate: Evaluate,
    on_grid: Callable[[Sequence[Floats]], Floats],
    knots: Sequence[Floats],
    points: Sequence[int],
    first_cell: FirstCell,
    walls: Walls,
    spacing: Sequence[Spacing] | None,
) -> Floats:
    """Do the work of `SplineMap.sample`, for the map that `evaluate` and `on_grid` compute."""
    dim = len(knots)
    counts, heights = point_counts(points, dim), wall_heights(first_cell, walls, dim)
    spacing = ["uniform"] * dim if spacing is None else spacing
    if isinstance(spacing, str) or not isinstance(spacing, Sequence) or len(spacing) != dim:
        raise InputError(f"spacing needs an entry for each of {dim} directions, not {spacing!r}.")
    for name in heights:
        if spacing[SIDES[name][0]] != "uniform":
            raise InputError(f"first_cell on the {name} side and spacing both place the same lines. Use one.")
    kinks = [_kinks_that_fit(knots[k], counts[k], "ijk"[k]) for k in range(dim)]
    if heights:
        nodes = _sample_with_heights(evaluate, counts, spacing, kinks, heights)
    else:
        nodes = on_grid([through_kinks(spread(counts[k], spacing[k]), kinks[k])[0] for k in range(dim)])
    return _without_inverted_cells(nodes)


def _kinks_that_fit(knots: Floats, count: int, direction: str) -> Floats:
    kinks = kinks_of(knots)
    if len(kinks) <= count - 2:
        return kinks
    warn(
        f"The grid cuts across the boundary's kinks: {len(kinks)} of them need at least {len(kinks) + 2} "
        f"points in direction {direction}, and there are {count}."
    )
    return kinks[:0]


def _sample_with_heights(
    evaluate: Evaluate,
    counts: Sequence[int],
    spacing: Sequence[Spacing],
    kinks: Sequence[Floats],
    heights: Mapping[str, float],
) -> Floats:
    """Stretch all lines alike for the typical wall, then correct each line close to the wall only.

    Stretching each line by its own arc length would shear the whole interior.
    """
    dim = len(counts)
    lines = [spread(count, rule) for count, rule in zip(counts, spacing, strict=True)]
    parameters = list(np.broadcast_arrays(*np.ix_(*lines)))
    steps = {name: 1 / (counts[SIDES[name][0]] - 1) for name in heights}
    wanted = {
        name: steps[name] * heights[name] / _first_edges(evaluate, parameters, name) for name in heights
    }
    pinned: list[Ints] = []
    for axis in range(dim):
        typical = {name: np.exp(np.log(wanted[name]).mean()) for name in heights if SIDES[name][0] == axis}
        if typical:
            lines[axis] = _stretched(lines[axis], np.array([0, counts[axis] - 1]), typical, 1.0)
        lines[axis], indices = through_kinks(lines[axis], kinks[axis])
        pinned.append(indices)
    parameters = list(np.broadcast_arrays(*np.ix_(*lines)))
    for _ in range(30):
        misfit = 0.0
        for axis in {SIDES[name][0] for name in heights}:
            wanted = {}
            for name in (name for name in heights if SIDES[name][0] == axis):
                shortfall = heights[name] / _first_edges(evaluate, parameters, name)
                wall, first = _wall_layers(parameters[axis], name)
                wanted[name] = np.abs(first - wall) * shortfall
                misfit = max(misfit, np.abs(shortfall - 1).max())
            parameters[axis] = np.moveaxis(_stretched(lines[axis], pinned[axis], wanted, 0.7), -1, axis)
        if misfit < 1e-4:
            return np.stack([evaluate(*row) for row in zip(*parameters, strict=True)])
    raise InputError(
        f"first_cell can't be met to better than {misfit:.2%}. It may be too large for the domain, or too "
        "small for coordinates so far from the origin."
    )


def _wall_layers(array: Floats, name: str) -> tuple[Floats, Floats]:
    axis, end = SIDES[name]
    layers = np.moveaxis(array, axis, 0)
    return layers[end], layers[-2 if end else 1]


def _first_edges(evaluate: Evaluate, parameters: Sequence[Floats], name: str) -> Floats:
    wall, first = (
        evaluate(*layer) for layer in zip(*(_wall_layers(t, name) for t in parameters), strict=True)
    )
    lengths = np.hypot.reduce(first - wall, axis=-1)
    if not lengths.min() > 0:
        raise LimitError(f"first_cell on the {name} side is too small for coordinates of this size to hold.")
    return lengths


def _stretched(line: Floats, pinned: Ints, wanted: Mapping[str, Floats], reach: float) -> Floats:
    """Return copies of `line` whose steps at the walls are as `wanted`, and that agree at `pinned`."""
    stretched = np.tile(line, (*np.shape(next(iter(wanted.values()))), 1))
    for low, high in {(pinned[0], pinned[1]), (pinned[-2], pinned[-1])}:
        touched = {0: low == 0, -1: high == len(line) - 1}
        ends = {SIDES[name][1]: step for name, step in wanted.items() if touched[SIDES[name][1]]}
        if not ends:
            continue
        if high - low <= len(ends) or np.max(sum(ends.values())) > 0.95 * (line[high] - line[low]):
            raise InputError(
                f"first_cell on {' and '.join(wanted)} leaves no room for other cells before the next kink "
                "or the far side. Make it smaller, or use more points."
            )
        steps = with_end_steps(np.diff(line[low : high + 1]), ends.get(0), ends.get(-1), reach)
        stretched[..., low + 1 : high] = line[low] + np.cumsum(steps[..., :-1], axis=-1)
    return stretched


def _without_inverted_cells(nodes: Floats) -> Floats:
    inverted = len(inverted_cells(nodes))
    if not inverted:
        return nodes
    mended = untangle_nodes(nodes)
    if len(left := inverted_cells(mended)):
        raise MeshingError(
            f"{len(left)} cell(s) of this grid are inverted, the first at {place(nodes[*left[0]])}. "
            "If the map is proven, more points or a larger first_cell will follow it more closely."
        )
    moved = (mended != nodes).any(axis=-1).sum()
    warn(f"{moved} interior node(s) were moved off the map to mend {inverted} inverted cell(s).")
    return mended
