"""How knots and grid lines are spread between 0 and 1."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from fitmesh.arrays import Floats, Ints, as_floats
from fitmesh.errors import InputError

Spacing = str | Callable[[Floats], ArrayLike]
"""One of "uniform", "exponential:c" and "arctangent:c", or a rising function from [0, 1] onto itself."""

_NAMED: dict[str, Callable[[Floats, float], Floats]] = {
    "exponential": lambda s, c: np.expm1(c * s) / np.expm1(c),
    "arctangent": lambda s, c: (1 + np.arctan(c * (2 * s - 1)) / np.arctan(c)) / 2,
}


def spread(count: int, spacing: Spacing) -> Floats:
    """Return `count` rising parameters from 0 to 1."""
    even = np.linspace(0, 1, count)
    with np.errstate(all="ignore"):
        t = as_floats(spacing(even) if callable(spacing) else _named(spacing, even), "spacing", finite=False)
    if t.shape != even.shape or not (np.diff(t) > 0).all() or abs(t[0]) + abs(t[-1] - 1) > 1e-9:
        raise InputError(f"The spacing {spacing!r} must rise strictly from 0 to 1.")
    return np.r_[0, t[1:-1], 1]


def _named(spacing: str, even: Floats) -> Floats:
    if spacing == "uniform":
        return even
    try:
        name, strength = spacing.split(":")
        return _NAMED[name](even, float(strength))
    except (AttributeError, KeyError, ValueError):
        raise InputError(
            f"A spacing is 'uniform', or 'exponential' or 'arctangent' with a constant, as in "
            f"'exponential:4', or a function; not {spacing!r}."
        ) from None


def through_kinks(t: Floats, kinks: Floats) -> tuple[Floats, Ints]:
    """Shift the parameters `t` so that one lies on each kink. Also return those indices, with both ends."""
    indices = np.arange(len(t))
    places = np.interp(kinks, t, indices)
    # The slack before each kink may not fall, or two kinks would share a line.
    ranks = np.arange(1, len(kinks) + 1)
    slack = np.maximum.accumulate(np.clip(np.rint(places) - ranks, 0, len(t) - len(kinks) - 2))
    pinned = np.r_[0, slack + ranks, len(t) - 1].astype(np.int64)
    shifted = np.interp(np.interp(indices, pinned, np.r_[0, places, len(t) - 1]), indices, t)
    shifted[pinned[1:-1]] = kinks
    return shifted, pinned


def with_end_steps(steps: Floats, first: Floats | None, last: Floats | None, reach: float = 1.0) -> Floats:
    """Rescale (n,) `steps` smoothly so that they begin with `first` and end with `last`, keeping their sum.

    The ends are arrays of one shape, which the result has in front of n. Near an end the steps grow by a
    constant ratio, as under tanh stretching, and the end's pull fades out over `reach` of its share of them.
    """
    ends = [(end, target) for end, target in ((0, first), (-1, last)) if target is not None]
    distance = np.linspace(0, len(ends) / reach, len(steps))
    fading = np.log(np.cosh(3 * np.maximum(1 - distance, 0))) / np.log(np.cosh(3))
    logs, loose = np.log(steps), np.ones(len(steps))
    for end, target in ends:
        pull = fading[::-1] if end else fading
        logs = logs + np.log(target / steps[end])[..., None] * pull
        loose -= pull
    for _ in range(100):  # Newton's method on the logarithm of the sum, which is convex.
        scaled = np.exp(logs)
        total = scaled.sum(axis=-1, keepdims=True)
        excess = np.log(total / steps.sum())
        if np.abs(excess).max() < 1e-14:
            break
        logs = logs - np.clip(excess * total / (scaled @ loose)[..., None], -2, 2) * loose
    return scaled
