"""Rounds of local edits, with sizes that shrink wherever triangles stay poor or stray from the input."""

import math
from dataclasses import dataclass

import numpy as np

from fitmesh.arrays import Floats, Ints
from fitmesh.errors import LimitError, MeshingError
from fitmesh.progress import Progress, silent
from fitmesh.tetmesh.edges import area_vectors, diagonal, edges_of, enclosed_volumes, lengths, side_lengths
from fitmesh.tetmesh.nearest import finder_of, nearest_points
from fitmesh.tetmesh.refinement.sizing import Sizing
from fitmesh.tetmesh.remeshing.edits import COLUMNS, MOST_ROWS, Envelope
from fitmesh.tetmesh.remeshing.features import starting_point
from fitmesh.tetmesh.remeshing.mesh import CLOCK, NONE, Mesh, State, close_mesh, open_mesh
from fitmesh.tetmesh.remeshing.operations import COLLAPSE, FLIP, LONG, RELAX, SHORT, SPLIT, apply
from fitmesh.tetmesh.remeshing.proof import stays_within
from fitmesh.tetmesh.types import Surface

_TRIANGLE_AREA = math.sqrt(3) / 4
_TET_VOLUME = math.sqrt(2) / 12
_POOR = math.sin(math.radians(22))
# Edits test samples only, so they keep to a part of the tolerance. A proof at the end covers every point.
_REACHES = 0.6, 0.4, 0.2
_SMALLEST_SIZE = 4
"""In reaches: poor triangles are not refined beyond this."""
_SETTLING_ROUNDS, _POLISHING_ROUNDS = 7, 2
_LEAST_ULPS = 16
_EDITS_PER_CALL = 2000


@dataclass(frozen=True)
class _Goal:
    surface: Surface
    sizing: Sizing
    largest: Floats
    """The size for each triangle of the input, bar what a size function says."""
    max_cells: int
    progress: Progress


def default_tolerance(surface: Surface) -> float:
    """A thousandth of the diagonal, or less for a thin body, so that its volume changes little."""
    area, volume = _area_and_volume(surface)
    return min(1e-3 * diagonal(surface.points), 0.05 * volume / area)


def remesh(
    surface: Surface,
    sizing: Sizing,
    *,
    tolerance: float,
    feature_angle: float,
    max_cells: int,
    progress: Progress = silent,
) -> Surface:
    """Return well-shaped triangles that don't cross, proven within `tolerance` of `surface` both ways."""
    progress("Remeshing", 0.0)
    if tolerance < (least := _LEAST_ULPS * np.spacing(np.abs(surface.points).max())):
        raise LimitError(
            f"A tolerance of {tolerance:.3g} is lost in the rounding of these coordinates. Give at least "
            f"{least:.2g}, or move the surface nearer to the origin."
        )
    area, volume = _area_and_volume(surface)
    _require_budget(volume / _TET_VOLUME / sizing.largest**3, max_cells)
    largest = sizing.on_triangles(surface)
    if sizing.size is None:
        # About two cells across a wall, short of giving a thin one a great many triangles.
        suited = max(min(1.5 * volume / area, diagonal(surface.points) / 30), math.sqrt(area / 5000))
        largest[np.isinf(largest)] = suited
    goal = _Goal(surface, sizing, np.minimum(largest, diagonal(surface.points)), max_cells, progress)
    given = surface.points[surface.triangles]
    faces = finder_of(given)
    for share in _REACHES:
        state = _improved(*starting_point(surface, faces, share * tolerance, feature_angle), goal)
        progress("Proving the tolerance", None)
        made = state.points[state.triangles]
        if stays_within(made, faces, tolerance) and stays_within(given, finder_of(made), tolerance):
            triangles = state.triangles.astype(np.int32)
            return Surface(
                state.points, triangles, surface.sides[state.origins], surface.patches[state.origins]
            )
    raise MeshingError(
        f"Could not remesh within {tolerance:.3g} of the surface. Try another tolerance, or boundary='split'."
    )


def _area_and_volume(surface: Surface) -> tuple[float, float]:
    corners = surface.points[surface.triangles]
    return lengths(area_vectors(corners)).sum(), np.abs(enclosed_volumes(corners, surface.sides)).sum()


def _require_budget(cells: float, max_cells: int) -> None:
    if cells > max_cells:
        raise LimitError(
            f"Remeshing would lead to about {cells:.2g} cells or more, and max_cells is {max_cells:,}. "
            "Raise the size, the tolerance or max_cells."
        )


