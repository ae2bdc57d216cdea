"""Making the mesh conform to the surface: flips first, and a split wherever they fail.

A split puts a float64 vertex on a missing edge or in a missing triangle. Its pieces are from then on
triangles in their own right, so nothing depends on a rounded point being exactly in its parent's plane.
"""

import numpy as np

from fitmesh.arrays import Floats, Ints
from fitmesh.progress import Progress
from fitmesh.tetmesh.recovery.energy import FORBIDDEN, cost_of_aspect
from fitmesh.tetmesh.recovery.mesh import NONE
from fitmesh.tetmesh.recovery.search import Effort
from fitmesh.tetmesh.recovery.skin import Skin, edges_of
from fitmesh.tetmesh.recovery.workspace import Workspace

_FLAT = cost_of_aspect(1e-11)
_QUICK = Effort(toll=10**4, ceiling=cost_of_aspect(1e-6), depth=2, patience=0, fuel=2000)
_DEEP = Effort(toll=10**5, ceiling=_FLAT, depth=8, patience=2, fuel=15_000)
_DESPERATE = Effort(toll=10**8, ceiling=FORBIDDEN - 1, depth=8, patience=2, fuel=15_000)
_MAX_ROUNDS = 15
_MAX_HALVINGS = 30


def conform(space: Workspace, skin: Skin, progress: Progress) -> Ints:
    """Bring every face of the skin into the mesh, splitting as needed. Return the faces that stay missing."""
    faces = skin.arrays()[0]
    budget = space.vertex_count + 1000 + 2 * len(faces)
    for _ in range(_MAX_ROUNDS):
        first_added = space.vertex_count
        edges = edges_of(faces)
        space.fix(np.concatenate([edges, faces]))
        lengths = np.linalg.norm(space.points[edges[:, 0]] - space.points[edges[:, 1]], axis=1)
        stuck = _seek(space, edges[np.argsort(lengths, kind="stable")], progress)
        if not len(stuck):
            stuck = _seek(space, faces, progress)
            if not len(stuck):
                return stuck
        for done, target in enumerate(stuck.tolist()):
            progress("Splitting the boundary", done / len(stuck))
            _force(space, skin, target, budget)
        sought = {face for face in map(tuple, faces.tolist()) if face in skin.parents}
        sought.update(*(skin.faces_on([vertex]) for vertex in range(first_added, space.vertex_count)))
        faces = np.array(sorted(sought))
        if space.vertex_count >= budget:
            break
    return faces


def _seek(space: Workspace, targets: Ints, progress: Progress) -> Ints:
    """Try flips, again and again while one target's arrival frees others. Return those still missing."""
    total = len(targets)
    for effort in (_QUICK, _DEEP):
        while len(targets):
            progress("Recovering the boundary", 1 - len(targets) / total)
            before, targets = len(targets), targets[space.recover(targets, effort) != 1]
            if len(targets) > 0.8 * before:
                break
    return targets


def _force(space: Workspace, skin: Skin, target: list[int], budget: int) -> None:
    """Split an edge until all its pieces are in the mesh, or split a face once."""
    pending = [(target, 0)]
    while pending and space.vertex_count < budget:
        target, halvings = pending.pop()
        simplex = [vertex for vertex in target if vertex != NONE]
        if not skin.faces_on(simplex) or halvings > _MAX_HALVINGS:
            continue
        if any(space.recover(np.array([target]), effort)[0] != 0 for effort in (_DEEP, _DESPERATE)):
            continue
        point = _place(space.points, simplex, space.faces_in_the_way(np.array(target)))
        vertex = space.insert(point, simplex[0], _FLAT)
        if vertex == NONE:
            continue
        gone = np.array(skin.split(simplex, vertex, space.points, space.rounding))
        edges = edges_of(gone)
        space.release(np.concatenate([gone, edges[[not skin.faces_on(edge[:2]) for edge in edges.tolist()]]]))
        if len(simplex) == 2:
            halves = [[vertex, end, NONE] for end in simplex]
            space.fix(np.array(halves))
            pending += [(half, halvings + 1) for half in halves]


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
