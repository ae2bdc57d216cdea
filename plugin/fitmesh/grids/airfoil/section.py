"""The wall of a body: cubic splines through its points, from corner to corner.

A section has unit chord and runs clockwise from its tail: along the lower surface, round the nose and back.
The flow is along x, so the tail is where x is greatest.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline, PPoly

from fitmesh.arrays import Bools, Floats
from fitmesh.errors import GeometryError, place, warn
from fitmesh.grids.airfoil.polygon import Points, as_pairs, crossing_of, edges_of, turns_of
from fitmesh.grids.polylines import signed_area

Tail = Literal["sharp", "blunt", "round"]

_ROUND_OFF = 1e-9
_LEAST_GAP = 2e-6
_LEAST_WEDGE = {False: 1e-3, True: 1e-2}
_MENDABLE_GAP = 5e-3
_MENDABLE_REACH = 0.25


class Arc(NamedTuple):
    """The part of a spline between two values of its parameter, which is close to arc length."""

    spline: CubicSpline
    start: float
    stop: float

    @classmethod
    def through(cls, points: Points, ends: str = "not-a-knot") -> "Arc":
        """Interpolate by chord length. `ends` is as for `CubicSpline`, or "straight" along the end edges."""
        edges = np.diff(points)
        t = np.r_[0, np.cumsum(np.abs(edges))]
        slopes = [(1, edge / abs(edge)) for edge in edges[[0, -1]]]
        return cls(CubicSpline(t, points, bc_type=slopes if ends == "straight" else ends), 0.0, t[-1])

    def direction(self, t: float) -> complex:
        """Return the unit tangent."""
        return complex(np.sign(self.spline(t, 1)))


class Frame(NamedTuple):
    """Where a section lies in the user's coordinates."""

    nose: complex
    chord: float

    def place(self, point: complex) -> str:
        """Name a point of the section in a message."""
        found = self.nose + self.chord * point
        return place(float(f"{x:.6g}") for x in (found.real, found.imag))


@dataclass(frozen=True)
class Section:
    """A body's wall. A blunt tail has a straight base, which joins the last arc to the first."""

    arcs: tuple[Arc, ...]
    tail: Tail
    frame: Frame

    @property
    def ends(self) -> tuple[complex, complex]:
        """The lower and the upper trailing edge."""
        first, last = self.arcs[0], self.arcs[-1]
        lower = complex(first.spline(first.start))
        return lower, complex(last.spline(last.stop)) if self.tail == "blunt" else lower

    @property
    def leaving(self) -> tuple[complex, complex]:
        """The directions in which the lower and the upper surface arrive at the tail."""
        first, last = self.arcs[0], self.arcs[-1]
        return -first.direction(first.start), last.direction(last.stop)


def fit_section(outline: Floats, *, close: bool = False, wrapped: bool = False) -> Section:
    """Return the section through (n, 2) points in either direction.

    `close` makes a blunt tail sharp. If the grid is to be `wrapped` round a sharp tail, that must be a wedge
    wide enough for a grid line to leave it.
    """
    polygon, frame = _unit_polygon(outline)
    is_open = abs(polygon[-1] - polygon[0]) > _ROUND_OFF
    polygon = _mend_ends(polygon, frame) if is_open else polygon[:-1]
    path, tail = _from_tail(polygon)
    lengths = np.abs(edges_of(polygon))
    if (
        is_open
        and lengths[-1] > 2.5 * lengths[[0, -2]].max()
        and (path[0], path[-1]) != tuple(polygon[[0, -1]])
    ):
        ends = f"{frame.place(polygon[0])} and {frame.place(polygon[-1])}"
        warn(f"The outline is open between {ends}, which is no blunt base. The wall runs on across the gap.")
    if close and tail == "blunt":
        path, tail = _closed(path), "sharp"
    return _simple_section(path, tail, frame, _LEAST_WEDGE[wrapped])


