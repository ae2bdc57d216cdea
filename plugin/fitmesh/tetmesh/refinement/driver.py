"""Refines a filling to the wanted sizes, then improves the shapes of its cells."""

from collections.abc import Callable

import numpy as np

from fitmesh.arrays import Floats
from fitmesh.progress import Progress, silent
from fitmesh.tetmesh.refinement import budget
from fitmesh.tetmesh.refinement.cavity import THIS_ROUND, WORK
from fitmesh.tetmesh.refinement.grading import grade
from fitmesh.tetmesh.refinement.improvement import CHANGED, GOOD, STUCK, improve_cells, survey
from fitmesh.tetmesh.refinement.insertion import refine_cells
from fitmesh.tetmesh.refinement.sizing import Sizing
from fitmesh.tetmesh.refinement.storage import END, ROW, TRIES
from fitmesh.tetmesh.refinement.verification import verified_filling
from fitmesh.tetmesh.refinement.workspace import Workspace
from fitmesh.tetmesh.types import Filling, Surface

_MOST_ROUNDS = 300
_FLAT = 0.02
_GENTLE_TARGET = 0.36
_FORCEFUL_TARGET = 0.30
EARLY = False
_PASSES = 12
_EFFORT, _MOST_EFFORT = 1000, 100_000_000


def refine(
    surface: Surface,
    filling: Filling,
    sizing: Sizing,
    *,
    keep: bool,
    max_cells: int,
    progress: Progress = silent,
) -> Filling:
    """Return a verified filling of the same surface, with cells of the wanted size and a good shape.

    Input vertices stay first and unmoved. With `keep` the boundary faces stay as they are; otherwise each new
    face lies in one input triangle. Raises `LimitError` if it would take more than `max_cells`.
    """
    work = Workspace(surface, filling, sizing, keep=keep)
    samples, volume = budget.sample(work)
    sizes = sizing.at(samples / work.scale) * work.scale
    expected = budget.expected_cells(work, sizing, sizes, volume)
    if max(0.8 * expected, work.cell_count) > max_cells:
        raise budget.over_budget(max(expected, work.cell_count), max_cells)
    work.make_room(int(min(1.5 * expected, 1.1 * max_cells)))
    field = _size_field(work, sizing, samples, sizes) if callable(sizing.size) else None
    _grade_from(work, 0, field)
    # A flat cell on the boundary would block the splitting of its walls.
    _improve(work, _FLAT, _FLAT, 3, max_cells, lambda fraction: progress("Refining", 0.0))
    _split(work, field, expected, max_cells, progress)
    _improve(work, _GENTLE_TARGET, _FORCEFUL_TARGET, _PASSES, max_cells, lambda f: progress("Improving", f))
    return verified_filling(work)


def _size_field(
    work: Workspace, sizing: Sizing, samples: Floats, sizes: Floats
) -> Callable[[Floats], Floats]:
    """Return the size function in the workspace's scale.

    It is only ever called at vertices, and coarse cells could step over a small zone of small size. So the
    samples with the smallest sizes are made to be felt from afar, as the growth rate demands anyway.
    """
    seeds = []
    while len(sizes) and len(seeds) < 24:
        seed = samples[sizes.argmin()], sizes.min()
        seeds.append(seed)
        unmet = 2 * sizes < seed[1] + work.mesh.slope * np.linalg.norm(samples - seed[0], axis=1)
        samples, sizes = samples[unmet], sizes[unmet]

    def field(points: Floats) -> Floats:
        wanted = sizing.at(points / work.scale) * work.scale
        for centre, size in seeds:
            wanted = np.minimum(wanted, size + work.mesh.slope * np.linalg.norm(points - centre, axis=1))
        return wanted

    return field


def _grade_from(work: Workspace, first: int, field: Callable[[Floats], Floats] | None) -> None:
    """Give the vertices from `first` on their sizes, and spread the consequences."""
    points = work.points
    if field:
        points[first:, 3] = np.minimum(points[first:, 3], field(points[first:, :3]))
    if points[:, 3].min() == work.mesh.largest_size:
        return
    pending, lowered = np.arange(first, len(points)), np.zeros(len(points), np.int8)
    while len(pending):
        pending = pending if first else pending[np.argsort(points[pending, 3])]
        for start in range(0, len(pending), 50_000):
            grade(work.mesh, work.cavity, pending[start : start + 50_000], lowered)
        pending = np.flatnonzero(lowered)


def _split(
    work: Workspace,
    field: Callable[[Floats], Floats] | None,
    expected: float,
    max_cells: int,
    progress: Progress,
) -> None:
    """Insert points in rounds, between which the new points get their sizes."""
    state = work.cavity.state
    work.rows[:, TRIES] = 0
    idle, bisect = 0, EARLY and not work.mesh.keep
    for _ in range(_MOST_ROUNDS):
        state[THIS_ROUND] += 1
        first, cell = len(work.points), 0
        while cell < work.mesh.counts[END]:
            work.make_room()
            cell = refine_cells(work.mesh, work.cavity, cell, bisect)
            if work.cell_count > max_cells:
                raise budget.over_budget(max(expected, budget.cells_still_wanted(work)), max_cells)
            progress("Refining", work.cell_count / expected if work.cell_count < expected else None)
        _grade_from(work, first, field)
        idle = idle + 1 if len(work.points) - first <= first // 2000 else 0
        if idle >= 2 and not bisect and not work.mesh.keep:
            idle, bisect = 0, True
            work.rows[:, TRIES] = 1
        elif idle >= 2 and len(work.points) == first:
            break


def _improve(
    work: Workspace,
    gentle: float,
    forceful: float,
    passes: int,
    max_cells: int,
    report: Callable[[float], None],
) -> None:
    """Flip and smooth around cells below `gentle`; add and remove points at the worst of those below `forceful`."""
    work.rows[:, TRIES] = CHANGED
    scores, state = np.empty(0), work.cavity.state
    allowance = (min(_EFFORT * work.cell_count, _MOST_EFFORT) + 60 * work.cell_count) // (2 * _PASSES)
    for done in range(passes):
        state[THIS_ROUND] += 1
        if len(scores) < len(work.rows):
            scores = np.append(scores, np.empty(len(work.rows) - len(scores) + 1000))
        survey(work.mesh, gentle, scores)
        bad = np.flatnonzero(work.rows[:, TRIES] != GOOD)
        bad = bad[np.argsort(scores[bad])]
        states = work.rows[bad, TRIES]
        stuck = bad[(states == STUCK) & (scores[bad] < forceful)]
        for queue, target, force in (stuck, forceful, True), (bad[states == CHANGED], gentle, False):
            queue, stop = ROW * queue, state[WORK] + allowance * (1 if force else 1 + 8 / (1+done)**2)
            while len(queue) and state[WORK] < stop:
                report(done / passes)
                work.make_room()
                queue = queue[improve_cells(work.mesh, work.cavity, queue, target, force) :]
