"""The mesh as Python holds it: made from a Delaunay triangulation, and given room as it grows."""

import itertools

import numpy as np

from fitmesh.arrays import Bools, Floats, Ints
from fitmesh.progress import Progress
from fitmesh.tetmesh.recovery import insertion, regions, search
from fitmesh.tetmesh.recovery.flips import MAX_DEPTH, MAX_POLYGON, Rings
from fitmesh.tetmesh.recovery.mesh import MAX_CHANGE, MAX_RING, NONE, RANDOM, ROW, ROWS, Mesh, set_fixed
from fitmesh.tetmesh.recovery.search import Effort
from fitmesh.triangulation import storage
from fitmesh.triangulation.build import build

BOX_CORNERS = 8


class Workspace:
    """A mesh of a box round the points. Its vertices are those points, the box's corners, then any added."""

    def __init__(self, points: Floats, max_cells: int, progress: Progress) -> None:
        self.rounding = 4 * float(np.spacing(np.abs(points).max()))
        self.max_cells = max_cells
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
        delaunay, order = build(boxed, progress)
        rows = delaunay.cells[: ROW * delaunay.counts[storage.ROWS]].reshape(-1, ROW).astype(np.int64)
        real = rows[:, :4].max(axis=1) < storage.GHOST
        rows[real, :4] = order[rows[real, :4]]
        self.mesh = _packed(
            boxed, rows, real, np.full(len(rows), regions.UNKNOWN), np.zeros((1, 4), np.int64)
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
                points=np.concatenate([mesh.points] * 2), homes=np.concatenate([mesh.homes] * 2)
            )
        if used + search.HEADROOM > len(mesh.alive):
            rows = mesh.cells.reshape(-1, ROW)[:used]
            self.mesh = _packed(mesh.points, rows, mesh.alive[:used], mesh.regions[:used], mesh.fixed)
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

    def recover(self, targets: Ints, effort: Effort) -> Ints:
        """Seek each edge or triangle: it is found (1), or not (0), or must wait for its edges (-1)."""
        found, done = np.empty(len(targets), np.int64), 0
        while done < len(targets):
            self.make_room()
            done += search.recover_each(
                self.mesh, self.rings, self._obstacles, targets[done:], effort, self.rounding, found[done:]
            )
        return found

    def faces_in_the_way(self, target: Ints) -> Ints:
        """Return the (n, 3) faces that keep an edge or triangle out."""
        count = search.faces_in_the_way(self.mesh, tuple(target.tolist()), self._obstacles)
        return self.mesh.cells[self._obstacles[:count, None] ^ [1, 2, 3]]

    def insert(self, point: Floats, neighbour: int, ceiling: int) -> int:
        """Add a vertex near another, and return it, or NONE if the surface or a vertex is exactly there."""
        self.make_room()
        self.mesh.points[self.vertex_count] = point
        if not insertion.insert_near(self.mesh, self.vertex_count, neighbour, ceiling, self.rounding):
            return NONE
        self.vertex_count += 1
        return self.vertex_count - 1

    def flood(self, faces: Ints, sides: Ints) -> None:
        """Give each cell its region, from the regions behind and in front of each face of the skin."""
        self.mesh.regions[:] = regions.UNKNOWN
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


def _packed(points: Floats, rows: Ints, alive: Bools, labels: Ints, fixed: Ints) -> Mesh:
    """Make a mesh of the rows that are alive, with room to spare."""
    count = np.count_nonzero(alive)
    room = 2 * count + 4 * search.HEADROOM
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
