"""What the filters that make surfaces z(x, y) share: input, options, and the names of edges."""

import math
import operator
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
import pyvista as pv
from numpy.typing import ArrayLike

from fitmesh.arrays import Array, Floats, Ints, as_floats
from fitmesh.errors import GeometryError, InputError, LimitError, place
from fitmesh.filters.elements import simplices
from fitmesh.surfaces.polygons import signed_area
from fitmesh.triangulation.half_edges import boundary_loops, find_twins
from fitmesh_io.cell_types import LINE, QUAD, TRIANGLE
from fitmesh_io.cells import Cells
from fitmesh_io.datasets import to_blocks, to_dataset
from fitmesh_io.model import Block, Group
from fitmesh_io.topology import boundary

MAX_CELLS = 20_000_000


def only_block(dataset: pv.DataSet | pv.MultiBlock) -> Block:
    blocks = to_blocks(dataset)
    if len(blocks) != 1:
        raise InputError(f"Expected one dataset, not {len(blocks)} blocks. Pick one, or combine() them.")
    return blocks[0]


def point_array(block: Block, name: str) -> Floats:
    if name not in block.point_data:
        advice = (
            "It is cell data: call cell_data_to_point_data() first."
            if name in block.cell_data
            else f"There are: {', '.join(map(repr, block.point_data)) or 'none'}."
        )
        raise InputError(f"There is no point array {name!r}. {advice}")
    return as_floats(block.point_data[name], f"The array {name!r}", finite=False)


def triangles_of(block: Block) -> tuple[Ints, Ints]:
    """The faces of a surface as triangles, and the cell that each comes from."""
    rows, parents = [], []
    for number, ids, nodes in block.cells.by_type():
        if number == TRIANGLE:
            rows.append(nodes)
            parents.append(ids)
        elif len(split := _split_faces(block, block.cells.take(ids))):
            rows.append(split[:, 1:])
            parents.append(ids[split[:, 0]])
    return np.concatenate(rows), np.concatenate(parents)


def _split_faces(block: Block, cells: Cells) -> Ints:
    """Rows of a cell's number and the corners of one of its triangles."""
    if cells.dimension != 2:
        return np.empty((0, 4), int)
    # Flattened, a warped or concave face is split as it is seen from above.
    flat = (block.points - block.points[0]) * [1, 1, 0]
    split = to_dataset(Block(flat, cells, cell_data={"parent": np.arange(len(cells))})).triangulate()
    return np.column_stack([split.cell_data["parent"], split.cell_connectivity.reshape(-1, 3)])


def polygons_of(outline: pv.DataSet | ArrayLike) -> list[Floats]:
    """An array as it is; a dataset's lines, the edge of its faces, or its points. The largest comes first."""
    if not isinstance(outline, pv.DataSet):
        return [as_floats(outline, "An outline or hole")]
    block = only_block(outline)
    if block.dimension == 0:
        return [block.points[:, :2]]
    xy, merged = np.unique(block.points[:, :2], axis=0, return_inverse=True)
    cells = block.cells.renumbered(merged.ravel())
    lines = boundary(cells).elements if block.dimension == 2 else cells
    chains = _chains(simplices(lines)[0], xy) if lines.dimension == 1 else []
    if not chains:
        raise InputError("An outline must be lines, faces or points that enclose an area in x and y.")
    return sorted((xy[chain] for chain in chains), key=lambda polygon: -abs(signed_area(polygon)))


def _chains(segments: Ints, xy: Floats) -> list[list[int]]:
    neighbours = defaultdict(set)
    for a, b in segments[segments[:, 0] != segments[:, 1]].tolist():
        neighbours[a].add(b)
        neighbours[b].add(a)
    if forks := [vertex for vertex, others in neighbours.items() if len(others) > 2]:
        raise GeometryError(f"The outline branches at {place(xy[forks[0]])}. Give separate, simple loops.")
    chains = []
    for start in sorted(neighbours, key=lambda vertex: len(neighbours[vertex])):  # Loose ends go first.
        chain = [start]
        while neighbours[chain[-1]]:
            chain.append(neighbours[chain[-1]].pop())
            neighbours[chain[-1]].remove(chain[-2])
        if len(chain) > 1:
            chains.append(chain)
    return chains


