"""Refines a filling to the wanted sizes, then improves the shapes of its cells."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fitmesh.arrays import Floats, Ints
from fitmesh.progress import Progress, silent
from fitmesh.tetmesh.refinement import budget
from fitmesh.tetmesh.refinement.cavity import THIS_ROUND, WORK
from fitmesh.tetmesh.refinement.grading import SLACK, grade
from fitmesh.tetmesh.refinement.improvement import STUCK, improve_cells, survey
from fitmesh.tetmesh.refinement.insertion import refine_cells
from fitmesh.tetmesh.refinement.sizing import Sizing
from fitmesh.tetmesh.refinement.storage import END, FRESH, ROW, SETTLED
from fitmesh.tetmesh.refinement.verification import verified_filling
from fitmesh.tetmesh.refinement.workspace import Workspace
from fitmesh.tetmesh.types import Filling, Surface

_Field = Callable[[Floats], Floats]

_MOST_ROUNDS = 300
_SECOND_CHANCES = 40
"""How many of the worst cells are tried again in each pass, though nothing has changed around them."""


class _Aim(NamedTuple):
    """Below which qualities to work, by flips and smoothing and by adding and removing points."""

    gentle: float
    forceful: float
    passes: int


_UNBLOCK = _Aim(0.02, 0.02, 3)  # A flat cell on the boundary would block the splitting of its walls.
_POLISH = _Aim(0.45, 0.4, 16)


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
    if 0.8 * expected > max_cells:
        raise budget.over_budget(expected, max_cells)

    def check_in(stage: str, fraction: float | None) -> None:
        if work.cell_count > max_cells:
            raise budget.over_budget(max(expected, budget.cells_still_wanted(work)), max_cells)
        progress(stage, fraction)

    work.make_room(int(min(1.5 * expected, 1.1 * max_cells)))
    field = _size_field(work, sizing, samples, sizes) if callable(sizing.size) else None
    _grade_from(work, 0, field)
    _improve(work, _UNBLOCK, lambda _: check_in("Refining", None))
    _split(work, field, lambda: check_in("Refining", min(work.cell_count / (1.3 * expected + 1), 0.99)))
    _improve(work, _POLISH, lambda fraction: check_in("Improving", fraction))
    check_in("Verifying", None)
    return verified_filling(work)


def _size_field(work: Workspace, sizing: Sizing, samples: Floats, sizes: Floats) -> _Field:
    """Return the size function in the workspace's scale.

    It is only ever called at vertices, and coarse cells could step over a small zone of small size. So the
    samples with the smallest sizes are made to be felt from afar, as the growth rate demands anyway.
    """
    seeds: list[tuple[Floats, float]] = []
    while len(sizes) and len(seeds) < 24:
        centre, size = samples[sizes.argmin()], sizes.min()
        seeds.append((centre, size))
        unmet = 2 * sizes < size + work.mesh.slope * np.linalg.norm(samples - centre, axis=1)
        samples, sizes = samples[unmet], sizes[unmet]

    def field(points: Floats) -> Floats:
        wanted = sizing.at(points / work.scale) * work.scale
        for centre, size in seeds:
            wanted = np.minimum(wanted, size + work.mesh.slope * np.linalg.norm(points - centre, axis=1))
        return wanted

    return field


def _grade_from(work: Workspace, first: int, field: _Field | None) -> None:
    """Give the vertices from `first` on their sizes, and spread the consequences."""
    points = work.points
    ungraded = work.mesh.ungraded[: len(points)]
    if field:
        wanted = field(points[first:, :3])
        ungraded[first:] |= SLACK * wanted < points[first:, 3]
        points[first:, 3] = np.minimum(points[first:, 3], wanted)
    while len(pending := np.flatnonzero(ungraded)):
        pending = pending[np.argsort(points[pending, 3], kind="stable")]
        for start in range(0, len(pending), 50_000):
            grade(work.mesh, work.cavity, pending[start : start + 50_000])


def _split(work: Workspace, field: _Field | None, report: Callable[[], None]) -> None:
    """Insert points in rounds, between which the new points get their sizes."""
    work.unsettle()
    idle, first, sorted_at = 0, 0, 5000
    for _ in range(_MOST_ROUNDS):
        if work.cell_count > 4 * sorted_at and len(work.points) > 1.2 * first:  # Else it would not pay.
            sorted_at = work.cell_count
            work.sort_cells()
        work.cavity.state[THIS_ROUND] += 1
        first, cell = len(work.points), 0
        while cell < work.mesh.counts[END]:
            work.make_room()
            cell = refine_cells(work.mesh, work.cavity, cell)
            report()
        _grade_from(work, first, field)
        idle = idle + 1 if len(work.points) == first else 0
        if idle == SETTLED:
            return


def _improve(work: Workspace, aim: _Aim, report: Callable[[float], None]) -> None:
    """Work on poor cells, worst first. Needles on the surface leave many past help, so effort is rationed."""
    work.unsettle()
    state = work.cavity.state
    ration = min(20 * work.cell_count + 200_000, 1_000_000) + work.cell_count
    for done in range(aim.passes):
        state[THIS_ROUND] += 1
        poor, scores = _poor_cells(work, aim.gentle)
        states = work.mesh.states[poor // ROW]
        again = (np.arange(len(poor)) < _SECOND_CHANCES) & (states != FRESH)
        stuck = poor[((states == STUCK) | again) & (scores < aim.forceful)]
        changed = poor[(states == FRESH) | again]
        boost = 1 + 12 / (1 + done) ** 2  # The first passes meet all the slivers.
        for queue, forceful, effort in (stuck, True, ration), (changed, False, boost * ration):
            target, stop = aim.forceful if forceful else aim.gentle, state[WORK] + effort
            while len(queue) and state[WORK] < stop:
                report(done / aim.passes)
                work.make_room()
                queue = queue[improve_cells(work.mesh, work.cavity, queue, target, forceful) :]


def _poor_cells(work: Workspace, target: float) -> tuple[Ints, Floats]:
    """Return the cells below the target, worst first, and their qualities."""
    cells, scores = np.empty(work.cell_count, np.int64), np.empty(work.cell_count)
    count = survey(work.mesh, target, cells, scores)
    order = np.argsort(scores[:count], kind="stable")
    return cells[order], scores[order]