def _improved(state: State, envelope: Envelope, goal: _Goal) -> State:
    """Long edges are halved by stages, so that needles are merged before they are cut into many pieces."""
    longest = float(side_lengths(state.points[state.triangles]).max())
    smallest = max(_SMALLEST_SIZE * envelope.reach, 1e-3 * diagonal(state.points))
    settled, round_number = 0, 0
    while settled < _SETTLING_ROUNDS + _POLISHING_ROUNDS:
        goal.progress(
            "Remeshing", round_number / (round_number + _SETTLING_ROUNDS + _POLISHING_ROUNDS - settled)
        )
        edges = edges_of(state.triangles)
        spans = lengths(state.points[edges.ends[:, 0]] - state.points[edges.ends[:, 1]])
        wanted = _wanted_sizes(state, goal)
        is_polishing = settled >= _SETTLING_ROUNDS
        sizes = np.minimum(wanted, state.sizes)
        if round_number > 1 and not is_polishing:
            needed = np.maximum(_needed_sizes(state, envelope, edges.ends, spans), max(smallest, longest / 2))
            sizes = np.minimum(wanted, np.minimum(1.1 * state.sizes, needed))
        sizes = _graded(sizes, edges.ends, (goal.sizing.growth - 1) * spans)
        excess = spans / np.maximum(LONG * sizes[edges.ends].mean(axis=1), longest)
        chosen = np.argsort(-excess)[: 0 if is_polishing else (excess > 1).sum()]

        mesh = open_mesh(state._replace(sizes=sizes), len(chosen), int(edges.counts[chosen].sum()))
        _run(mesh, envelope, SPLIT, edges.ends[chosen], longest)
        _tidy(mesh, envelope, longest, passes=8 if round_number < 2 else 2)
        state = close_mesh(mesh)

        is_coarse = (spans > 2 * LONG * wanted[edges.ends].mean(axis=1)).any() and round_number < 30
        settled += is_polishing or not (is_coarse or longest > 2 * np.median(sizes))
        if settled and len(chosen) < 0.002 * len(spans) and longest < smallest:
            settled = max(settled, _SETTLING_ROUNDS)
        longest, round_number = longest / 2, round_number + 1
    return state


def _wanted_sizes(state: State, goal: _Goal) -> Floats:
    sizes = np.array(goal.sizing.at(state.points))
    np.minimum.at(sizes, state.triangles.ravel(), np.repeat(goal.largest[state.origins], 3))
    areas = lengths(area_vectors(state.points[state.triangles]))
    triangles = (areas / sizes[state.triangles].max(axis=1) ** 2).sum() / _TRIANGLE_AREA
    _require_budget(max(triangles, len(areas) - len(goal.largest)), goal.max_cells)
    return sizes


def _needed_sizes(state: State, envelope: Envelope, ends: Ints, spans: Floats) -> Floats:
    """Return the size at each vertex that would mend its poor triangles and its straying edges."""
    sizes = np.full(len(state.points), np.inf)
    corners = state.points[state.triangles]
    _, middle, longest = np.sort(side_lengths(corners), axis=1).T
    heights = 2 * lengths(area_vectors(corners)) / longest
    is_poor = heights < _POOR * middle
    mending = np.maximum(2 * heights, 0.55 * longest)
    np.minimum.at(sizes, state.triangles[is_poor].ravel(), np.repeat(mending[is_poor], 3))

    middles = state.points[ends].mean(axis=1)
    strays = lengths(middles - nearest_points(envelope.faces, middles)[1]) / (0.7 * envelope.reach)
    is_far = strays > 1
    np.minimum.at(sizes, ends[is_far].ravel(), np.repeat(spans[is_far] / np.sqrt(strays[is_far]), 2))
    return sizes


def _graded(sizes: Floats, ends: Ints, rises: Floats) -> Floats:
    """Lower sizes until none exceeds a neighbour's by more than the rise of the edge between them."""
    tails, heads, rises = ends.ravel(), ends[:, ::-1].ravel(), np.repeat(rises, 2)
    while (is_steep := sizes[tails] + rises < 0.99 * sizes[heads]).any():
        np.minimum.at(sizes, heads[is_steep], sizes[tails[is_steep]] + rises[is_steep])
    return sizes


def _tidy(mesh: Mesh, envelope: Envelope, longest: float, passes: int) -> None:
    """Collapse, flip and relax; after the first pass, only where something has changed."""
    for number in range(1, passes + 1):
        mesh.counts[CLOCK] = number
        ends = _edges_changed(mesh, number - 1)
        shortness = lengths(mesh.points[ends[:, 0]] - mesh.points[ends[:, 1]]) / mesh.sizes[ends].mean(axis=1)
        done = _run(
            mesh, envelope, COLLAPSE, ends[np.argsort(shortness)[: (shortness < SHORT).sum()]], longest
        )
        done += _run(mesh, envelope, FLIP, _edges_changed(mesh, number - 1), longest)
        vertices = np.flatnonzero((mesh.changed_at >= number - 1) & (mesh.first_corner != NONE))
        done += _run(mesh, envelope, RELAX, np.column_stack([vertices, vertices]), longest)
        if not done:
            break


def _edges_changed(mesh: Mesh, since: int) -> Ints:
    triangles = mesh.triangles[mesh.triangles[:, 0] != NONE]
    return edges_of(triangles[(mesh.changed_at[triangles] >= since).any(axis=1)]).ends


def _run(mesh: Mesh, envelope: Envelope, operation: int, edges: Ints, longest: float) -> int:
    draft = np.empty((MOST_ROWS, COLUMNS), np.int64)
    starts = range(0, len(edges), _EDITS_PER_CALL)
    return sum(
        apply(mesh, envelope, draft, operation, edges[i : i + _EDITS_PER_CALL], longest) for i in starts
    )
