"""Planes in which to make the grid of a curved face. Lengths in them are roughly those on the face."""

from typing import Protocol

import numpy as np

from fitmesh.arrays import Floats
from fitmesh.gmsh.library import gmsh
from fitmesh.gmsh.outlines import Stretch

_STEPS, _LINES = 256, 5
_FLAT = 1e-9


class Chart(Protocol):
    def flatten(self, stretch: Stretch) -> Floats:
        """Return the (n, 2) places of a stretch's nodes."""

    def lift(self, places: Floats) -> tuple[Floats, Floats]:
        """Return the points on the face at (..., 2) places, and their parameters."""

    def normals(self, places: Floats) -> Floats:
        """Return normals of the face at (..., 2) places, all on the same side of it."""


def chart_of(face: int, loop: Stretch) -> Chart:
    """A filling between flat curves can have parameters that fold, so its own plane serves it better."""
    if gmsh.model.getType(2, face) != "Plane":
        middle = (loop.parameters + loop.parameters.mean(axis=0)) / 2
        points = np.vstack([loop.points, _values(face, middle)])
        _, spreads, axes = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
        if spreads[2] <= _FLAT * spreads[1]:
            return _Plane(face, points.mean(axis=0), axes)
    return _Parameters(face, loop.parameters)


def _values(face: int, parameters: Floats) -> Floats:
    return gmsh.model.getValue(2, face, parameters.ravel()).reshape(*parameters.shape[:-1], 3)


class _Plane:
    def __init__(self, face: int, origin: Floats, axes: Floats) -> None:
        self._face, self._origin, self._axes = face, origin, axes

    def flatten(self, stretch: Stretch) -> Floats:
        return (stretch.points - self._origin) @ self._axes[:2].T

    def lift(self, places: Floats) -> tuple[Floats, Floats]:
        points = self._origin + places @ self._axes[:2]
        return points, gmsh.model.getParametrization(2, self._face, points.ravel()).reshape(places.shape)

    def normals(self, places: Floats) -> Floats:
        return np.broadcast_to(self._axes[2], (*places.shape[:-1], 3))


class _Parameters:
    """The face's own parameters, each replaced by the mean length along its lines."""

    def __init__(self, face: int, loop: Floats) -> None:
        self._face, self._tables = face, list[tuple[Floats, Floats]]()
        low, high = loop.min(axis=0), loop.max(axis=0)
        steps = 1 if gmsh.model.getType(2, face) == "Plane" else _STEPS
        for axis in 0, 1:
            along = np.linspace(low[axis], high[axis], steps + 1)
            across = np.linspace(low[1 - axis], high[1 - axis], _LINES)
            lines = _values(face, np.stack(np.meshgrid(along, across)[:: 1 - 2 * axis], axis=-1))
            lengths = np.linalg.norm(np.diff(lines, axis=1), axis=-1).mean(axis=0)
            self._tables.append((along, np.r_[0, np.maximum(lengths, 1e-3 * lengths.mean()).cumsum()]))

    def flatten(self, stretch: Stretch) -> Floats:
        columns = [np.interp(stretch.parameters[:, k], *self._tables[k]) for k in (0, 1)]
        return np.stack(columns, axis=-1)

    def lift(self, places: Floats) -> tuple[Floats, Floats]:
        parameters = self._parameters(places)
        return _values(self._face, parameters), parameters

    def normals(self, places: Floats) -> Floats:
        normals = gmsh.model.getNormal(self._face, self._parameters(places).ravel())
        return np.nan_to_num(normals).reshape(*places.shape[:-1], 3)

    def _parameters(self, places: Floats) -> Floats:
        return np.stack([np.interp(places[..., k], *self._tables[k][::-1]) for k in (0, 1)], axis=-1)
