"""Making the mesh conform to the surface: flips first, and a split wherever they fail.

A split puts a float64 vertex on a missing edge or in a missing triangle. Its pieces are from then on triangles in
their own right, so nothing depends on a rounded point being exactly in its parent's plane.
"""

import numpy as np

from fitmesh.arrays import Floats, Ints
from fitmesh.progress import Progress
from fitmesh.tetmesh.recovery.energy import FORBIDDEN, cost_of_aspect
from fitmesh.tetmesh.recovery.mesh import NONE
from fitmesh.tetmesh.recovery.search import Effort
from fitmesh.tetmesh.recovery.skin import Skin, edges_of
from fitmesh.tetmesh.recovery.workspace import Workspace

_SLIM, _FLAT = cost_of_aspect(1e-5), cost_of_aspect(1e-11)
EFFORTS = [
    Effort(toll=1000, ceiling=_SLIM, depth=0, patience=0, fuel=20_000),
    Effort(toll=3000, ceiling=_FLAT, depth=1, patience=2, fuel=50_000),
    Effort(toll=10000, ceiling=_FLAT, depth=3, patience=6, fuel=200_000),
    Effort(toll=10**7, ceiling=FORBIDDEN - 1, depth=3, patience=6, fuel=200_000),
]
_MAX_ROUNDS = 60
DEBUG = False


def conform(space: Workspace, skin: Skin, progress: Progress) -> Ints:
    """Bring every face of the skin into the mesh, splitting as needed. Return the faces that stay missing."""
    faces = skin.arrays()[0]
    missing = np.concatenate([edges_of(faces), faces])
    space.fix(missing)
    total = len(missing)
    for _ in range(_MAX_ROUNDS):
        log = [len(missing)]
        for effort in EFFORTS:
            while len(missing):
                progress("Recovering the boundary", max(1 - len(missing) / total, 0))
                found = space.recover(missing, effort)
                missing, stuck = missing[found != 1], missing[found == 0]
                if np.count_nonzero(found == 1) <= len(stuck) // 8:
                    break
            log.append((int((missing[:,2]<0).sum()), int((stuck[:,2]>=0).sum())))
        if DEBUG: print(log, len(skin.splits), flush=True)
        if not len(missing) or len(skin.splits) > total:
            break
        missing = _split(space, skin, stuck, missing)
    return missing


def _split(space: Workspace, skin: Skin, stuck: Ints, missing: Ints) -> Ints:
    """Split what flips could not recover, and return what is to be sought next."""
    sought = list(map(tuple, missing.tolist()))
    gone = set()
    touched = set()
    for target in stuck:
        simplex = [vertex for vertex in target.tolist() if vertex != NONE]
        divided = skin.faces_on(simplex)
        if not divided or touched.intersection(divided):
            continue
        obstacles = space.faces_in_the_way(target)
        if not len(obstacles):
            continue
        point = _place(space.points, simplex, obstacles)
        vertex = space.insert(point, simplex[0], _FLAT)
        if vertex == NONE:
            continue
        made = skin.split(simplex, vertex)
        touched.update(made)
        edges = edges_of(np.array(made))
        fresh = np.concatenate([edges[edges[:, 1] == vertex], made])
        space.release(np.array([target, *divided]))
        space.fix(fresh)
        gone.update([tuple(target.tolist()), *divided])
        sought += map(tuple, fresh.tolist())
    return np.array(sorted((s for s in sought if s not in gone), key=lambda s: s[2] != NONE))


def _place(points: Floats, simplex: list[int], obstacles: Ints) -> Floats:
    """Choose, of the places where the mesh crosses an edge or triangle, the one nearest its middle."""
    corners = points[simplex]
    if len(simplex) == 2:
        weights = _crossings(corners[None], points[obstacles])[0]
    else:
        edges = edges_of(obstacles)[:, :2]
        along, weights = _crossings(points[edges], corners[None])
        weights = weights[(along > 0).all(axis=1) & ~np.isin(edges, simplex).any(axis=1)]
    weights = weights[(weights > 0).all(axis=1)]
    best = weights[weights.min(axis=1).argmax()] if len(weights) else np.ones(len(simplex))
    best = np.maximum(best, 0.02)
    # Short weights often put the point exactly on the edge, as most files hold float32.
    best = np.round(best / best.sum() * 2**24) / 2**24
    return corners[0] + best[1:] @ (corners[1:] - corners[0])


def _crossings(segments: Floats, triangles: Floats) -> tuple[Floats, Floats]:
    """Return where lines meet planes, as barycentric weights in each segment and in each triangle."""
    corners = triangles - segments[:, :1]
    direction = segments[:, 1:] - segments[:, :1]
    fans = np.cross(np.roll(corners, -1, axis=1), np.roll(corners, -2, axis=1))
    shares = (fans * direction).sum(axis=2)
    with np.errstate(all="ignore"):
        along = (fans[:, 0] * corners[:, 0]).sum(axis=1) / shares.sum(axis=1)
        return np.column_stack([1 - along, along]), shares / shares.sum(axis=1, keepdims=True)
