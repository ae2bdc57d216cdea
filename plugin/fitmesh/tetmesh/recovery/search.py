"""Bringing one edge or triangle into the mesh, by a local search over flips.

Each sweep tries to remove every face in the way, and keeps the changes that lower the energy. When a sweep finds
none, the next accepts slightly worse ones. If the search gives up, the mesh goes back to the best state seen.
"""

from typing import NamedTuple

from fitmesh.arrays import Ints
from fitmesh.jit import lean
from fitmesh.tetmesh.recovery.energy import Goal, Simplex, is_in_the_way
from fitmesh.tetmesh.recovery.flips import FLIPPED, Rings, flip_face, remove_edge
from fitmesh.tetmesh.recovery.mesh import (
    ENERGY,
    FUEL,
    NONE,
    ROW,
    Mesh,
    across,
    checkpoint,
    corner_of,
    face_of,
    new_stamp,
    random_below,
    roll_back,
    row_of,
    star,
)


class Effort(NamedTuple):
    """How hard a search tries."""

    toll: int  # As in `Goal`.
    ceiling: int
    depth: int  # Of the recursion that removes an edge.
    patience: int  # Sweeps without a new best state.
    fuel: int  # About the number of cells looked at.


@lean
def find(mesh: Mesh, simplex: Simplex) -> int:
    """Return a corner of the simplex's first vertex in a cell that has the others too, or NONE."""
    a, b, c = simplex
    for i in range(star(mesh, a, b if c == NONE else NONE) - 1, -1, -1):
        row = row_of(mesh.queue[i])
        if corner_of(mesh.cells, row, b) != NONE and (c == NONE or corner_of(mesh.cells, row, c) != NONE):
            return int(mesh.queue[i])
    return NONE


@lean
def list_obstacles(mesh: Mesh, target: Simplex, obstacles: Ints) -> int:
    """List the faces in the target's way, from its first vertex on, as far as there is room."""
    cells, queue = mesh.cells, mesh.queue
    head, tail, count = 0, star(mesh, target[0], NONE), 0
    waiting, done = new_stamp(mesh.counts), new_stamp(mesh.counts)
    for i in range(tail):
        mesh.stamps[row_of(queue[i])] = waiting
    while head < tail and count + 4 <= len(obstacles):
        row = row_of(queue[head])
        head, mesh.stamps[row] = head + 1, done
        for corner in range(ROW * row, ROW * row + 4):
            other = across(cells, corner)
            if other == NONE or mesh.stamps[row_of(other)] == done:
                continue
            if is_in_the_way(mesh.points, face_of(cells, corner), target):
                obstacles[count], count = corner, count + 1
                if mesh.stamps[row_of(other)] != waiting:
                    queue[tail], tail, mesh.stamps[row_of(other)] = other, tail + 1, waiting
    mesh.counts[FUEL] -= head
    return count


@lean
def recover(mesh: Mesh, rings: Rings, obstacles: Ints, goal: Goal, effort: Effort) -> bool:
    """Seek the goal's target. A triangle's edges must be in the mesh already."""
    counts = mesh.counts
    best, slack, stalled = checkpoint(counts), 0, 0
    while find(mesh, goal.target) == NONE:
        if stalled > effort.patience or counts[FUEL] <= 0:
            roll_back(mesh, best)
            return False
        before, count = counts[ENERGY], list_obstacles(mesh, goal.target, obstacles)
        first = random_below(counts, max(count, 1))
        for i in range(count):
            corner = obstacles[(first + i) % count]
            if mesh.alive[row_of(corner)] and remove_face(mesh, rings, goal, corner, effort.depth, slack):
                slack = slack if random_below(counts, 2) else 0
        stalled += 1
        if counts[ENERGY] < best[2]:
            best, stalled = checkpoint(counts), 0
        slack = 0 if counts[ENERGY] < before else goal.toll * (1 + 2 * random_below(counts, 1 + min(stalled, 4)))
    return True


@lean
def remove_face(mesh: Mesh, rings: Rings, goal: Goal, corner: int, depth: int, slack: int) -> bool:
    """Flip a face or remove one of its edges, if that raises the energy by less than `slack`."""
    state, face = checkpoint(mesh.counts), face_of(mesh.cells, corner)
    first = random_below(mesh.counts, 4)
    for turn in range(4):
        k = first ^ turn
        if k == 3:
            changed = flip_face(mesh, goal, corner) == FLIPPED
        else:
            changed = remove_edge(mesh, rings, goal, face[k], face[(k + 1) % 3], depth, NONE)
        if changed and mesh.counts[ENERGY] < state[2] + slack:
            return True
        roll_back(mesh, state)
    return False
