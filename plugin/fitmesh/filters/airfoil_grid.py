"""C- and O-grids around an airfoil, or around any one body."""

import math
import numbers
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np
import pyvista as pv

from fitmesh.arrays import Floats, as_floats
from fitmesh.errors import GeometryError, InputError, LimitError, place, require_choice
from fitmesh.filters.paths import path_through
from fitmesh.grids.airfoil.coordinates import parse_coordinates
from fitmesh.grids.airfoil.grid import AirfoilGrid, Request, build_grid
from fitmesh.grids.airfoil.naca import is_naca_code, naca_section
from fitmesh.grids.airfoil.section import fit_section
from fitmesh.grids.sampling import point_counts
from fitmesh.progress import reporting
from fitmesh_io.cells import Cells
from fitmesh_io.datasets import to_dataset
from fitmesh_io.model import Block, Group, Link
from fitmesh_io.text import read_text

_LEAST_POINTS = 17, 5
_MOST_POINTS = 20_000_000
_MOST_OUTLINE_POINTS = 100_000


def read_airfoil(source: str | os.PathLike[str]) -> pv.PolyData:
    """Read a coordinate file, or make the section that a NACA code such as "naca2412" or "naca23012" names.

    Selig and Lednicer files are read as they are found: with titles, plot ranges and closing remarks, in
    either direction, and with any common encoding, line end and separator. Coordinates in percent of the
    chord are divided by 100, and others keep their scale. An existing file wins over a code of its name.

    Returns:
        One polyline in the plane z = 0, from the trailing edge round the nose and back.

    Raises:
        FileFormatError: A row can't be interpreted, or the file is cut short. The message names the line.
        InputError: The NACA code names no section.

    Example:
        >>> import fitmesh
        >>> fitmesh.read_airfoil("naca0012").n_points
        401
    """
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"source must be a path or a NACA code, not {type(source).__name__}.")
    name = os.fspath(source)
    if is_naca_code(name) and not Path(name).is_file():
        xy = naca_section(name)
    else:
        xy = parse_coordinates(read_text(name).split("\n"), name)
    return pv.PolyData(np.c_[xy, np.zeros(len(xy))], lines=np.r_[len(xy), np.arange(len(xy))])


def airfoil_grid(
    outline: pv.DataSet,
    *,
    points: Sequence[int] = (257, 129),
    topology: Literal["c", "o"] | None = None,
    first_cell: float | None = None,
    reynolds: float | None = None,
    y_plus: float | None = None,
    farfield: float = 50.0,
    angle_of_attack: float = 0.0,
    close_trailing_edge: bool = False,
    progress_bar: bool = False,
) -> pv.StructuredGrid | pv.MultiBlock:
    """Make a wall-resolved grid around an outline, for a flow along +x.

    The grid is a sample of a B-spline map whose Jacobian is proven positive, and each of its cells is
    convex. Wall nodes lie within a millionth of a chord of the cubic spline through the outline's points.

    Args:
        outline: One body in a plane of constant z or y, as lines, a polygon, or bare points in order. See
            `read_airfoil`.
        points: The numbers of points around (the wake included) and from the wall outward.
        topology: "c" or "o". The default is "c", or "o" for a body that has no trailing edge.
        first_cell: The height of the cells on the wall, in chords. The default is 1e-5.
        reynolds: The Reynolds number of the chord. It sets `first_cell` from a turbulent flat plate.
        y_plus: With `reynolds`, the height of the first cell in wall units. The default is 1.
        farfield: The radius of the outer boundary about the middle of the chord, in chords.
        angle_of_attack: Degrees by which the nose is raised, about the quarter chord.
        close_trailing_edge: Thin the section so that a blunt trailing edge becomes sharp.
        progress_bar: Show progress on standard error.

    Returns:
        A structured grid, with i running clockwise and j outward. A C-grid around a blunt edge has two
        blocks, "main" and "wake". The boundaries are named "airfoil" and "farfield", and the wake cut or
        seam is a join.

    Raises:
        InputError: An option is out of range.
        GeometryError: The outline crosses itself, branches, or isn't one planar body.
        MeshingError: No grid could be proven. The message says where it folds.

    Example:
        >>> import fitmesh
        >>> outline = fitmesh.read_airfoil("naca2412")
        >>> outline.fitmesh.airfoil_grid(points=(129, 65), topology="o", reynolds=1e6).dimensions
        (129, 65, 1)
    """
    topology = topology.lower() if isinstance(topology, str) else topology  # type: ignore[assignment]
    require_choice("topology", topology, ["c", "o", None])
    ni, nj = _counts(points)
    farfield = _within("farfield", farfield, 1, 1e4)
    angle_of_attack = _within("angle_of_attack", angle_of_attack, -360, 360)
    height = _first_cell(first_cell, reynolds, y_plus)
    if height * (nj - 1) > farfield - 0.5:
        raise InputError(
            f"{nj - 1} layers of at least {height:g} chord don't fit in a far field of {farfield:g} chords. "
            "Use a smaller first cell, fewer points or a larger far field."
        )
    path = _path(outline)
    level_axis = _level_axis(path)
    section = fit_section(
        np.delete(path, level_axis, axis=1), close=close_trailing_edge, wrapped=topology == "o"
    )
    topology = topology or ("o" if section.tail == "round" else "c")
    with reporting(progress_bar) as progress:
        grid = build_grid(section, Request(topology, (ni, nj), height, farfield, angle_of_attack), progress)
    return to_dataset(_blocks(grid, level_axis, path[0, level_axis]))


