"""The mesh as Python holds it: made from a Delaunay triangulation, and given room as it grows."""

import itertools

import numpy as np

from fitmesh.arrays import Bools, Floats, Ints
from fitmesh.progress import Progress
from fitmesh.tetmesh.recovery import cones, insertion, regions, search
from fitmesh.tetmesh.recovery.compass import Compass
from fitmesh.tetmesh.recovery.flips import MAX_DEPTH, MAX_POLYGON, Rings
from fitmesh.tetmesh.recovery.mesh import (
    MAX_CHANGE,
    MAX_RING,
    NONE,
    RANDOM,
    ROW,
    ROWS,
    UNKNOWN,
    Mesh,
    find_each,
    has_cell,
    set_fixed,
)
from fitmesh.tetmesh.recovery.search import Effort
from fitmesh.tetmesh.types import VOID, Surface
from fitmesh.triangulation import storage
from fitmesh.triangulation.build import build

BOX_CORNERS = 8


class Workspace:
    """A mesh of a box round the points. Its vertices are those points, the box's corners, then any added."""

    def __init__(self, surface: Surface, progress: Progress) -> None:
        points = surface.points
        self.compass, self.random = Compass(surface), np.random.default_rng(0)
        self.rounding = 4 * float(np.spacing(np.abs(points).max()))
        self.rings = Rings(
            np.empty((MAX_DEPTH + 1, MAX_RING), np.int64),
            *np.empty((2, MAX_POLYGON, MAX_POLYGON), np.int64),
        )
        self._obstacles = np.empty(100_000, np.int64)
        self._fixed_count = 0
        low, high = points.min(axis=0), points.max(axis=0)
        margin = (high - low).max()
        box = list(itertools.product(*zip(low - margin, high + margin, strict=True)))
        boxed = np.concatenate([points, box])
        self.vertex_count = len(boxed)
        banks = np.repeat([UNKNOWN, VOID], [len(points), len(box)])
        delaunay, order = build(boxed, progress)
        rows = delaunay.cells[: ROW * delaunay.counts[storage.ROWS]].reshape(-1, ROW).astype(np.int64)
        real = rows[:, :4].max(axis=1) < storage.GHOST
        rows[real, :4] = order[rows[real, :4]]
        self.mesh = _packed(
            boxed, banks, rows, real, np.full(len(rows), UNKNOWN), np.zeros((1, 4), np.int64)
        )

    @property
    def points(self) -> Floats:
        """The vertices in use."""
        return self.mesh.points[: self.vertex_count]

    def cells(self) -> tuple[Ints, Ints]:
        """Return the (n, 4) cells and their regions."""
        rows = np.flatnonzero(self.mesh.alive[: self.mesh.counts[ROWS]])
        return self.mesh.cells.reshape(-1, ROW)[rows, :4], self.mesh.regions[rows]

    def make_room(self) -> None:
        """Make sure that there is room for one more task and one more vertex."""
        mesh, used = self.mesh, self.mesh.counts[ROWS]
        if self.vertex_count == len(mesh.points):
            self.mesh = mesh = mesh._replace(
                points=np.concatenate([mesh.points] * 2), homes=np.concatenate([mesh.homes] * 2), banks=np.pad(mesh.banks, (0, len(mesh.banks)), constant_values=UNKNOWN)
            )
        if used + search.HEADROOM > len(mesh.alive):
            rows = mesh.cells.reshape(-1, ROW)[:used]
            self.mesh = _packed(mesh.points, mesh.banks, rows, mesh.alive[:used], mesh.regions[:used], mesh.fixed)
            self.mesh.counts[RANDOM] = mesh.counts[RANDOM]

    def fix(self, simplices: Ints) -> None:
        """Protect edges and triangles from every change, from the moment they are in the mesh."""
        self._fixed_count += len(simplices)
        if 2 * self._fixed_count > len(self.mesh.fixed):
            former = self.mesh.fixed[self.mesh.fixed[:, 3] == 1, :3]
            self.mesh = self.mesh._replace(fixed=np.zeros((4 << self._fixed_count.bit_length(), 4), np.int64))
            simplices = np.concatenate([former, simplices])
        set_fixed(self.mesh.fixed, simplices, 1)

    def release(self, simplices: Ints) -> None:
        """Take the protection away again."""
        set_fixed(self.mesh.fixed, simplices, 0)

    def missing(self, simplices: Ints) -> Ints:
        """Return those of the edges or triangles that aren't in the mesh."""
        found = np.empty(len(simplices), bool)
        find_each(self.mesh, simplices, found)
        return simplices[~found]

    def has_cell(self, cell: Ints) -> bool:
        """Tell whether a cell is still in the mesh."""
        return has_cell(self.mesh, tuple(cell.tolist()))

    def recover(self, target: Ints, effort: Effort) -> bool:
        """Seek an edge or triangle by flips, and tell whether it is now in the mesh."""
        self.make_room()
        found = np.empty(1, np.int64)
        search.recover_each(self.mesh, self.rings, self._obstacles, target[None], effort, self.rounding, found)
        return bool(found[0] == 1)

    def faces_in_the_way(self, target: Ints) -> Ints:
        """Return the (n, 3) faces that keep an edge or triangle out."""
        return self.mesh.cells[self.corners_in_the_way(target)[:, None] ^ [1, 2, 3]]

    def corners_in_the_way(self, target: Ints) -> Ints:
        """Return a corner opposite each of those faces."""
        count = search.faces_in_the_way(self.mesh, tuple(target.tolist()), self._obstacles)
        return self._obstacles[:count].copy()

    def rows_in_the_way(self, target: Ints) -> Ints:
        """Return the cells on those faces."""
        corners = self.corners_in_the_way(target)
        return np.unique(np.concatenate([corners, self.mesh.cells[corners + 4]]) // ROW)

    def cone(self, apex: int, rows: Ints, ceiling: int) -> bool:
        """Give the cells to an apex, if that can be done. Call `make_room` before listing them."""
        return cones.cone(self.mesh, apex, rows, MAX_CHANGE, ceiling, self.rounding)

    def cone_at(self, point: Floats, rows: Ints, ceiling: int) -> bool:
        """Do so with a new vertex, off the surface."""
        self.mesh.points[self.vertex_count] = point
        self.mesh.banks[self.vertex_count] = self.compass.regions_at(point[None])[0]
        done = self.cone(self.vertex_count, rows, ceiling)
        if not done:
            self.mesh.banks[self.vertex_count] = UNKNOWN
        self.vertex_count += done
        return done

    def insert(self, point: Floats, neighbour: int, ceiling: int) -> int:
        """Add a vertex near another, and return it, or NONE if the surface or a vertex is exactly there."""
        self.make_room()
        self.mesh.points[self.vertex_count] = point
        if not insertion.insert_near(self.mesh, self.vertex_count, self.mesh.homes[neighbour] // ROW, ceiling, self.rounding):
            return NONE
        self.vertex_count += 1
        return self.vertex_count - 1

    def flood(self, faces: Ints, sides: Ints) -> None:
        """Give each cell its region, from the regions behind and in front of each face of the skin."""
        self.mesh.regions[:] = UNKNOWN
        regions.flood(self.mesh, faces, sides.astype(np.int64))

    def insert_beside(self, cell: Ints, places: Floats, ceiling: int) -> None:
        """Be rid of a cell by adding a vertex at the first of the places that helps, if any does."""
        self.make_room()
        self.vertex_count += insertion.insert_beside(
            self.mesh, tuple(cell.tolist()), places, self.vertex_count, ceiling, self.rounding
        )

    def flip_away(self, cells: Ints, effort: Effort) -> None:
        """Be rid of those of the cells that flips can better."""
        while len(cells):
            self.make_room()
            cells = cells[search.flip_away(self.mesh, self.rings, cells, effort, self.rounding) :]


def _packed(points: Floats, banks: Ints, rows: Ints, alive: Bools, labels: Ints, fixed: Ints) -> Mesh:
    """Make a mesh of the rows that are alive, with room to spare."""
    count = np.count_nonzero(alive)
    room = 2 * count + 3 * search.HEADROOM
    cells = np.empty((room, ROW), np.int64)
    cells[:count] = rows[alive]
    neighbours = cells[:count, 4:]
    starts = np.where(alive, ROW * (np.cumsum(alive) - 1), NONE)[neighbours // ROW]
    neighbours[:] = np.where((neighbours == NONE) | (starts == NONE), NONE, starts + neighbours % ROW)
    homes = np.zeros(len(points), np.int64)
    homes[cells[:count, :4]] = ROW * np.arange(count)[:, None] + np.arange(4)
    counts = np.zeros(RANDOM + 1, np.int64)
    counts[ROWS] = count
    return Mesh(
        points=points,
        homes=homes,
        banks=banks,
        cells=cells.ravel(),
        regions=np.pad(labels[alive], (0, room - count)),
        alive=np.arange(room) < count,
        stamps=np.zeros(room, np.int64),
        killed=np.empty(room, np.int64),
        fixed=fixed,
        counts=counts,
        queue=np.empty(room, np.int64),
        old=np.empty(MAX_CHANGE, np.int64),
        new=np.empty((MAX_CHANGE, 4), np.int64),
        table=np.empty(16 * MAX_CHANGE, np.int64),
    )
