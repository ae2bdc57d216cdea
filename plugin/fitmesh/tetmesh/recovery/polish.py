"""Ridding the filling of slivers, above all of those that are flat to rounding.

Four points of a flat facet that has been rotated span a cell that is positive but useless. Flips take most
such cells away, and a vertex just inside the facet takes the rest.
"""

import numpy as np

from fitmesh.arrays import Floats, Ints
from fitmesh.progress import Progress
from fitmesh.tetmesh.recovery.energy import cost_of_aspect, shape_costs
from fitmesh.tetmesh.recovery.search import Effort
from fitmesh.tetmesh.recovery.workspace import Workspace
from fitmesh.tetmesh.types import VOID

_SLIM, _FLAT = cost_of_aspect(1e-4), cost_of_aspect(1e-10)
_SHALLOW = Effort(toll=0, ceiling=0, depth=0, patience=0, fuel=4000)
_DEEP = _SHALLOW._replace(depth=3, fuel=10_000)
_ROUNDS = 6
_HEIGHTS = 0.5 * 0.7 ** np.arange(48)


def polish(space: Workspace, progress: Progress) -> None:
    """Improve the cells inside the surface, whose faces stay as they are."""
    space.flip_away(_worse_than(space, _SLIM), _SHALLOW)
    for done in range(_ROUNDS):
        progress("Removing flat cells", done / _ROUNDS)
        flat = _worse_than(space, _FLAT)
        if not len(flat):
            break
        space.flip_away(flat, _DEEP)
        for cell in _worse_than(space, _FLAT) if done > 0 else ():
            space.insert_beside(cell, _places_beside(space.points[cell], space.random), _FLAT)


def _worse_than(space: Workspace, cost: int) -> Ints:
    cells, regions = space.cells()
    cells = cells[regions != VOID]
    return cells[shape_costs(space.points, cells, space.rounding) > cost]


def _places_beside(corners: Floats, random: np.random.Generator) -> Floats:
    """Return points on either side of a flat cell, ever nearer to it."""
    centred = corners - corners.mean(axis=0)
    _, sizes, axes = np.linalg.svd(centred)
    count = 2 * len(_HEIGHTS)
    directions = np.outer(np.resize([1, -1], count), axes[2]) + 0.3 * random.normal(size=(count, 3))
    if sizes[1] < 1e-6 * sizes[0]:  # The cell is nearly a line, and has no sides to speak of.
        directions = random.normal(size=(count, 3))
    feet = random.dirichlet([4] * 4, count) @ centred
    return corners.mean(axis=0) + (feet + sizes[0] * np.repeat(_HEIGHTS, 2)[:, None] * directions)