def whole_number(name: str, value: int, least: int) -> int:
    try:
        if operator.index(value) >= least:
            return operator.index(value)
    except TypeError:
        pass
    raise InputError(f"{name} must be a whole number, at least {least}, not {value!r}.")


def grid_counts(points: Sequence[int], max_cells: int) -> tuple[int, int]:
    """Check the option `points=(ni, nj)`."""
    if np.shape(points) != (2,):
        raise InputError(f"points must be two counts, such as (129, 65), not {points!r}.")
    ni, nj = (whole_number("Each of points", count, 2) for count in points)
    require_room((ni - 1) * (nj - 1), max_cells, "Use fewer points")
    return ni, nj


def choose_parts(cells: int, subdivisions: int | None, max_cells: int, finest: int, comfortable: int) -> int:
    """Check `subdivisions`. Its default is `finest`, or less to keep within `comfortable` cells."""
    if subdivisions is None:
        room = min(comfortable, whole_number("max_cells", max_cells, 1))
        subdivisions = min(max(math.isqrt(room // cells), 1), finest)
    parts = whole_number("subdivisions", subdivisions, 1)
    require_room(cells * parts**2, max_cells, "Use fewer subdivisions")
    return parts


def require_room(cells: float, max_cells: int, advice: str) -> None:
    if cells > whole_number("max_cells", max_cells, 1):
        raise LimitError(
            f"The result would have {cells:,.0f} cells, more than max_cells={max_cells:,}. "
            f"{advice}, or raise the limit."
        )


def unit_normals(gradients: Floats) -> Floats:
    """The upward normals of a surface with the given (n, 2) slopes."""
    normals = np.column_stack([-gradients, np.ones(len(gradients))])
    return normals / np.linalg.norm(normals, axis=1, keepdims=True)


def carried(arrays: Mapping[str, Array], sources: Ints, weights: Floats) -> dict[str, Array]:
    """Point data at weighted means of the points `sources`. Whole numbers and text come from the nearest."""
    nearest = np.take_along_axis(sources, weights.argmax(axis=1)[:, None], axis=1)
    sources = np.where(weights > 0, sources, nearest)  # A NaN must not spread with a weight of zero.
    return {
        name: np.einsum("nk,nk...->n...", weights, values[sources]).astype(values.dtype)
        if values.dtype.kind in "fc"
        else values[nearest[:, 0]]
        for name, values in arrays.items()
    }


def named_edges(points: Floats, cells: Ints, holes: Sequence[Floats] = ()) -> list[Group]:
    """The patches "outline", "hole_1", "hole_2"... of anticlockwise triangles or quadrilaterals.

    Holes are numbered as the polygons `holes` that they follow, or else from the largest down.
    """
    triangles = cells if cells.shape[1] == 3 else cells[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
    parts = defaultdict(list)
    loops = boundary_loops(triangles, find_twins(triangles, len(points)))
    for name, loop in zip(loop_names([points[loop, :2] for loop in loops], holes), loops, strict=True):
        parts[name].append(np.column_stack([loop, np.roll(loop, -1)]))
    names = sorted(parts, key=lambda name: (name != "outline", len(name), name))
    return [Group(name, Cells.uniform(LINE, np.concatenate(parts[name]))) for name in names]


def loop_names(polygons: Sequence[Floats], holes: Sequence[Floats] = ()) -> list[str]:
    """The name of each boundary loop, given with the surface on its left."""
    areas = np.array([signed_area(polygon) for polygon in polygons])
    numbers = np.argsort(np.argsort(areas))
    if len(holes):
        boxes = np.array([_bounding_box(hole) for hole in holes])
        numbers = np.array([np.abs(boxes - _bounding_box(loop)).sum(axis=1).argmin() for loop in polygons])
    return ["outline" if area > 0 else f"hole_{k + 1}" for area, k in zip(areas, numbers, strict=True)]


def _bounding_box(polygon: Floats) -> Floats:
    return np.append(polygon[:, :2].min(axis=0), polygon[:, :2].max(axis=0))


def faces(rows: Ints) -> Cells:
    return Cells.uniform(TRIANGLE if rows.shape[1] == 3 else QUAD, rows)
