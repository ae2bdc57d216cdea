"""Integrals over a spline's parameter domain, and the banded systems that they give.

Arrays that hold a value at every point of the rule have the rule's grid as their last axes.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import linalg, sparse

from fitmesh.arrays import Bools, Floats, Ints
from fitmesh.grids import basis

# Gauss-Lobatto points include the edges of a span, where folds begin; Gauss points miss them.
_LOBATTO = {
    2: ([-1, 1], [1, 1]),
    4: ([-1, -math.sqrt(1 / 5), math.sqrt(1 / 5), 1], [1, 5, 5, 1]),
    5: ([-1, -math.sqrt(3 / 7), 0, math.sqrt(3 / 7), 1], [9, 49, 64, 49, 9]),
}


class Quadrature:
    """Gauss-Lobatto points: five a span and direction in the plane, four in space.

    At degree 1 the coefficients are the nodes of a grid, and the points are the corners of its cells.

    Attributes:
        parameters: The points' parameters in each direction, shaped to broadcast over the grid.
        weights: The points' weights. They sum to 1, and every span has its true share.
        span_weights: Weights that sum to 1 and give every span the same share.
    """

    def __init__(self, knots: Sequence[Floats], degree: int = basis.DEGREE) -> None:
        self.knots, self.dim, self.degree = knots, len(knots), degree
        nodes, shares = map(np.array, _LOBATTO[2 if degree == 1 else 5 if self.dim == 2 else 4])
        nodes, shares = (1 + nodes) / 2, shares / shares.sum()
        self._bases: list[list[basis.Matrix]] = []
        self._pairs: list[list[list[basis.Matrix]]] = []
        axes, weights, even = [], [], []
        for vector in knots:
            first = basis.spans_of(vector)
            t = (np.outer(vector[first], 1 - nodes) + np.outer(vector[first + 1], nodes)).ravel()
            spans = np.repeat(first, len(nodes))
            local = [basis.local_basis(vector, spans, t, slope, degree) for slope in (False, True)]
            self._bases.append([basis.as_matrix(vector, spans, rows) for rows in local])
            self._pairs.append([[_pair_matrix(spans, left, right) for right in local] for left in local])
            axes.append(t)
            weights.append(np.outer(np.diff(vector)[first], shares).ravel())
            even.append(np.tile(shares, len(first)) / len(first))
        self.parameters: tuple[Floats, ...] = np.ix_(*axes)
        self.weights: Floats = np.asarray(math.prod(np.ix_(*weights)))
        self.span_weights: Floats = np.asarray(math.prod(np.ix_(*even)))

    def derivatives(self, coefficients: Floats) -> Floats:
        """Return a spline's slopes as (direction, component, *grid)."""
        slopes = np.empty((self.dim, coefficients.shape[-1], *self.weights.shape))
        for k in range(self.dim):
            slopes[k] = np.moveaxis(basis.along(self._slope_matrices(k), coefficients), -1, 0)
        return slopes

    def gather(self, forces: Floats) -> Floats:
        """Turn a gradient with respect to `derivatives` into one with respect to the coefficients."""
        parts = [basis.along([m.T for m in self._slope_matrices(k)], forces[k], 1) for k in range(self.dim)]
        return np.moveaxis(np.sum(parts, axis=0), 0, -1)

    def reach(self, chosen: Bools) -> Bools:
        """Tell at which points the slopes depend on any of the `chosen` coefficients."""
        matrices = [[abs(m) for m in self._slope_matrices(k)] for k in range(self.dim)]
        return np.sum([basis.along(m, chosen.astype(float)) for m in matrices], axis=0) > 0

    def couple(self, block: Floats, k: int, m: int) -> Floats:
        """Integrate (a, b, *grid) values against slope k of each B-spline times slope m of its neighbours."""
        matrices = [pairs[axis == k][axis == m] for axis, pairs in enumerate(self._pairs)]
        return basis.along(matrices, block, 2)

    def _slope_matrices(self, k: int) -> list[basis.Matrix]:
        return [pair[axis == k] for axis, pair in enumerate(self._bases)]


def _pair_matrix(spans: Ints, left: Floats, right: Floats) -> basis.Matrix:
    """Return the products of B-splines, with a row for each B-spline and neighbour and a column a point."""
    degree = left.shape[1] - 1
    neighbours = 2 * degree + 1
    i, j = np.indices((degree + 1,) * 2)
    rows = (spans[:, None, None] - degree + i) * neighbours + j - i + degree
    columns = np.repeat(np.arange(len(spans)), i.size)
    products = left[:, :, None] * right[:, None, :]
    shape = (spans[-1] + 1) * neighbours, len(spans)
    return sparse.csr_array((products.ravel(), (rows.ravel(), columns)), shape=shape)


class BandedSystem:
    """Symmetric matrices over the free coefficients, in LAPACK's lower band storage.

    Unknowns are numbered with the longest direction slowest, which keeps the band narrow.
    """

    def __init__(self, rule: Quadrature, free: Bools, components: int) -> None:
        self._rule = rule
        order = np.argsort(free.shape, kind="stable")[::-1]
        numbers = np.full(free.shape, -1)
        numbers.transpose(order)[free.transpose(order)] = np.arange(free.sum())
        self._free, self._numbers, self._components = free, numbers[free], components
        # Arrange both coefficients of each pair as `Quadrature.couple` arranges their product.
        neighbours = 2 * rule.degree + 1
        own, other = numbers, np.pad(numbers, rule.degree, constant_values=-1)
        for axis, count in enumerate(free.shape):
            own = own.repeat(neighbours, axis)
            other = other.take(np.add.outer(range(count), range(neighbours)).ravel(), axis)
        self._coupled = (own >= 0) & (other >= 0)
        a, b = np.indices((components, components))[..., None]
        rows, columns = own[self._coupled] * components + a, other[self._coupled] * components + b
        self._shape = int(free.sum()) * components, int(np.abs(rows - columns).max()) + 1
        self._slots = (np.minimum(rows, columns) * self._shape[1] + np.abs(rows - columns)).ravel()

    def assemble(self, block: Callable[[int, int], Floats]) -> Floats:
        """Sum a Hessian whose (a, b, *grid) block for the slopes in directions k <= m is `block(k, m)`."""
        pairs = [(k, m) for m in range(self._rule.dim) for k in range(m + 1)]
        half = sum(self._rule.couple(block(k, m), k, m) * (0.5 if k == m else 1) for k, m in pairs)
        entries = np.asarray(half)[:, :, self._coupled].ravel()
        band = np.bincount(self._slots, entries, math.prod(self._shape)).reshape(self._shape).T
        band[0] *= 2  # The matrix is `half` plus its transpose.
        return band

    def solve(self, band: Floats, load: Floats) -> Floats | None:
        """Solve for a load shaped like the coefficients. Return None unless `band` is positive definite."""
        packed = np.empty((len(self._numbers), self._components))
        packed[self._numbers] = load[self._free]
        _, solved, failed = linalg.lapack.dpbsv(band, packed.ravel(), lower=True)
        if failed:
            return None
        solution = np.zeros_like(load)
        solution[self._free] = solved.reshape(packed.shape)[self._numbers]
        return solution