def _unit_polygon(outline: Floats) -> tuple[Points, Frame]:
    """Return the points without repeats, clockwise, with the nose at 0 and the tail at a distance of 1."""
    points = outline[:, 0] + 1j * outline[:, 1]
    size = np.ptp(outline, axis=0).max()
    fresh = np.r_[True, np.abs(np.diff(points)) > _ROUND_OFF * size]
    if not fresh.all() and size:
        where = place(outline[np.argmin(fresh)])
        warn(f"Dropped {np.count_nonzero(~fresh)} repeated point(s) of the outline, the first at {where}.")
    points = points[fresh]
    area = signed_area(as_pairs(points - points[0]) / size) if len(points) > 2 else 0
    if abs(area) < _ROUND_OFF:
        raise GeometryError(
            "The outline encloses no area. Give points that go once round a body of some thickness."
        )
    front, rear = (_middle(points[x >= x.max() - _ROUND_OFF * size]) for x in (-points.real, points.real))
    frame = Frame(front, abs(rear - front))
    if frame.chord < 0.1 * size:
        raise GeometryError("The outline is over ten times as tall as long. Its chord must lie along x.")
    return (points[:: -1 if area > 0 else 1] - frame.nose) / frame.chord, frame


def _middle(points: Points) -> complex:
    return complex(points[points.imag.argmin()] + points[points.imag.argmax()]) / 2


def _mend_ends(polygon: Points, frame: Frame) -> Points:
    """Join ends that miss each other by too little to mesh, or that have changed places."""
    gap, turns = abs(polygon[0] - polygon[-1]), np.degrees(turns_of(polygon))[[0, -1]]
    at_tail = polygon[0].real > polygon.real.max() - _MENDABLE_GAP
    crossed = turns.sum() < -90
    askew = turns.min() < 30 and gap < 0.1 * np.abs(edges_of(polygon)[[0, -2]]).min()
    if not at_tail or gap > _MENDABLE_GAP or not (gap < _LEAST_GAP or crossed or askew):
        return polygon
    fault = "cross" if crossed and gap >= _LEAST_GAP else "miss each other"
    warn(f"The outline's ends {fault} by {gap:.2g} chord at {frame.place(polygon[0])}, and were joined.")
    return _closed(polygon)[:-1]


def _closed(path: Points) -> Points:
    """Bring the ends together, by a shift that fades toward the nose as the fourth power of x."""
    nose = int(path.real.argmin())
    ends = np.where(np.arange(len(path)) < nose, path[0], path[-1])
    middle = (path[0] + path[-1]) / 2
    shifted = path + (middle - ends) * np.clip(path.real / ends.real, 0, 1) ** 4
    shifted[[0, -1]] = middle
    return shifted


def _from_tail(polygon: Points) -> tuple[Points, Tail]:
    """Return the points from the lower trailing edge to the upper, which differ only if it is blunt."""
    turns = np.degrees(turns_of(polygon))
    rear = np.flatnonzero(polygon.real >= polygon.real.max() - _ROUND_OFF)
    tip = int(rear[turns[rear].argmax()])
    polygon, turns = np.roll(polygon, -tip), np.roll(turns, -tip)
    if base := _find_base(polygon, turns):
        upper, lower = base
        return polygon[np.arange(lower, upper + len(polygon) + 1) % len(polygon)], "blunt"
    beside = np.abs(turns[[-1, 1]]).max()
    is_sharp = abs(turns[0]) > 120 or abs(turns[0]) > max(30, 2 * beside) or _corners(polygon)[0]
    return np.r_[polygon, polygon[0]], "sharp" if is_sharp else "round"


def _find_base(polygon: Points, turns: Floats) -> tuple[int, int] | None:
    """Return the ends of a straight side through vertex 0 that faces downstream between two corners."""
    bends = np.flatnonzero(np.abs(turns) > 2)
    if len(bends) < 2:
        return None
    before, after = int(bends[-1]) - len(polygon), int(bends[bends > 0][0])
    sides = [(before, 0), (0, after)] if bends[0] == 0 else [(before, after)]
    return next((side for side in sides if _is_base(polygon, turns, *side)), None)


def _is_base(polygon: Points, turns: Floats, upper: int, lower: int) -> bool:
    side, lengths = polygon[lower] - polygon[upper], np.abs(edges_of(polygon))
    facing = -side.imag / abs(side)
    if lengths[np.arange(upper, lower)].sum() > 1.0001 * abs(side):
        return False
    corners, beyond = turns[[upper, lower]], np.abs(turns[[upper - 1, (lower + 1) % len(polygon)]])
    stands_out = corners.min() > 1.5 * beyond.max() or len(polygon) <= 4
    # A spline would bulge across an edge much longer than its neighbours, however slight the corners.
    is_long = lengths[upper] > 4 * lengths[[upper - 1, lower]].max()
    return bool((corners.min() > 30 and stands_out and facing > 0.3) or (is_long and facing > 0.9))


