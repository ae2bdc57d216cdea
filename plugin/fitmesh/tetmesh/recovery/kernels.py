"""The steps of recovery as Python calls them. Those that take long return early, with the number of tasks done."""


from fitmesh.arrays import Floats, Ints
from fitmesh.jit import kernel, leaf, lean
from fitmesh.predicates.signs import point3
from fitmesh.tetmesh.recovery.energy import Goal, Simplex, shape_cost
from fitmesh.tetmesh.recovery.flips import Rings
from fitmesh.tetmesh.recovery.insertion import insert_vertex, locate
from fitmesh.tetmesh.recovery.mesh import (
    ENERGY,
    FUEL,
    NONE,
    ROW,
    ROWS,
    Mesh,
    across,
    ascending,
    cell_of,
    checkpoint,
    corner_of,
    fixed_slot,
    roll_back,
    row_of,
    star,
)
from fitmesh.tetmesh.recovery.search import Effort, find, list_obstacles, recover, remove_face

UNKNOWN = -2  # The region of a cell before the flood.
HEADROOM = 50_000  # Rows that are free when a task starts.
_FUEL_PER_CALL = 1_000_000
_NO_TARGET = NONE, NONE, NONE


@kernel
def set_fixed(fixed: Ints, simplices: Ints, flag: int) -> None:
    """Add edges and triangles to the surface, or with a flag of 0 take them from it."""
    for i in range(len(simplices)):
        simplex = _simplex(simplices, i)
        slot = fixed_slot(fixed, simplex)
        fixed[slot, 0], fixed[slot, 1], fixed[slot, 2] = ascending(simplex)
        fixed[slot, 3] = flag


@leaf
def _simplex(simplices: Ints, i: int) -> Simplex:
    return simplices[i, 0], simplices[i, 1], simplices[i, 2]


@kernel
def recover_each(
    mesh: Mesh, rings: Rings, obstacles: Ints, targets: Ints, effort: Effort, rounding: float, found: Ints
) -> int:
    """Seek targets in turn and return how many were dealt with. Each is found (1), not (0), or must wait (-1)."""
    spent = 0
    for i in range(len(targets)):
        if _must_return(mesh, spent):
            return i
        a, b, c = _simplex(targets, i)
        mesh.counts[FUEL], found[i] = effort.fuel, 0
        if c != NONE:
            for edge in ((a, b), (b, c), (c, a)):
                if find(mesh, (edge[0], edge[1], NONE)) == NONE:
                    found[i] = -1
        if found[i] == 0:
            found[i] = recover(mesh, rings, obstacles, Goal((a, b, c), effort.toll, effort.ceiling, rounding), effort)
        spent += effort.fuel - mesh.counts[FUEL]
    return len(targets)


@leaf
def _must_return(mesh: Mesh, spent: int) -> bool:
    return spent > _FUEL_PER_CALL or bool(mesh.counts[ROWS] + HEADROOM > len(mesh.alive))


@kernel
def faces_in_the_way(mesh: Mesh, target: Simplex, obstacles: Ints) -> int:
    """List the corners whose faces are in the target's way, and count them."""
    return list_obstacles(mesh, target, obstacles)


@kernel
def insert_near(mesh: Mesh, vertex: int, neighbour: int, ceiling: int, rounding: float) -> bool:
    """Insert a vertex, looking for its cell from another vertex."""
    row = locate(mesh, vertex, row_of(mesh.homes[neighbour]), False)
    return row != NONE and insert_vertex(mesh, Goal(_NO_TARGET, 0, ceiling, rounding), vertex, row)


@kernel
def flood(mesh: Mesh, triangles: Ints, sides: Ints) -> None:
    """Give every cell the region of the triangles that enclose it. No region may be set yet."""
    cells, queue, tail = mesh.cells, mesh.queue, 0
    for i in range(len(triangles)):
        a, b, c = _simplex(triangles, i)
        at_a = find(mesh, (a, b, c))
        at_b, at_c = corner_of(cells, row_of(at_a), b), corner_of(cells, row_of(at_a), c)
        apex = at_a ^ at_b ^ at_c
        in_front = at_c == at_a ^ ((at_a ^ at_b) % 3 + 1)
        mesh.regions[row_of(apex)] = sides[i, int(in_front)]
        mesh.regions[row_of(across(cells, apex))] = sides[i, 1 - int(in_front)]
    for row in range(mesh.counts[ROWS]):
        if mesh.alive[row] and mesh.regions[row] != UNKNOWN:
            queue[tail], tail = row, tail + 1
    while tail > 0:
        tail -= 1
        row = queue[tail]
        for corner in range(ROW * row, ROW * row + 4):
            other = across(cells, corner)
            if other != NONE and mesh.regions[row_of(other)] == UNKNOWN:
                mesh.regions[row_of(other)] = mesh.regions[row]
                queue[tail], tail = row_of(other), tail + 1


@kernel
def shape_costs(points: Floats, cells: Ints, rounding: float, costs: Ints) -> None:
    """Price each of the (n, 4) cells."""
    for i in range(len(cells)):
        costs[i] = shape_cost(points, (cells[i, 0], cells[i, 1], cells[i, 2], cells[i, 3]), rounding)


@kernel
def flip_away(mesh: Mesh, rings: Rings, cells: Ints, effort: Effort, rounding: float) -> int:
    """Try to be rid of each of the (n, 4) cells by flips that lower the energy."""
    spent = 0
    for i in range(len(cells)):
        if _must_return(mesh, spent):
            return i
        mesh.counts[FUEL] = effort.fuel
        row = _find_cell(mesh, cells, i)
        if row != NONE:
            ceiling = max(shape_cost(mesh.points, cell_of(mesh.cells, row), rounding) - 1, effort.ceiling)
            for corner in range(ROW * row, ROW * row + 4):
                if remove_face(mesh, rings, Goal(_NO_TARGET, 0, ceiling, rounding), corner, effort.depth, 0):
                    break
        spent += effort.fuel - mesh.counts[FUEL]
    return len(cells)


@lean
def _find_cell(mesh: Mesh, cells: Ints, i: int) -> int:
    for k in range(star(mesh, cells[i, 0], NONE)):
        row = row_of(mesh.queue[k])
        if cell_of(mesh.cells, row) == (cells[i, 0], cells[i, 1], cells[i, 2], cells[i, 3]):
            return row
    return NONE


@kernel
def insert_beside(mesh: Mesh, cells: Ints, places: Floats, vertex: int, ceiling: int, rounding: float) -> bool:
    """Be rid of the first of the cells by putting the vertex at the first of the places that lowers the energy."""
    row, state = _find_cell(mesh, cells, 0), checkpoint(mesh.counts)
    for i in range(len(places) if row != NONE else 0):
        mesh.points[vertex, 0], mesh.points[vertex, 1], mesh.points[vertex, 2] = point3(places, i)
        holder = locate(mesh, vertex, row, True)
        if holder != NONE and insert_vertex(mesh, Goal(_NO_TARGET, 0, ceiling, rounding), vertex, holder):
            if not mesh.alive[row] and mesh.counts[ENERGY] < state[2]:
                return True
            roll_back(mesh, state)
    return False
