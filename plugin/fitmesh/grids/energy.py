"""The distortion of a map at a point, with its first and second derivatives.

Let A hold the map's slopes, each divided by its target length, let J = det A and p = 2 / dim. The density is

    shape |A|^2 / (dim X^p)  +  size (J^2 + 1) / (2 X)  +  skew * sum over k < m of (A_k . A_m / X^p)^2

with X = (J + sqrt(J^2 + e^2)) / 2. At e = 0 it is a barrier against folds. At e > 0 it is finite for folded
maps too, and so untangles them (Garanzha and others, "Foldover-free maps in 50 lines of code", 2021).
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fitmesh.arrays import Floats
from fitmesh.grids.quadrature import Blocks, Quadrature

_CYCLES = (0, 1, 2), (1, 2, 0), (2, 0, 1)


@dataclass(frozen=True)
class Energy:
    """What to minimise. Each array broadcasts over the grid of a `Quadrature`.

    Attributes:
        lengths: The target length of the slope in each direction, as (dim, *grid).
        measure: The weight of each point in the integral.
        shape: The weight of conformality (Winslow's term).
        size: The weight of even areas or volumes.
        skew: The weight of orthogonality.
    """

    lengths: Floats
    measure: Floats
    shape: Floats | float = 1.0
    size: Floats | float = 2.0
    skew: Floats | float = 1.0


class Distortion:
    """An `Energy` evaluated at given slopes (direction, component, *grid) and softness e."""

    def __init__(self, energy: Energy, slopes: Floats, softness: float) -> None:
        self._energy, self._dim = energy, len(slopes)
        self._a = a = slopes / energy.lengths[:, None]
        self._cofactors = _cofactors(a)
        # Points of no weight, such as flat corners, must not trip the barrier.
        self.determinants: Floats = np.where(energy.measure > 0, _dot(a[0], self._cofactors[0]), 1.0)
        self.value = np.inf
        j = self.determinants
        if softness == 0 and not j.min() > 0:
            return
        self._root = np.sqrt(j * j + softness**2)
        self._x = x = softened(j, softness)
        self._scale = 1 / x if self._dim == 2 else 1 / np.cbrt(x * x)
        self._norm = np.einsum("ka...,ka...->...", a, a)
        pairs = itertools.combinations(range(self._dim), 2) if np.any(energy.skew) else ()
        self._skews = {(k, m): _dot(a[k], a[m]) * self._scale for k, m in pairs}
        density = energy.shape / self._dim * self._norm * self._scale + energy.size * (j * j + 1) / (2 * x)
        density += energy.skew * sum(skew * skew for skew in self._skews.values())
        self.value = float(np.vdot(energy.measure, density))


class Expansion:
    """The gradient and Hessian of a `Distortion` with respect to the slopes.

    The Hessian has a convex part and a rest: the second derivatives of the determinant and of the skews,
    which Gauss-Newton would drop. A `share` of the rest is included.
    """

    def __init__(self, at: Distortion) -> None:
        energy, a, cofactors, j, x, root = at._energy, at._a, at._cofactors, at.determinants, at._x, at._root
        self._a, self._cofactors, self._lengths = a, cofactors, energy.lengths
        power = 2 / at._dim
        # With dX/dJ = X / root, these are -d/dJ of log(scale), and the second derivative of scale over scale.
        decay = power / root
        bend = decay * (power + j / root) / root
        shape = energy.measure * energy.shape / at._dim * at._scale
        size, skew = energy.measure * energy.size / (2 * x), 2 * energy.measure * energy.skew

        self._skew_slopes = []
        self._skew_forces: dict[tuple[int, int], Floats] = {}
        pull, squares = np.zeros_like(a), np.zeros_like(j)
        for (k, m), value in at._skews.items():
            slope = -decay * value * cofactors
            slope[k] += at._scale * a[m]
            slope[m] += at._scale * a[k]
            self._skew_slopes.append(slope * np.sqrt(skew))
            self._skew_forces[k, m] = force = skew * value * at._scale
            pull[k] += force * a[m]
            pull[m] += force * a[k]
            squares += skew * value * value

        self._by_determinant = size * (2 * j - (j * j + 1) / root) - decay * (shape * at._norm + squares)
        gradient = 2 * shape * a + pull + self._by_determinant * cofactors
        self.gradient: Floats = gradient / energy.lengths[:, None]

        size_bend = size * (2 - 4 * j / root + (j * j + 1) * (1 + j / root) / root**2)
        shape_bend = shape * at._norm * decay * (power + 1) / root
        convex_bend = shape_bend + np.maximum(size_bend, 0)
        other_bend = (shape * at._norm + squares) * bend + size_bend - convex_bend
        self._diagonal = 2 * shape
        # Each part has a term U C' + C U', where C holds the cofactors.
        self._convex_partner = convex_bend / 2 * cofactors - 2 * shape * decay * a
        self._other_partner = other_bend / 2 * cofactors - decay * pull

    def hessian(self, share: float) -> Iterator[Blocks]:
        """Yield, for each pair of components a and b in turn, the entries for all directions k <= m."""
        dim, cofactors = len(self._a), self._cofactors
        partner = self._convex_partner + share * self._other_partner
        pairs = list(itertools.combinations_with_replacement(range(dim), 2))
        scales = {(k, m): 1 / (self._lengths[k] * self._lengths[m]) for k, m in pairs}
        for a, b in np.ndindex(dim, dim):
            blocks = {}
            for k, m in pairs:
                entry = partner[k, a] * cofactors[m, b] + cofactors[k, a] * partner[m, b]
                for slope in self._skew_slopes:
                    entry += slope[k, a] * slope[m, b]
                if a == b:
                    entry += self._diagonal if k == m else share * self._skew_forces.get((k, m), 0)
                elif k != m:
                    third = 1 if dim == 2 else self._a[3 - k - m, 3 - a - b]
                    entry += share * _sign(k, m) * _sign(a, b) * self._by_determinant * third
                blocks[k, m] = entry * scales[k, m]
            yield blocks


def _sign(i: int, j: int) -> int:
    """Return the sign of the permutation that starts with i and j."""
    return 1 if (j - i) % 3 == 1 else -1


def softened(j: Floats, softness: float) -> Floats:
    """Return X, a smooth and positive stand-in for max(J, 0)."""
    if softness == 0:
        return j
    larger = (np.abs(j) + np.sqrt(j * j + softness**2)) / 2
    return np.where(j > 0, larger, softness**2 / (4 * larger))


def determinants(slopes: Floats) -> Floats:
    """Return the determinants of (direction, component, *grid) slopes."""
    return _dot(slopes[0], _cofactors(slopes)[0])


def boundary_lengths(rule: Quadrature, coefficients: Floats) -> Floats:
    """Blend the boundary's spacing into target lengths, scaled so that they fill the domain."""
    slopes = rule.derivatives(coefficients)
    lengths = np.linalg.norm(slopes, axis=1)
    for k, m in itertools.permutations(range(rule.dim), 2):
        t = rule.parameters[m]
        lengths[k] = (1 - t) * lengths[k].take([0], m) + t * lengths[k].take([-1], m)
    filled = np.vdot(rule.weights, determinants(slopes)) / np.vdot(rule.weights, lengths.prod(axis=0))
    return lengths * abs(filled) ** (1 / rule.dim)


def _cofactors(a: Floats) -> Floats:
    if len(a) == 2:
        return np.array([[a[1, 1], -a[1, 0]], [-a[0, 1], a[0, 0]]])
    return np.array([[a[k, b] * a[m, c] - a[k, c] * a[m, b] for _, b, c in _CYCLES] for _, k, m in _CYCLES])


def _dot(a: Floats, b: Floats) -> Floats:
    return np.einsum("a...,a...->...", a, b)