def _counts(points: Sequence[int]) -> tuple[int, int]:
    ni, nj = point_counts(points, 2)
    if ni < _LEAST_POINTS[0] or nj < _LEAST_POINTS[1]:
        raise InputError(f"points must be at least {_LEAST_POINTS} for an airfoil grid, not {(ni, nj)}.")
    if ni * nj > _MOST_POINTS:
        raise LimitError(f"An airfoil grid may have {_MOST_POINTS:,} points, not {ni * nj:,}.")
    return ni, nj


def _within(name: str, value: object, low: float, high: float) -> float:
    if not isinstance(value, numbers.Real) or not low <= float(value) <= high:
        raise InputError(f"{name} must be a number from {low:g} to {high:g}, not {value!r}.")
    return float(value)


def _first_cell(first_cell: float | None, reynolds: float | None, y_plus: float | None) -> float:
    if reynolds is None:
        if y_plus is not None:
            raise InputError("y_plus needs reynolds, the Reynolds number of the chord.")
        return _within("first_cell, in chords,", 1e-5 if first_cell is None else first_cell, 1e-9, 1)
    if first_cell is not None:
        raise InputError("Give first_cell or reynolds, not both: each sets the height of the first cell.")
    reynolds = _within("reynolds", reynolds, 1, 1e10)
    friction = 0.026 / reynolds ** (1 / 7)
    height = (
        _within("y_plus", 1 if y_plus is None else y_plus, 1e-3, 1e4) / reynolds / math.sqrt(friction / 2)
    )
    return _within("The first cell that reynolds and y_plus give, in chords,", height, 1e-9, 1)


def _path(outline: pv.DataSet) -> Floats:
    """Return the outline's (n, 3) points in order."""
    if not isinstance(outline, pv.DataSet):
        raise InputError(
            f"outline must be one PyVista dataset, not {type(outline).__name__}. Use fitmesh.read_airfoil "
            "for a file or a NACA code, and pyvista.PolyData for an array of points."
        )
    if outline.n_points > _MOST_OUTLINE_POINTS:
        raise LimitError(f"An outline may have {_MOST_OUTLINE_POINTS:,} points, not {outline.n_points:,}.")
    if outline.n_points < 3:
        raise GeometryError(f"An outline needs three or more points, not {outline.n_points}.")
    points = as_floats(outline.points, "outline")
    if isinstance(outline, pv.PolyData) and outline.n_cells == outline.n_lines == 1:
        return points[outline.lines[1:]]  # Its order holds even where the two surfaces share points.
    try:
        return points[path_through(outline, "The outline")]
    except GeometryError as error:
        fault = str(error).partition(". ")[0].rstrip(".")
        raise GeometryError(f"{fault}. An airfoil grid goes round one body, given as one curve.") from None


def _level_axis(path: Floats) -> int:
    """Return the axis, y or z, along which the outline doesn't vary."""
    extents = np.ptp(path, axis=0)
    axis = 2 if extents[2] <= extents[1] else 1
    if extents[axis] > 1e-6 * extents.max():
        raise GeometryError(
            f"The outline varies by {place(extents)} in x, y and z. Move it into a plane of constant z or y, "
            "with its chord along x."
        )
    return axis


def _blocks(grid: AirfoilGrid, level_axis: int, level: float) -> list[Block]:
    def block(nodes: Floats, name: str) -> Block:
        flat = nodes.transpose(1, 0, 2).reshape(-1, 2)
        return Block(np.insert(flat, level_axis, level, axis=1), (len(nodes), nodes.shape[1], 1), name=name)

    main = block(grid.blocks[0], "main" if len(grid.blocks) > 1 else "")
    ids = main.point_ids[0]
    inner, cut = ids[0], grid.cut
    wall = Cells.lattice(inner[cut : len(inner) - cut])
    if not cut:
        return [_named(main, wall, [main.side(1, -1)], [Link("seam", ids[:, 0], ids[:, -1])])]
    outer = [main.side(0, 0), main.side(1, -1), main.side(0, -1)]
    lower, upper = inner[cut::-1], inner[-cut - 1 :]
    if len(grid.blocks) == 1:
        return [_named(main, wall, outer, [Link("cut", lower[::-1], upper[::-1])])]
    wake = block(grid.blocks[1], "wake")
    edges = wake.point_ids[0]
    joins = [Link("lower_cut", edges[0], lower, "main"), Link("upper_cut", edges[-1], upper, "main")]
    return [_named(main, wall, outer, []), _named(wake, wake.side(0, 0), [wake.side(0, -1)], joins)]


def _named(block: Block, wall: Cells, outer: list[Cells], joins: list[Link]) -> Block:
    groups = Group("airfoil", wall, "wall"), Group("farfield", Cells.concatenate(outer), "farfield")
    return replace(block, groups=groups, links=tuple(joins))
