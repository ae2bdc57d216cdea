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
_NODES = (1 + np.array([-1, -math.sqrt(3 / 7), 0, math.sqrt(3 / 7), 1])) / 2
_WEIGHTS = np.array([9, 49, 64, 49, 9]) / 180
_NEIGHBOURS = 2 * basis.DEGREE + 1


class Quadrature:
    """Five Gauss-Lobatto points a span in each direction.

    Attributes:
        parameters: The points' parameters in each direction, shaped to broadcast over the grid.
        weights: The points' weights. They sum to 1, and every span has its true share.
        span_weights: Weights that sum to 1 and give every span the same share.
    """

    def __init__(self, knots: Sequence[Floats]) -> None:
        self.dim = len(knots)
        self._bases: list[tuple[basis.Matrix, basis.Matrix]] = []
        self._pairs: list[dict[tuple[bool, bool], basis.Matrix]] = []
        axes, weights, even = [], [], []
        for vector in knots:
            first = basis.spans_of(vector)
            widths = vector[first + 1] - vector[first]
            t = (np.outer(vector[first], 1 - _NODES) + np.outer(vector[first + 1], _NODES)).ravel()
            spans = np.repeat(first, len(_NODES))
            values, slopes = (basis.local_basis(vector, spans, t, slope) for slope in (False, True))
            self._bases.append(
                (basis.as_matrix(vector, spans, values), basis.as_matrix(vector, spans, slopes))
            )
            local = {False: values, True: slopes}
            self._pairs.append(
                {(p, q): _pair_matrix(spans, local[p], local[q]) for p in local for q in local}
            )
            axes.append(t)
            weights.append(np.outer(widths, _WEIGHTS).ravel())
            even.append(np.tile(_WEIGHTS, len(first)) / len(first))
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
        matrices = [pairs[axis == k, axis == m] for axis, pairs in enumerate(self._pairs)]
        return basis.along(matrices, block, 2)

    def _slope_matrices(self, k: int) -> list[basis.Matrix]:
        return [pair[axis == k] for axis, pair in enumerate(self._bases)]


def _pair_matrix(spans: Ints, left: Floats, right: Floats) -> basis.Matrix:
    """Return the products of B-splines, with a row for each B-spline and neighbour and a column a point."""
    i, j = np.indices((basis.DEGREE + 1,) * 2)
    rows = (spans[:, None, None] - basis.DEGREE + i) * _NEIGHBOURS + j - i + basis.DEGREE
    columns = np.repeat(np.arange(len(spans)), i.size)
    products = left[:, :, None] * right[:, None, :]
    shape = (spans[-1] + 1) * _NEIGHBOURS, len(spans)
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
        padded = np.pad(numbers, basis.DEGREE, constant_values=-1)
        own, other = numbers, padded
        for axis, count in enumerate(free.shape):
            own = own.repeat(_NEIGHBOURS, axis)
            other = other.take(np.add.outer(range(count), range(_NEIGHBOURS)).ravel(), axis)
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