def _corners(polygon: Points) -> Bools:
    """Mark the vertices that turn far more than a coarse sample of a smooth curve would explain."""
    turns = np.abs(np.degrees(turns_of(polygon)))
    least, most = np.sort([np.roll(turns, 1), np.roll(turns, -1)], axis=0)
    abrupt = (turns > 60) & ((turns > 25 * most) | (turns > 500 * least))
    between_lines = (turns > 500 * most) | (len(polygon) <= 6)
    # On a round-nosed section, a slight kink between straight runs comes from reading off a drawing.
    return abrupt | (between_lines & (turns > (1 if abrupt[polygon.real.argmin()] else 20)))


def _arcs(path: Points, tail: Tail, ends: str) -> tuple[Arc, ...]:
    corners = np.flatnonzero(_corners(path if tail == "blunt" else path[:-1]))
    if tail != "round":
        joints = np.union1d(corners, [0, len(path) - 1])
        return tuple(Arc.through(path[a : b + 1], ends) for a, b in pairwise(joints))
    if not len(corners):
        spline, _, period = Arc.through(path, "periodic")
        tip = _rearmost(spline)
        return (Arc(spline, tip, tip + period),)
    spline, _, stop = Arc.through(np.r_[path[corners[-1] : -1], path[: corners[0] + 1]], ends)
    others = [Arc.through(path[a : b + 1], ends) for a, b in pairwise(corners)]
    return Arc(spline, _rearmost(spline), stop), *others, Arc(spline, 0, _rearmost(spline))


def _rearmost(spline: CubicSpline) -> float:
    candidates = np.r_[
        spline.x[1:-1], 0, PPoly(spline.c.real, spline.x).derivative().roots(extrapolate=False)
    ]
    return float(candidates[np.nanargmax(spline(candidates).real)])


def _simple_section(path: Points, tail: Tail, frame: Frame, least_wedge: float) -> Section:
    """Return the first candidate that doesn't cross itself. Only a crossing near the tail is mended."""
    first_fault = None
    for points, ends in _candidates(path, tail):
        section = Section(_arcs(points, tail, ends), tail, frame)
        fault = _fault(section, least_wedge)
        if fault is None:
            if first_fault is not None:
                moved = np.abs(points - path).max()
                cure = f"moved apart by up to {moved:.2g} chord" if moved else "straightened at their ends"
                warn(f"The surfaces touch or cross at {frame.place(first_fault)}, and were {cure}.")
            return section
        if fault.real < path[0].real - _MENDABLE_REACH:
            first_fault = fault
            break
        first_fault = fault if first_fault is None else first_fault
    assert first_fault is not None
    own = crossing_of(path if tail == "blunt" else path[:-1])
    if own is not None:
        where = frame.place(own)
        raise GeometryError(f"The outline crosses itself at {where}. Check the points there and their order.")
    raise GeometryError(
        f"The spline through the outline's points loops at {frame.place(first_fault)}. "
        "Space the points there more evenly, or add more."
    )


def _candidates(path: Points, tail: Tail) -> Iterator[tuple[Points, str]]:
    """Yield the points as they are, and then with ever more thickness near the tail."""
    yield path, "not-a-knot"
    if tail == "round":
        return
    yield path, "straight"
    behind = np.clip(min(path[0].real, path[-1].real) - path.real, 0, None)
    sides = np.where(np.arange(len(path)) < path.real.argmin(), -1j, 1j)
    bulge = sides * behind * np.clip(1 - behind / (2 * _MENDABLE_REACH), 0, None) ** 3
    for wedge in 1e-3 * 2.0 ** np.arange(7):
        yield path + wedge * bulge, "straight"


def _fault(section: Section, least_wedge: float) -> complex | None:
    """Return a place where the wall meets itself, if there is one."""
    samples = []
    for spline, start, stop in section.arcs:
        knots = np.unique(np.clip(np.r_[spline.x, spline.x + spline.x[-1]], start, stop))
        knots = knots[np.r_[True, np.diff(knots) > _ROUND_OFF]]
        steps = np.linspace(0, len(knots) - 1, max(len(knots), min(8 * len(knots) - 7, 4001)))
        samples.append(spline(np.interp(steps, np.arange(len(knots)), knots))[:-1])
    found = crossing_of(np.concatenate([*samples, [section.ends[1]] * (section.tail == "blunt")]))
    lower, upper = section.leaving
    is_pinched = section.tail == "sharp" and np.angle(lower / upper) < least_wedge
    return section.ends[0] if found is None and is_pinched else found
