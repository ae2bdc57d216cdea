"""Which cells touch: facets, their matching, and the boundary.

A facet is a face of a solid, an edge of a face, or an end of a line.
"""

from typing import NamedTuple

import numpy as np

from fitmesh_io.arrays import Ints
from fitmesh_io.cell_types import CELL_TYPES, LINE, POLY_LINE, POLYGON, TYPE_OF, VERTEX
from fitmesh_io.cells import Cells

_SORTING_NETWORKS = {
    1: [],
    2: [(0, 1)],
    3: [(0, 1), (1, 2), (0, 1)],
    4: [(0, 1), (2, 3), (0, 2), (1, 3), (1, 2)],
}


class Facets(NamedTuple):
    elements: Cells
    """Each faces out of its owner."""
    owners: Ints

    def take(self, selection: Ints) -> "Facets":
        return Facets(self.elements.take(selection), self.owners[selection])


def facets(cells: Cells) -> Facets:
    """Every facet of every cell of the highest dimension, so an interior one comes twice."""
    parts, owners = [], []
    for number, ids, rows in cells.by_type():
        kind = CELL_TYPES[number]
        if kind.dimension != cells.dimension:
            continue
        if number == POLYGON:
            parts.append(Cells.uniform(LINE, np.stack([rows, np.roll(rows, -1, axis=1)], axis=-1)))
            owners.append(np.repeat(ids, rows.shape[1]))
        elif number == POLY_LINE:
            parts.append(Cells.uniform(VERTEX, rows[:, [0, -1]]))
            owners.append(np.repeat(ids, 2))
        for size in sorted({len(facet) for facet in kind.facets}):
            table = np.array([facet for facet in kind.facets if len(facet) == size])
            parts.append(Cells.uniform(TYPE_OF[kind.dimension - 1, size], rows.take(table.ravel(), axis=1)))
            owners.append(np.repeat(ids, len(table)))
    if cells.faces is not None:
        parts.append(cells.faces)
        owners.append(np.repeat(np.arange(len(cells)), cells.face_counts))
    return Facets(Cells.concatenate(parts), np.concatenate([np.zeros(0, np.int64), *owners]))


def boundary(cells: Cells) -> Facets:
    """The facets that belong to one cell only."""
    every = facets(cells)
    ids = element_ids(every.elements)
    return every.take(np.flatnonzero(np.bincount(ids)[ids] == 1))


def locate(wanted: Cells, among: Cells) -> Ints:
    """For each wanted element, the index of one in `among` with the same corners, or -1."""
    ids = element_ids(Cells.concatenate([wanted, among]))
    found = np.full(len(ids), -1)
    found[ids[len(wanted) :]] = np.arange(len(among))
    return found[ids[: len(wanted)]]


def element_ids(elements: Cells) -> Ints:
    """Number the elements from 0 so that those with the same corners, in any order, share a number."""
    by_corners: dict[int, list[tuple[Ints, Ints]]] = {}
    for number, indices, rows in elements.by_type():
        corners = CELL_TYPES[CELL_TYPES[number].linear].nodes or rows.shape[1]
        by_corners.setdefault(corners, []).append((indices, rows[:, :corners]))
    ids, used = np.empty(len(elements), np.int64), 0
    for parts in by_corners.values():
        indices, rows = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
        ranks = _ranks(_packed(_sorted_columns(rows)))
        ids[indices] = ranks + used
        used += int(ranks.max()) + 1
    return ids


def _sorted_columns(rows: Ints) -> list[Ints]:
    """Sort within each row. For short rows, comparing whole columns is several times faster than np.sort."""
    if rows.shape[1] not in _SORTING_NETWORKS:
        return list(np.sort(rows, axis=1).T)
    columns = list(rows.T)
    for a, b in _SORTING_NETWORKS[len(columns)]:
        columns[a], columns[b] = np.minimum(columns[a], columns[b]), np.maximum(columns[a], columns[b])
    return columns


def _packed(columns: list[Ints]) -> Ints:
    """One integer for each row, equal only for equal rows."""
    keys = columns[0].astype(np.int64)
    for column in columns[1:]:
        stride = int(column.max()) + 1
        if (int(keys.max()) + 1) * stride >= 2**63:
            keys = _ranks(keys)
        keys *= stride
        keys += column
    return keys


def _ranks(keys: Ints) -> Ints:
    order = np.argsort(keys)
    ordered = keys[order]
    ranks = np.zeros(len(keys), np.int64)
    ranks[order[1:]] = np.cumsum(ordered[1:] != ordered[:-1])
    return ranks
