"""Adding a vertex: Bowyer-Watson with a cavity that stops at the surface and is trimmed until star-shaped."""

from fitmesh.arrays import Floats
from fitmesh.jit import kernel, lean
from fitmesh.predicates.signs import insphere, point3
from fitmesh.tetmesh.recovery.energy import FORBIDDEN, NO_TARGET, Goal, cost, orient, shape_cost
from fitmesh.tetmesh.recovery.flips import commit
from fitmesh.tetmesh.recovery.mesh import (
    ENERGY,
    MAX_CHANGE,
    NONE,
    ROW,
    Cell,
    Mesh,
    across,
    cell_of,
    checkpoint,
    face_of,
    find_cell,
    has_room,
    is_fixed,
    new_stamp,
    random_below,
    roll_back,
    row_of,
    set_new,
)

_MAX_CAVITY = MAX_CHANGE // 4
_MAX_WALK = 1_000_000


@lean
def locate(mesh: Mesh, vertex: int, row: int, stop_at_surface: bool) -> int:
    """Walk from a cell to the one that holds the vertex, or return NONE. Chance keeps it from cycling."""
    for _ in range(_MAX_WALK):
        first, beyond = random_below(mesh.counts, 4), NONE
        for side in range(4):
            a, b, c = face_of(mesh.cells, ROW * row + (first ^ side))
            if orient(mesh.points, vertex, a, b, c) < 0:
                beyond = ROW * row + (first ^ side)
                break
        if beyond == NONE:
            return row
        if across(mesh.cells, beyond) == NONE:
            break
        if stop_at_surface and is_fixed(mesh.fixed, face_of(mesh.cells, beyond)):
            break
        row = row_of(across(mesh.cells, beyond))
    return NONE


@lean
def insert_vertex(mesh: Mesh, goal: Goal, vertex: int, row: int) -> bool:
    """Insert a vertex that is in the given cell. Cells over the goal's ceiling go if they can."""
    if not has_room(mesh):
        return False
    stamp = new_stamp(mesh.counts)
    size = _grow(mesh, goal, vertex, row, stamp)
    while True:
        kept = 0
        for i in range(size):
            if _may_go(mesh, goal, vertex, mesh.old[i], stamp):
                mesh.old[kept] = mesh.old[i]
                kept += 1
            else:
                mesh.stamps[mesh.old[i]] = 0
        if kept == size:
            break
        size = kept
    made = total = 0
    for i in range(4 * size):
        corner = ROW * mesh.old[i >> 2] + (i & 3)
        if is_wall(mesh, corner, stamp):
            a, b, c = face_of(mesh.cells, corner)
            set_new(mesh.new, made, (vertex, a, b, c))
            total += cost(mesh.points, (vertex, a, b, c), goal, FORBIDDEN)
            made += 1
    return size > 0 and commit(mesh, goal, size, made, total)


@lean
def _grow(mesh: Mesh, goal: Goal, vertex: int, row: int, stamp: int) -> int:
    points, cells = mesh.points, mesh.cells
    mesh.old[0], mesh.stamps[row] = row, stamp
    size, i = 1, 0
    while i < 4 * size and size < _MAX_CAVITY:
        other = across(cells, ROW * mesh.old[i >> 2] + (i & 3))
        i += 1
        if other == NONE or mesh.stamps[row_of(other)] == stamp:
            continue
        if mesh.regions[row_of(other)] != mesh.regions[row] or is_fixed(mesh.fixed, face_of(cells, other)):
            continue
        a, b, c, d = cell_of(cells, row_of(other))
        sphere = point3(points, a), point3(points, b), point3(points, c), point3(points, d)
        if (
            insphere(sphere[0], sphere[1], sphere[2], sphere[3], point3(points, vertex)) > 0
            or shape_cost(points, (a, b, c, d), goal.rounding) > goal.ceiling
        ):
            mesh.old[size], mesh.stamps[row_of(other)] = row_of(other), stamp
            size += 1
    return size


@lean
def is_wall(mesh: Mesh, corner: int, stamp: int) -> bool:
    other = across(mesh.cells, corner)
    return (
        other == NONE
        or mesh.stamps[row_of(other)] != stamp
        or is_fixed(mesh.fixed, face_of(mesh.cells, corner))
    )


@lean
def _may_go(mesh: Mesh, goal: Goal, vertex: int, row: int, stamp: int) -> bool:
    """Tell whether a cell of the cavity has its walls in view, and buries no vertex and no fixed edge."""
    cells = mesh.cells
    holds_vertex, worst, on_faces = True, 0, 0
    for corner in range(ROW * row, ROW * row + 4):
        a, b, c = face_of(cells, corner)
        side = orient(mesh.points, vertex, a, b, c)
        holds_vertex, on_faces = holds_vertex and side >= 0, on_faces | (side == 0) << (corner & 3)
        if is_wall(mesh, corner, stamp):
            worst = max(worst, shape_cost(mesh.points, (vertex, a, b, c), goal.rounding))
    if worst == FORBIDDEN or (worst > goal.ceiling and not holds_vertex):
        return False
    for i in range(4):
        for j in range(i + 1):
            # A cell that holds the vertex must go, unless the vertex is on the very thing it buries.
            if holds_vertex and on_faces | 1 << i | 1 << j != 0b1111:
                continue
            u, v = cells[ROW * row + i], cells[ROW * row + j]
            if (u == v or is_fixed(mesh.fixed, (u, v, NONE))) and is_buried(mesh, row, u, v, stamp):
                return False
    return True


@lean
def is_buried(mesh: Mesh, row: int, u: int, v: int, stamp: int) -> bool:
    """Tell whether all the cells on an edge, or on the vertex if its ends are the same, are in the cavity."""
    cells, found = mesh.cells, mesh.queue
    found[0], head, tail = row, 0, 1
    while head < tail:
        for corner in range(ROW * found[head], ROW * found[head] + 4):
            if cells[corner] != u and cells[corner] != v:
                other = across(cells, corner)
                if other == NONE or mesh.stamps[row_of(other)] != stamp:
                    return False
                found[tail], i = row_of(other), 0
                while found[i] != found[tail]:
                    i += 1
                tail += i == tail
        head += 1
    return True


@kernel
def insert_near(mesh: Mesh, vertex: int, start: int, ceiling: int, rounding: float) -> bool:
    """Insert a vertex, looking for its cell from the given one."""
    row = locate(mesh, vertex, start, False)
    return row != NONE and insert_vertex(mesh, Goal(NO_TARGET, 0, ceiling, rounding, FORBIDDEN), vertex, row)


@kernel
def insert_beside(mesh: Mesh, cell: Cell, places: Floats, vertex: int, ceiling: int, rounding: float) -> bool:
    """Be rid of a cell by putting the vertex at the first of the places that lowers the energy."""
    row, state = find_cell(mesh, cell), checkpoint(mesh.counts)
    for i in range(len(places) if row != NONE else 0):
        mesh.points[vertex, 0], mesh.points[vertex, 1], mesh.points[vertex, 2] = point3(places, i)
        holder = locate(mesh, vertex, row, True)
        if holder != NONE and insert_vertex(
            mesh, Goal(NO_TARGET, 0, ceiling, rounding, FORBIDDEN), vertex, holder
        ):
            if not mesh.alive[row] and mesh.counts[ENERGY] < state[2]:
                return True
            roll_back(mesh, state)
    return False
