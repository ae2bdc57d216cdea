"""From a closed surface to tetrahedra that fill it, adding only the points that the boundary needs."""

import numpy as np

from fitmesh.arrays import Floats, Ints
from fitmesh.errors import MeshingError
from fitmesh.progress import Progress, silent
from fitmesh.tetmesh.recovery.conform import conform
from fitmesh.tetmesh.recovery.polish import polish
from fitmesh.tetmesh.recovery.seeds import sow
from fitmesh.tetmesh.recovery.skin import Skin
from fitmesh.tetmesh.recovery.unsplit import Solid
from fitmesh.tetmesh.recovery.verify import verify
from fitmesh.tetmesh.recovery.workspace import Workspace
from fitmesh.tetmesh.types import VOID, Filling, Surface


def fill(surface: Surface, *, keep: bool, max_cells: int, progress: Progress = silent) -> Filling:
    """Fill the regions of a sound surface, and verify the result exactly.

    The boundary's faces subdivide the surface's triangles, or with `keep` are those triangles.
    """
    # Scaling by a power of two is exact, and spares the costs from overflow.
    exponent = np.frexp(np.abs(surface.points).max())[1]
    space = Workspace(surface._replace(points=np.ldexp(surface.points, -exponent)), progress)
    skin = Skin(surface.triangles)
    sow(space, skin.arrays()[0], progress)
    missing = conform(space, skin, progress)
    if len(missing):
        raise MeshingError(f"missing {len(missing)}")
    faces, parents = skin.arrays()
    added = np.unique(faces[faces >= len(surface.points)])
    space.flood(faces, surface.sides[parents])
    polish(space, progress)
    cells, regions = space.cells()
    solid = Solid(space.points, cells[regions != VOID], regions[regions != VOID], skin, added, space.rounding)
    left = solid.unsplit(added.tolist(), progress, at_any_price=False)
    if keep and solid.unsplit(left[::-1], progress, at_any_price=True):
        raise MeshingError("unkept")
    filling = _compacted(surface, np.ldexp(solid.points, exponent), *solid.arrays(), *skin.arrays())
    verify(surface, filling)
    return filling


def _compacted(
    surface: Surface, points: Floats, cells: Ints, regions: Ints, faces: Ints, parents: Ints
) -> Filling:
    """Leave out the points that no cell uses, and put the faces in the order of their parents."""
    used = np.zeros(len(points), bool)
    used[cells] = True
    numbers, order = np.cumsum(used, dtype=np.int32) - 1, np.argsort(parents, kind="stable")
    points[: len(surface.points)] = surface.points
    return Filling(
        points[used],
        numbers[cells],
        regions.astype(np.int32),
        numbers[faces[order]],
        parents[order].astype(np.int32),
    )
