"""Newton's method on a spline map's distortion: untangle, descend behind the barrier, prove."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fitmesh.arrays import Bools, Floats
from fitmesh.errors import MeshingError
from fitmesh.grids.energy import Distortion, Energy, Expansion, softened
from fitmesh.grids.quadrature import BandedSystem, Quadrature
from fitmesh.grids.spline_map import SplineMap, split_spans
from fitmesh.progress import Progress, silent

# Shares of the Hessian's indefinite part to try, from Newton's method down to one that cannot fail.
_CURVATURES = 1.0, 0.85, 0.5, 0.0
_UNTANGLING_ROUNDS = 40
_REFINEMENTS = 4


class FoldError(MeshingError):
    """A fold could not be removed. It lies at the (n, dim) `parameters` of the map `spline`."""

    spline: SplineMap
    parameters: Floats


def boundary_mask(shape: tuple[int, ...]) -> Bools:
    """Mark the outermost layer of an array."""
    return np.pad(np.zeros([n - 2 for n in shape], bool), 1, constant_values=True)


def minimise(
    start: SplineMap,
    energy: Callable[[Quadrature], Energy],
    *,
    frozen: Bools | None = None,
    steps: int = 40,
    tolerance: float = 1e-4,
    progress: Progress = silent,
) -> SplineMap:
    """Move the interior coefficients to lower an energy, untangling the map first if it is folded.

    Args:
        start: The first guess. Its boundary stays as it is.
        energy: Gives the energy on the points of a rule.
        frozen: Marks further coefficients that must not move.
        steps: The most Newton steps to take once the map is untangled.
        tolerance: Stop when a step gains less than this share of the energy.
        progress: Is told of each step.

    Returns:
        A map whose determinant is positive at every point of the rule that a free coefficient reaches.

    Raises:
        FoldError: No such map was found.
    """
    fixed = boundary_mask(start.coefficients.shape[:-1])
    free = ~fixed if frozen is None else ~(fixed | frozen)
    if not free.any():
        return start
    rule = Quadrature(start.knots)
    wanted = energy(rule)
    wanted = replace(wanted, measure=wanted.measure * rule.reach(free))
    newton = _Newton(rule, free, start.coefficients)
    folded = _untangle(newton, replace(wanted, skew=0.0), progress)
    if folded.any():
        grid = np.stack(np.broadcast_arrays(*rule.parameters), axis=-1)
        raise _fold_error(SplineMap(start.knots, newton.coefficients), grid[folded])
    newton.descend(wanted, 0, steps, tolerance, lambda: progress("Smoothing the map", None))
    return SplineMap(start.knots, newton.coefficients)


def minimise_and_prove(
    start: SplineMap,
    energy: Callable[[Quadrature], Energy],
    *,
    tolerance: float = 1e-4,
    max_coefficients: int = 20_000,
    progress: Progress = silent,
) -> SplineMap:
    """Like `minimise`, but halve the spans around any fold and try again, until the map is proven."""
    spline = start
    for _ in range(_REFINEMENTS + 1):
        try:
            spline = minimise(spline, energy, tolerance=tolerance, progress=progress)
            folds = spline.certify().failures
        except FoldError as error:
            spline, folds = error.spline, error.parameters
        if not len(folds):
            return spline
        spline = split_spans(spline, folds)
        if spline.coefficients[..., 0].size > max_coefficients:
            break
    raise _fold_error(spline, folds)


def _fold_error(spline: SplineMap, parameters: Floats) -> FoldError:
    error = FoldError("The map has a fold that could not be removed.")
    error.spline, error.parameters = spline, parameters
    return error


class _Newton:
    """The coefficients, and damped Newton steps that change them."""

    def __init__(self, rule: Quadrature, free: Bools, coefficients: Floats) -> None:
        self.coefficients, self._rule = coefficients, rule
        self._system = BandedSystem(rule, free, rule.dim)
        self._slopes = rule.derivatives(coefficients)
        self._caution = 0

    def distortion(self, energy: Energy, softness: float) -> Distortion:
        return Distortion(energy, self._slopes, softness)

    def descend(
        self, energy: Energy, softness: float, steps: int, tolerance: float, report: Callable[[], None]
    ) -> Distortion:
        here = self.distortion(energy, softness)
        for _ in range(steps):
            report()
            step, promise = self._direction(Expansion(here))
            change = self._rule.derivatives(step)
            for length in 0.5 ** np.arange(30):
                slopes = self._slopes + length * change
                there = Distortion(energy, slopes, softness)
                if there.value <= here.value - 0.1 * length * promise:
                    break
            else:
                break
            self.coefficients, self._slopes, here = self.coefficients + length * step, slopes, there
            if promise < tolerance * here.value:
                break
        return here

    def _direction(self, expansion: Expansion) -> tuple[Floats, float]:
        """Return a step, and the rate at which the energy falls along it."""
        downhill = -self._rule.gather(expansion.gradient)
        convex, curvature = map(self._system.assemble, (expansion.convex, expansion.curvature))
        convex[0] *= 1 + 1e-12
        for caution in range(max(self._caution - 1, 0), len(_CURVATURES)):
            self._caution = caution
            step = self._system.solve(convex + _CURVATURES[caution] * curvature, downhill)
            if step is not None:
                return step, float(np.vdot(step, downhill))
        return np.zeros_like(downhill), 0.0


def _untangle(newton: _Newton, energy: Energy, progress: Progress) -> Bools:
    """Shrink the softness by Garanzha's rule until no point is folded. Return the points that still are."""
    determinants = newton.distortion(energy, 1).determinants
    softness = max(0.2, -0.5 * determinants.min())
    for _ in range(_UNTANGLING_ROUNDS):
        if determinants.min() > 0 or softness < 1e-7:
            break
        before = newton.distortion(energy, softness).value
        after = newton.descend(energy, softness, 4, 1e-2, lambda: progress("Untangling the map", None))
        determinants = after.determinants
        least = determinants.min()
        aim = min(after.value / before, 0.5) * float(softened(least, softness))
        softness = 2 * np.sqrt(aim * max(aim - least, 0))
    return ~(determinants > 0)
